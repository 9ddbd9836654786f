"""Cut a file into pieces, and read one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.io import guesses, limits
from pvjax.io.inference.drafts import to_curves
from pvjax.io.inference.finishing import draft_of
from pvjax.io.inference.raw_curves import RawCurves, SplitPoints
from pvjax.io.layouts.detection import find_curves
from pvjax.io.naming import name_device, tidy_names
from pvjax.io.options import Options
from pvjax.io.parsing.decoding import HEAD_BYTES
from pvjax.io.parsing.documents import container_of
from pvjax.io.reading import explain
from pvjax.io.sources import File, is_gzip, is_packed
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
            container = container_of(stream.read(HEAD_BYTES))
            is_parquet = container == "parquet"
            stream.seek(0)
            # Parquet is read by jumping about, which a packed file does only by starting again.
            small = not is_gzip(stream) and file.size < 1.25 * step  # no last piece of a few lines
            if is_packed(stream) if is_parquet else small or container:
                yield Piece.whole(file)
                return
            for piece in (parquet if is_parquet else text).cut(file, stream, options, step):
                begun = True
                yield piece
    except Exception as error:  # a file that was only found becomes a row when it is read whole
        if file.named:
            raise InputError(explain(file, error)[1]) from None
        yield Piece(file, 0, 0, span=(0, 0)) if begun else Piece.whole(file)


def read_piece(
    piece: Piece, options: Options, imposed: dict[str, str], bookmark: Bookmark
) -> PieceReading:
    """The curves of a span. Whatever goes wrong is left for a reading of the whole to report."""
    with guesses.recording(imposed) as record, np.errstate(all="ignore"):
        try:
            raw = _raw_curves(piece, options, bookmark)
            tidy_names(raw)
            ids = raw.columns.pop("curve_id", None)
            draft = draft_of(raw, piece.file.name, options)
            curves = to_curves([name_device(draft, piece.file, options)])
        except limits.LimitError:
            record.objection = "a part of it is past a limit"
        except Exception as error:
            record.objection = f"a part of it cannot be read by itself ({error})"
    if record.objection:
        return PieceReading(None, record)
    id_column = ""
    if ids is not None and ids.notna().any():
        id_column = measured_name("curve_id", curves.table)
        curves.table[id_column] = ids
    assert raw.split_points
    return PieceReading(curves, record, id_column, _keys(raw.split_points))


def hashes(values: pa.Array) -> Hashes:
    """The same for a number and for its text, as one column may come as either."""
    texts = values.cast(pa.large_string()).fill_null("").to_numpy(zero_copy_only=False)
    return pd.util.hash_array(texts, categorize=False)


def _raw_curves(piece: Piece, options: Options, bookmark: Bookmark) -> RawCurves:
    if piece.span == (0, 0):  # the place at which cutting failed
        raise InputError("it is damaged")
    if piece.head:
        raws = find_curves([text.open_piece(piece, options, bookmark)], options)
    else:
        raws = find_curves([parquet.open_piece(piece, bookmark)], options)
    if len(raws) > 1 or not (split_points := raws[0].split_points):
        raise InputError("it holds several tables, or curves whose rows are mixed")
    raw = raws[0]
    guesses.agree("the layout", [raw.notes.get(key) for key in ("layout", "voltage", "current")])
    guesses.agree("the units", (raw.voltage_label.unit, raw.current_label.unit))
    guesses.agree("what tells curves apart", [key.position for key in split_points.keys])
    return raw


def _keys(split_points: SplitPoints) -> Hashes | None:
    if (starts := split_points.starts) is None:
        return None
    steady = [clock for clock in split_points.clocks if np.isin(clock.run_starts, starts).all()]
    mixed = np.zeros(len(starts), np.uint64)
    for column in dict.fromkeys([*split_points.keys, *steady]):
        mixed = mixed * np.uint64(31) + hashes(column.take(starts))
    return np.unique(mixed)
