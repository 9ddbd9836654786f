"""Pieces of files in batches to read, and batches in chunks to fit."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from pvjax.fitting.prepare.batches import MemoryBudget
from pvjax.io.splitting.piece import Piece

BATCH_BYTES = 2**25  # about 11,000 curves of 185 points
_LEAST_FILE_BYTES = 2**17  # opening a file costs as much as reading and fitting this much
# On accelerators a batch is as large as that for every so many points of their slabs, which gives
# each thread a block of its own. The host's memory sets the limit.
_SLAB_POINTS_A_BATCH, _MOST_BATCHES = 2**22, 8


def slab_points(devices: Iterable[Any]) -> int:
    """What the accelerators among these devices take at once; 0 if there are none."""
    return sum(each.batch[0] for each in map(MemoryBudget.of, set(devices)) if each.accelerator)


@dataclass(frozen=True)
class Batch:
    """What is read at once: one piece of a large file, or several whole files."""

    pieces: tuple[Piece, ...]
    chunks: int  # the parts in which its curves are fitted and kept

    @cached_property
    def name(self) -> str:
        """The same in every run of a job."""
        parts = [(piece.file.name, piece.span) for piece in self.pieces]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]

    @property
    def cut_from(self) -> str | None:
        """The name of the file of which this is a piece."""
        return self.pieces[0].file.name if self.pieces[0].span else None

    def chunk_name(self, part: int) -> str:
        return f"{self.name}-{part + 1}-of-{self.chunks}"

    def without_content(self) -> "Batch":
        return replace(self, pieces=tuple(replace(piece, content=None) for piece in self.pieces))


class Sizes(NamedTuple):
    """Bytes of input in a batch and in a chunk, and the least that a file counts for."""

    batch: int
    chunk: int
    file: int

    @staticmethod
    def suited_to(options: Mapping[str, Any], slab_points: int) -> "Sizes":
        """A slow fit gets small chunks, so that a kill loses seconds and workers share a file.

        An accelerator needs thousands of curves at once, even with a search.
        """
        if slab_points:
            batch = BATCH_BYTES * min(max(slab_points // _SLAB_POINTS_A_BATCH, 1), _MOST_BATCHES)
            chunk = batch if options["search"] is None else max(batch // 4, BATCH_BYTES // 2)
            return Sizes(batch, chunk, _LEAST_FILE_BYTES)
        plain = options["model"] in ("ideal", "series", "sdm") and options["polish"] in ("lm", None)
        slowness = 32 if options["search"] is not None else 1 if plain else 4
        return Sizes(BATCH_BYTES, max(BATCH_BYTES // slowness, 1), _LEAST_FILE_BYTES)

    def batch_of(self, *pieces: Piece) -> Batch:
        return Batch(pieces, max(round(sum(piece.weight for piece in pieces) / self.chunk), 1))

    def batches(self, pieces: Iterable[Piece]) -> Iterator[Batch]:
        waiting: list[Piece] = []
        weight = 0
        for piece in pieces:
            own = max(piece.weight, self.file)
            if waiting and (piece.span or weight + own > self.batch):
                yield self.batch_of(*waiting)
                waiting, weight = [], 0
            if piece.span:
                yield self.batch_of(piece)
            else:
                waiting.append(piece)
                weight += own
        if waiting:
            yield self.batch_of(*waiting)
