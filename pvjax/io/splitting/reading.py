"""Cut a file into pieces, and read one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.drafting import draft_curves
from pvjax.io.inference import guesses
from pvjax.io.inference.draft import Draft, Seams
from pvjax.io.inference.finishing import finish
from pvjax.io.options import Options
from pvjax.io.reading import explain, keep_source
from pvjax.io.sources import UNREADABLE, File, is_gzip, is_packed
from pvjax.io.splitting import parquet, text
from pvjax.io.splitting.piece import Bookmark, Piece
from pvjax.schema.tables import measured_name

Hashes = NDArray[np.uint64]


class PieceReading(NamedTuple):
    """A piece's curves, numbered from 0, and what only the whole file can settle."""

    curves: Curves | None  # None if `record` has an objection
    record: guesses.Record
    id_column: str = ""  # has the file's own ids, which serve if all are there and distinct
    keys: Hashes | None = None  # of a long table's curves; no other piece may have the same


def cut(file: File, options: Options, step: int) -> Iterator[Piece]:
    """The pieces of `file`, of about `step` bytes each. They depend on nothing else."""
    if file.size < step // limits.UNPACKED_RATIO:
        yield Piece.whole(file)
        return
    begun = False
    try:
        with file.open() as stream:
            is_parquet = stream.read(4) == b"PAR1"
            stream.seek(0)
            # Parquet is read by jumping about, which a packed file does only by starting again.
            small = not is_gzip(stream) and file.size < 1.25 * step
            if is_packed(stream) if is_parquet else small:
                yield Piece.whole(file)
                return
            for piece in (parquet if is_parquet else text).cut(file, stream, options, step):
                begun = True
                yield piece
    except (limits.LimitError, *UNREADABLE) as error:
        if isinstance(error, limits.LimitError) or file.named:
            raise InputError(explain(file, error)[1]) from None
        yield Piece(file, 0, 0, span=(0, 0)) if begun else Piece.whole(file)


def read_piece(
    piece: Piece, options: Options, imposed: dict[str, str], bookmark: Bookmark
) -> PieceReading:
    """The curves of a span. Whatever goes wrong is left for a reading of the whole to report."""
    with guesses.recording(imposed) as record, np.errstate(all="ignore"):
        try:
            draft = _draft(piece, options, bookmark)
            keep_source(draft)
            ids = draft.columns.pop("curve_id", None)
            curves = finish(draft, piece.file.name, options)
        except limits.LimitError:
            record.objection = "a part of it is past a limit"
        except (InputError, *UNREADABLE) as error:
            record.objection = f"a part of it cannot be read by itself ({error})"
    if record.objection:
        return PieceReading(None, record)
    id_column = ""
    if ids is not None and ids.notna().any():
        id_column = measured_name("curve_id", curves.table)
        curves.table[id_column] = ids
    assert draft.seams
    return PieceReading(curves, record, id_column, _keys(draft.seams))


def hashes(values: pa.Array) -> Hashes:
    """The same for a number and for its text, as one column may come as either."""
    texts = values.cast(pa.large_string()).fill_null("").to_numpy(zero_copy_only=False)
    return pd.util.hash_array(texts, categorize=False)


def _draft(piece: Piece, options: Options, bookmark: Bookmark) -> Draft:
    if piece.span == (0, 0):  # the place at which cutting failed
        raise InputError("it is damaged")
    part = (
        text.open_piece(piece, options, bookmark)
        if piece.head
        else parquet.open_piece(piece, bookmark)
    )
    drafts = draft_curves([part], options)
    if len(drafts) > 1 or not (seams := drafts[0].seams):
        raise InputError("it holds several tables, or curves whose rows are mixed")
    draft = drafts[0]
    guesses.agree("the layout", [draft.notes.get(key) for key in ("layout", "voltage", "current")])
    guesses.agree("the units", (draft.voltage_label.unit, draft.current_label.unit))
    guesses.agree("what tells curves apart", [key.position for key in seams.keys])
    return draft


def _keys(seams: Seams) -> Hashes | None:
    if seams.starts is None:
        return None
    steady = [clock for clock in seams.clocks if np.isin(clock.run_starts, seams.starts).all()]
    mixed = np.zeros(len(seams.starts), np.uint64)
    for column in dict.fromkeys([*seams.keys, *steady]):
        mixed = mixed * np.uint64(31) + hashes(column.take(seams.starts))
    return np.unique(mixed)
