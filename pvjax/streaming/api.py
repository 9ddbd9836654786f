"""`pvjax.fit_files`: from files of any size to a table on disk."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, unknown
from pvjax.fitting.api import saying_when_compiling, with_defaults
from pvjax.fitting.options import OF_THE_MACHINE, FitPlan, make_plan
from pvjax.fitting.pipeline import refuse_idealities
from pvjax.fitting.prepare.user_start import start_table, starting_values
from pvjax.fitting.results.table import describe_fits
from pvjax.io import check_destination
from pvjax.io.options import Options
from pvjax.io.output import is_csv, read_label, read_parts, replacing, write_parts
from pvjax.io.reading import as_paths, checked_options, none_readable
from pvjax.io.sources import File, find_files, refuse_to_overwrite
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import STANDARD
from pvjax.streaming.identity import InputFiles, settings_of
from pvjax.streaming.local import LocalRunner
from pvjax.streaming.merge import ChunkMerger
from pvjax.streaming.partitions import Sizes
from pvjax.streaming.resume_folder import ResumeFolder
from pvjax.streaming.scheduler import ChunkScheduler, FinishedChunks
from pvjax.streaming.task import JobOptions, Runner

if TYPE_CHECKING:
    from distributed import Client

_TALLIED = ["status", "flags"]


@one_job()
def fit_files(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read, fit and write in chunks, so that neither the curves nor the fits need fit in memory.

    The file holds the table of `write(fit(read(inputs)), output)`, and appears whole or not at
    all. Until then, finished chunks are kept in a hidden folder beside it.

    Args:
        inputs: A file, a folder, a glob, a zip or gzip archive, or a list of those.
        output: The `.parquet` or `.csv` file to write. `pvjax.read_fits` reads it back.
        resume: Whether to keep the chunks of an unfinished run, whose inputs and options must be
            these. If `output` is this job's finished Parquet file, nothing is fitted.
        scheduler: The address of a Dask scheduler, a `distributed.Client`, or `"local"` to start
            a cluster on this machine. By default the work is done in this process.
        progress: Whether to show a bar on standard error.
        **options: Those of `pvjax.read` and of `pvjax.fit`, in the same units. All curves are in
            memory at once with `pool`, with a function as `weights`, and with an array as
            `weights`, `times` or `sweep_rate`.

    Returns:
        A table with the columns `status`, `flags` and `rows`. It says how many rows of the file
        have each combination of status and flags, with the commonest first.

    Raises:
        InputError: An input or an option cannot be used, the job is not the one to be resumed,
            another run is writing `output`, or the disk is full.

    Examples:
        >>> pvjax.datasets.classic("rtc_france").to_frame().to_parquet("curves.parquet")
        >>> counts = pvjax.fit_files("curves.parquet", "fits.parquet", resume=True)
        >>> print(counts["status"].item(), counts["rows"].item())
        ok 1
        >>> print(f"{pvjax.read_fits('fits.parquet')['rmse'].item():.4e} A")
        7.7301e-04 A
    """
    if isinstance(inputs, pd.DataFrame):
        raise InputError("fit_files reads files. For a DataFrame there is pvjax.fit.")
    output, paths = check_destination(output), as_paths(inputs)
    refuse_to_overwrite(output, paths)
    reading, fitting, settings = _split_options(options)
    # With a scheduler, `devices` names those of the workers, which this machine need not have.
    plan = make_plan(**(fitting if scheduler is None else fitting | {"devices": None}))
    with saying_when_compiling(progress), ExitStack() as stack:
        files = find_files(paths, stack)
        hashed = stack.enter_context(closing(InputFiles(files)))
        try:
            folder = stack.enter_context(closing(ResumeFolder(output, hashed, settings)))
            if resume and not folder.is_resumable and read_label(output) == folder.label:
                folder.clear()
                return _tally(map(_counts, read_parts(output, _TALLIED)))
            job = JobOptions(reading, fitting, alone=len(files) == 1)
            runner = stack.enter_context(closing(_runner(job, scheduler)))
            folder.begin(resume, Sizes.suited_to(fitting, runner.accelerator_points()))
            types: dict[str, Any] = {}
            if _needs_all_curves(plan):
                template = runner.fit_at_once(files, progress)
                parts = iter([template])
            else:
                finished = _fit_chunks(runner, folder, files, plan, progress)
                merger = ChunkMerger(finished)
                (template, types), parts = merger.template(), merger.tables()
                describe_fits(template, "fits", merger.provenance(hashed.hashes()), plan, fitting)
            counts: list[pd.Series] = []
            label = "" if hashed.warn_of_changes() else folder.label
            with replacing(output, folder.path) as draft:
                write_parts(template, _counted(parts, counts), draft, is_csv(output), types, label)
            folder.clear()
        except OSError as error:
            raise InputError(
                f"Cannot write {output}: {error.strerror or error}. Once that is mended, --resume "
                "keeps the finished chunks."
            ) from None
    return _tally(counts)


def _split_options(options: dict[str, Any]) -> tuple[Options, dict[str, Any], dict[str, str]]:
    """The options of reading and of fitting, and the settings that make this job what it is."""
    of_reading, of_fitting = asdict(Options()), with_defaults({})
    if strange := options.keys() - of_reading.keys() - of_fitting.keys():
        raise unknown("option", min(strange), of_fitting | of_reading)
    reading = checked_options({k: v for k, v in options.items() if k in of_reading})
    fitting = of_fitting | {k: v for k, v in options.items() if k in of_fitting}
    chosen = vars(reading) | fitting | {"timezone": reading.timezone and str(reading.timezone)}
    chosen = {name: value for name, value in chosen.items() if name not in OF_THE_MACHINE}
    return reading, fitting, settings_of(chosen, of_reading | of_fitting)


def _runner(options: JobOptions, scheduler: Any) -> Runner:
    if scheduler is None:
        return LocalRunner(options)
    from pvjax.streaming.cluster import ClusterRunner

    return ClusterRunner(options, scheduler)


def _needs_all_curves(plan: FitPlan) -> bool:
    """A pool may span chunks, and an array or a function goes by a curve's place in the job."""
    pooled = plan.pool is not None and plan.pool is not False
    by_name = isinstance(plan.weights, str | None) and isinstance(plan.times, str | None)
    return pooled or not by_name or np.ndim(plan.sweep_rate) > 0


def _fit_chunks(
    runner: Runner, folder: ResumeFolder, files: list[File], plan: FitPlan, shown: bool
) -> FinishedChunks:
    """All the job's chunks. A job that is refused as a whole leaves none to resume."""
    partitions = folder.sizes.partitions(runner.cut(files, folder.sizes.batch))
    starts = {}
    if plan.start is not None and len(start_table(plan.start)) != 1:
        # Its rows go by the curves' ids or places, which only a pass that reads them can tell.
        unfitted = ChunkScheduler(runner, folder, files, shown).complete(partitions)
        with folder.cleared_if_refused():
            _check_job(unfitted, len(files), plan)
            partitions, starts = iter(unfitted.partitions), _starts(unfitted, plan)
    finished = ChunkScheduler(runner, folder, files, shown, plan, starts).complete(partitions)
    with folder.cleared_if_refused():
        _check_job(finished, len(files), plan)
    return finished


def _check_job(finished: FinishedChunks, file_count: int, plan: FitPlan) -> None:
    """Refuse, from the chunks' notes, what `read` and `fit` refuse of all the curves at once."""
    notes = [finished.of(partition)[0].note for partition in finished.partitions]
    if sum(note.failures for note in notes) == file_count:
        raise none_readable(file_count, notes[0].first_failure)
    chunks = [chunk for partition in finished.partitions for chunk in finished.of(partition)]
    if (untimed := [chunk.note.untimed for chunk in chunks if chunk.note.rows]) and all(untimed):
        raise InputError(untimed[0])
    if not any(note.conditions for note in notes):
        refuse_idealities(plan)


def _starts(unfitted: FinishedChunks, plan: FitPlan) -> dict[str, pd.DataFrame]:
    """The rows of `start` for each chunk, by its name. They have signs, as a user's have."""
    tables = {name: table[STANDARD] for name, table in ChunkMerger(unfitted).inputs()}
    model = plan.simplest.model
    signs = pd.Series({parameter.name: parameter.sign for parameter in model.parameters})
    values = starting_values(plan.start, model, pd.concat(tables)) * signs.to_numpy()
    parts = np.split(values, np.cumsum([len(table) for table in tables.values()]))
    return {k: pd.DataFrame(v, columns=signs.index) for k, v in zip(tables, parts, strict=False)}


def _counted(parts: Iterator[pd.DataFrame], counts: list[pd.Series]) -> Iterator[pd.DataFrame]:
    for part in parts:
        counts.append(_counts(part))
        yield part


def _counts(table: pd.DataFrame) -> pd.Series:
    return table.groupby(_TALLIED, sort=False).size()


def _tally(counts: Iterable[pd.Series]) -> pd.DataFrame:
    summed = pd.concat(counts).groupby(level=_TALLIED, sort=False).sum().rename("rows")
    return summed.sort_values(ascending=False, kind="stable").reset_index()
