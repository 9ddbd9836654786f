"""`pvjax.fit_files`: from files of any size to a table on disk."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, unknown
from pvjax.fitting.api import fit, with_defaults
from pvjax.fitting.options import FitPlan, make_plan
from pvjax.fitting.pipeline import refuse_idealities
from pvjax.fitting.prepare.user_start import start_table, starting_values
from pvjax.fitting.results.table import describe_fits
from pvjax.io import check_destination
from pvjax.io.options import Options
from pvjax.io.output import is_csv, read_label, read_parts, replacing, write_parts
from pvjax.io.reading import as_paths, checked_options, join, none_readable, read_files
from pvjax.io.sources import File, find_files, refuse_to_overwrite
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import STANDARD
from pvjax.streaming.identity import Inputs, settings_of
from pvjax.streaming.job import Job
from pvjax.streaming.local import Local
from pvjax.streaming.merge import Merger, provenance
from pvjax.streaming.plan import Batch, Sizes
from pvjax.streaming.progress import Progress
from pvjax.streaming.state import State
from pvjax.streaming.task import Work

_TALLIED = ["status", "flags"]
_NO_PART_OF_THE_RESULT = ("devices",)


@one_job()
def fit_files(
    inputs: Any,
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read, fit and write in chunks, so that neither the curves nor the fits need fit in memory.

    The file holds the table of `write(fit(read(inputs)), output)`, and appears whole or not at
    all. Until then, finished chunks are kept in a hidden folder beside it.

    Args:
        inputs: A file, a folder, a glob, a zip or gzip archive, or a list of those.
        output: A `.parquet` or `.csv` file.
        resume: Keep the chunks of an unfinished run. Its inputs and options must be these.
        scheduler: The address of a Dask scheduler, a `distributed.Client`, or `"local"` to start
            a cluster on this machine. By default the work is done in this process.
        progress: Show a bar on standard error.
        **options: Those of `pvjax.read` and of `pvjax.fit`. With `pool`, a function as
            `weights`, or an option that has a number for each curve or point (but `start`), all
            curves are in memory at once.

    Returns:
        How many `rows` of the table have each combination of `status` and `flags`.

    Raises:
        InputError: An input or an option cannot be used, the job is not the one to be resumed,
            another run is writing `output`, or the disk is full.
    """
    if isinstance(inputs, pd.DataFrame):
        raise InputError("fit_files reads files. For a DataFrame there is pvjax.fit.")
    output, paths = check_destination(output), as_paths(inputs)
    refuse_to_overwrite(output, paths)
    reading, fitting, settings = _sorted_out(options)
    plan = make_plan(**fitting if scheduler is None else fitting | {"devices": None})
    with ExitStack() as stack:
        files = find_files(paths, stack)
        hashed = stack.enter_context(closing(Inputs(files)))
        try:
            state = stack.enter_context(closing(State(output, hashed, settings)))
            if resume and not state.is_resumable and read_label(output) == state.label:
                state.clear()
                return _tally(_counts(part) for part in read_parts(output, _TALLIED))
            work = Work(reading, fitting, len(files) == 1)
            runner = stack.enter_context(closing(_runner(work, scheduler)))
            state.begin(resume, Sizes.suited_to(fitting, runner.slab_points()))
            types: dict[str, Any] = {}
            if _needs_all_curves(fitting):
                shown = progress and scheduler is None
                model = runner.call(files, partial(_fit_all, files, reading, shown))
                parts = iter([model])
            else:
                job = _fit_chunks(runner, state, files, plan, progress)
                merger = Merger(job.batches, job.ledger)
                (model, types), parts = merger.model(), merger.tables()
                origin = provenance(job.batches, job.ledger, hashed.provenance())
                describe_fits(model, "fits", origin, plan, fitting)
            counts: list[pd.Series] = []
            label = "" if hashed.warn_of_changes() else state.label
            with replacing(output, state.folder) as draft:
                write_parts(model, _counted(parts, counts), draft, is_csv(output), types, label)
            state.clear()
        except OSError as error:
            raise InputError(
                f"Cannot write {output}: {error.strerror or error}. Once that is mended, --resume "
                "keeps the finished chunks."
            ) from None
    return _tally(counts)


def _sorted_out(options: dict[str, Any]) -> tuple[Options, dict[str, Any], dict[str, str]]:
    """The options of reading and of fitting, and those that make this job what it is."""
    of_reading, of_fitting = asdict(Options()), with_defaults({})
    for name in options.keys() - of_reading.keys() - of_fitting.keys():
        raise unknown("option", name, of_fitting | of_reading)
    reading = checked_options({k: v for k, v in options.items() if k in of_reading})
    fitting = with_defaults({k: v for k, v in options.items() if k in of_fitting})
    chosen = vars(reading) | {k: v for k, v in fitting.items() if k not in _NO_PART_OF_THE_RESULT}
    chosen["timezone"] = reading.timezone and str(reading.timezone)
    return reading, fitting, settings_of(chosen, of_reading | of_fitting)


def _runner(work: Work, scheduler: Any) -> Any:
    if scheduler is None:
        return Local(work)
    from pvjax.streaming.cluster import Cluster

    return Cluster(work, scheduler)


def _needs_all_curves(options: dict[str, Any]) -> bool:
    pooled = options["pool"] is not None and options["pool"] is not False
    by_position = np.ndim(options["sweep_rate"]) > 0 or not all(
        isinstance(options[name], str | None) for name in ("weights", "times")
    )
    return pooled or by_position


def _fit_all(files: list[File], reading: Options, shown: bool, fitting: dict) -> pd.DataFrame:
    curves = join([each.curves for each in read_files(files, reading)])
    return fit(curves, progress=shown, **fitting)


def _fit_chunks(runner: Any, state: State, files: list[File], plan: FitPlan, shown: bool) -> Job:
    sizes, size = state.sizes, sum(file.size for file in files)

    def complete(batches: Iterable[Batch], label: str, **details: Any) -> Job:
        with closing(Progress(size, shown, label)) as progress:
            job = Job(runner, state, progress, **details)
            job.complete(batches)
        return job

    batches: Iterable[Batch] = sizes.batches(runner.cut(files, sizes.batch))
    starts = {}
    if plan.start is not None and len(start_table(plan.start)) != 1:
        # Its rows go by ids, which only a reading can tell.
        survey = complete(batches, "Reading", fits=False)
        batches, starts = survey.batches, _starts(survey, state, plan)
    job = complete(batches, "Fitting", starts=starts)

    notes = [job.ledger.of(batch)[0].note for batch in job.batches]
    try:
        if sum(note.failures for note in notes) == len(files):
            raise none_readable(len(files), notes[0].first_failure)
        every = [chunk.note for batch in job.batches for chunk in job.ledger.of(batch)]
        if (untimed := [note.untimed for note in every if note.rows]) and all(untimed):
            raise InputError(untimed[0])
        if not any(note.conditions for note in notes):
            refuse_idealities(plan)
    except InputError:
        state.clear()
        raise
    return job


def _starts(survey: Job, state: State, plan: FitPlan) -> dict[str, pd.DataFrame]:
    """Each chunk's rows of `start`."""
    tables = {name: t[STANDARD] for name, t in Merger(survey.batches, survey.ledger).inputs()}
    model = plan.simplest.model
    try:
        values = starting_values(plan.start, model, pd.concat(tables, ignore_index=True))
    except InputError:
        state.clear()
        raise
    names = [parameter.name for parameter in model.parameters]
    parts = np.split(values, np.cumsum([len(table) for table in tables.values()]))
    return {name: pd.DataFrame(p, columns=names) for name, p in zip(tables, parts, strict=False)}


def _counted(parts: Iterator[pd.DataFrame], counts: list[pd.Series]) -> Iterator[pd.DataFrame]:
    for part in parts:
        counts.append(_counts(part))
        yield part


def _counts(table: pd.DataFrame) -> pd.Series:
    return table.groupby(_TALLIED, sort=False).size()


def _tally(counts: Iterable[pd.Series]) -> pd.DataFrame:
    summed = pd.concat(counts).groupby(level=_TALLIED, sort=False).sum().rename("rows")
    return summed.sort_values(ascending=False, kind="stable").reset_index()
