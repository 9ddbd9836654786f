"""Group pieces of files into partitions to read, and divide each into chunks to fit."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from pvjax.fitting.prepare.batches import MemoryBudget
from pvjax.io.splitting.piece import Piece

# These sizes are empirical. Larger partitions take more memory, and smaller ones more time, which
# `benchmarks/scaling.py` measures.
PARTITION_BYTES = 2**25  # about 11,000 curves of 185 points
_LEAST_FILE_BYTES = 2**16  # opening a file costs as much as reading and fitting this much
# With accelerators, a partition has PARTITION_BYTES for every so many points of their batches,
# which gives each thread a block of its own. The host's memory limits the multiple.
_POINTS_A_MULTIPLE, _MOST_MULTIPLE = 2**22, 8
# The chunks in a partition on a CPU: with a search, and with a slower model or polish.
_CHUNKS_OF_A_SEARCH, _CHUNKS_OF_A_SLOW_FIT = 32, 4


def accelerator_points(devices: Iterable[Any]) -> int:
    """The points in one batch of each accelerator among these devices, summed; 0 without one."""
    return sum(each.batch[0] for each in map(MemoryBudget.of, set(devices)) if each.accelerator)


@dataclass(frozen=True)
class Partition:
    """What is read at once: one piece of a large file, or several whole files."""

    pieces: tuple[Piece, ...]
    chunks: int  # how many equal shares of its curves are fitted and kept apart

    @cached_property
    def name(self) -> str:
        """The same in every run of a job. It is stored, in the names of the chunks' files."""
        spans = [(piece.file.name, piece.span) for piece in self.pieces]
        return hashlib.sha256(ascii(spans).encode()).hexdigest()[:20]

    @property
    def cut_from(self) -> str | None:
        """The name of the file of which this is a piece; None if it holds whole files."""
        return self.pieces[0].file.name if self.pieces[0].span else None

    def chunk_name(self, index: int) -> str:
        return f"{self.name}-{index + 1}-of-{self.chunks}"

    def without_content(self) -> "Partition":
        return replace(self, pieces=tuple(replace(piece, content=None) for piece in self.pieces))


class Sizes(NamedTuple):
    """Bytes of input. The names of the fields are stored in `job.json`."""

    batch: int  # in a partition; the name is stored, and has nothing to do with a fit's batches
    chunk: int  # in a chunk
    file: int  # the least that a file counts for

    @staticmethod
    def suited_to(options: Mapping[str, Any], accelerator_points: int) -> "Sizes":
        """A slow fit gets small chunks, so that a kill loses seconds and workers share a file.

        An accelerator needs thousands of curves at once, even with a search.
        """
        searches, size = options["search"] is not None, PARTITION_BYTES
        plain = options["model"] in ("ideal", "series", "sdm") and not options.get("fallback")
        if accelerator_points:
            size *= min(max(accelerator_points // _POINTS_A_MULTIPLE, 1), _MOST_MULTIPLE)
            chunk = max(size // 4, PARTITION_BYTES // 2) if searches else size
        elif searches:
            chunk = size // _CHUNKS_OF_A_SEARCH
        elif plain and options["polish"] in ("lm", None):
            chunk = size
        else:
            chunk = size // _CHUNKS_OF_A_SLOW_FIT
        return Sizes(size, chunk, _LEAST_FILE_BYTES)

    def partition_of(self, *pieces: Piece) -> Partition:
        return Partition(pieces, max(round(sum(piece.weight for piece in pieces) / self.chunk), 1))

    def partitions(self, pieces: Iterable[Piece]) -> Iterator[Partition]:
        """Each span by itself, and as many whole files in a row as `batch` has room for."""
        waiting: list[Piece] = []
        weight = 0
        for piece in pieces:
            own = max(piece.weight, self.file)
            if waiting and (piece.span or weight + own > self.batch):
                yield self.partition_of(*waiting)
                waiting, weight = [], 0
            if piece.span:
                yield self.partition_of(piece)
            else:
                waiting.append(piece)
                weight += own
        if waiting:
            yield self.partition_of(*waiting)
