"""What a report is made from: its tables, by kind, and the measured points behind them."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.io import read_fits
from pvjax.io.reading import as_paths, checked_options, holds_objects, read, read_file
from pvjax.io.sources import find_files, home_expanded, matching, sha256
from pvjax.io.stacking import stack, unnumbered
from pvjax.io.text import printable
from pvjax.plot.prepare import losses, trends
from pvjax.plot.prepare.labels import listed
from pvjax.plot.prepare.matching import CurvePoints, match, same_files
from pvjax.plot.prepare.tables import OF_FITS, has_status, typed
from pvjax.schema.columns import parameter_columns
from pvjax.schema.tables import metadata_of

# By the columns, since CSV keeps no metadata. The runs of a comparison are fits too.
_KINDS = {"fits": OF_FITS, "history": losses.OF_HISTORY, "trend": trends.OF_TREND}
# Empirical limits of the search for inputs from each folder, so that it ends soon in a large one.
_DEEPEST, _MOST_ENTRIES = 4, 200_000
_GIVE = "Name the input with --curves (curves= in Python)"
_OPTIONS = "the reader's options that the fit had, such as --area or --current-unit"


def sort_tables(given: Any) -> tuple[dict[str, pd.DataFrame], list[Path]]:
    """The tables by kind, and the files that they were read from."""
    by_kind: dict[str, list[tuple[str, pd.DataFrame]]] = {}
    items = list(_items(given))
    files = [item for item in items if isinstance(item, Path)]
    if len(set(map(os.path.realpath, files))) < len(files):
        raise InputError("A file is named twice. As a second table, it would repeat every row.")
    for item in items:
        name, table = (item, read_fits(item)) if isinstance(item, Path) else ("The table", item)
        kind = next((kind for kind, needs in _KINDS.items() if set(needs) <= set(table)), None)
        if kind is None:
            lacks = ", ".join(column for column in OF_FITS if column not in table)
            raise InputError(
                f"{name} is not from pvjax fit, compare or trend: as a table of fits, it lacks "
                f"{lacks}. If it holds curves, fit them first."
            )
        if kind in by_kind:
            _check_joinable(kind, str(name), table, by_kind[kind][0][1])
        by_kind.setdefault(kind, []).append((str(name), table))
    if not by_kind.keys() - {"history"}:
        raise InputError("Give a table of fits, a trend, or the runs of a comparison.")
    tables = {
        kind: typed(stack([table for _, table in own], [name for name, _ in own]))
        for kind, own in by_kind.items()
    }
    return tables, files


def _check_joinable(kind: str, name: str, table: pd.DataFrame, first: pd.DataFrame) -> None:
    if kind != "fits" or any({"search", "run"} <= set(each) for each in (table, first)):
        raise InputError(
            f"{name} is a second table of its kind, and only those of pvjax fit are joined. Write "
            "a report of each. Files of curves go after --curves."
        )
    if odd := parameter_columns(list(table)) ^ parameter_columns(list(first)):
        raise InputError(
            f"{name} has another circuit than the first table: only one of them has {min(odd)}. "
            "Write a report of each."
        )


def _items(given: Any) -> Iterator[pd.DataFrame | Path]:
    if isinstance(given, pd.DataFrame):
        yield given
    elif isinstance(getattr(given, "series", None), pd.DataFrame):
        yield given.series
    elif isinstance(given, list | tuple):
        for item in given:
            yield from _items(item)
    elif not isinstance(given, str | os.PathLike):
        raise InputError(f"Cannot report on a {type(given).__name__}. Give a table or its file.")
    elif not (path := home_expanded(given)).is_dir():
        yield from matching(path)
    elif (path / "runs.parquet").is_file():
        yield from filter(Path.is_file, (path / "runs.parquet", path / "history.parquet"))
    else:
        raise InputError(f"{path} is a folder, but not one from pvjax compare. Name a table in it.")


def find_points(
    fits: pd.DataFrame, curves: Any, options: dict[str, Any], folders: Sequence[Path] = ()
) -> tuple[dict[int, CurvePoints], str]:
    """The points of these rows by position, and words that say why any are missing.

    Without `curves`, the inputs that the table names are looked for under `folders`.
    """
    checked_options(options)
    troubles: list[str] = []
    sought = curves is None
    if sought:
        curves, troubles = _named_inputs(fits, folders)
        if not curves:
            return {}, " ".join(troubles)
    # Files of one name share it again, and the points themselves tell which row they belong to.
    fits = fits.assign(source=fits["source"].astype(str).map(unnumbered, na_action="ignore"))
    try:
        points, refuted = match(fits, _parts(fits, curves, options))
    except InputError as error:
        if not sought:
            raise
        return {}, f"The input could not be read again; give {_OPTIONS}. {error}"

    absent = set((~has_status(fits, "invalid")).nonzero()[0].tolist()) - points.keys() - refuted
    if refuted:
        troubles.append(
            f"Points read for {_sources(fits, refuted)} do not give the table's errors, so they "
            f"are not shown. Give the same input, and {_OPTIONS}."
        )
    if absent and not troubles:
        troubles.append(
            f"Some curves of {_sources(fits, absent)} are not among those read. {_GIVE}, and give "
            f"{_OPTIONS}."
        )
    return points, " ".join(troubles)


def _sources(fits: pd.DataFrame, rows: set[int]) -> str:
    return listed(fits["source"].iloc[sorted(rows)].unique())


def _parts(fits: pd.DataFrame, curves: Any, options: dict[str, Any]) -> Iterator[Curves]:
    """The curves, one file at a time. Files that no row comes from are not read."""
    if isinstance(curves, Curves):
        yield curves
    elif holds_objects(curves) or "n_curves" in fits:  # a pool may span files
        yield read(curves, **options)
    else:
        with ExitStack() as stack:
            files, sources = find_files(as_paths(curves), stack), set(fits["source"].astype(str))
            alone, origins = len(files) == 1, [same_files(file.name, sources) for file in files]
            if {source for origin in origins for source in origin} == sources:
                files = [file for file, origin in zip(files, origins, strict=True) if origin]
            for file in files:
                yield read_file(file, checked_options(options), alone).curves


def _named_inputs(fits: pd.DataFrame, folders: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The files that have the name and the hash of an input, and words for the other inputs."""
    inputs = [x for x in metadata_of(fits).get("inputs") or [] if x.get("role") != "weather"]
    if not inputs:
        return [], [f"The table names no input file. {_GIVE}."]
    waiting: dict[str, list[tuple[str, str]]] = {}  # a name may have several hashes
    for name, digest in dict.fromkeys((file["name"], file["sha256"]) for file in inputs):
        waiting.setdefault(PurePosixPath(name).name, []).append((name, digest))

    paths, seen = {}, set()
    walks = (islice(_walk(folder), _MOST_ENTRIES) for folder in dict.fromkeys(folders))
    for path in (path for walk in walks for path in walk):
        namesakes = waiting.get(printable(path.name), [])
        with suppress(OSError):
            if namesakes and path not in seen and path.is_file():
                seen.add(path)
                digest = sha256(path)
                equal = {name for name, hashed in namesakes if hashed == digest}
                # Equal files may be several inputs, told apart by their folders.
                for name in same_files(path.as_posix(), equal) or sorted(equal)[:1]:
                    paths[name, digest] = path
                    namesakes.remove((name, digest))
        if len(paths) == len(inputs):
            break

    names = {printable(path.name) for path in seen - set(paths.values())}
    lost = {name: base in names for base, namesakes in waiting.items() for name, _ in namesakes}
    troubles = [
        f"{listed(some)} {words}. {_GIVE}."
        for changed, words in ((True, "changed after the fit"), (False, "could not be found"))
        if (some := [name for name, there in lost.items() if there == changed])
    ]
    return list(paths.values()), troubles


def _walk(folder: Path) -> Iterator[Path]:
    """What is in a folder, nearest first, without going into hidden folders or through links."""
    queue = deque([(folder, 0)])
    while queue:
        folder, depth = queue.popleft()
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                yield Path(entry.path)
                hidden = entry.name.startswith(".")
                if depth < _DEEPEST and not hidden and entry.is_dir(follow_symlinks=False):
                    queue.append((Path(entry.path), depth + 1))
