"""Where the circuits beyond parallel diodes start: from the fit of the one that they contain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvjax.circuits.model import Model, Values, diode_places
from pvjax.circuits.models import MODELS, SATURATIONS, SERIES, SHUNT
from pvjax.errors import InputError
from pvjax.fitting.bounds import inverted
from pvjax.fitting.objectives import OBJECTIVES, UsersError
from pvjax.fitting.polish import Polished
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import FAINT_DIODE, Chart, Sample
from pvjax.fitting.strategy import Strategy, better_of
from pvjax.runtime.transfer import download, upload

# The shares of the polish's steps that each start gets: close to where it began, and in all.
_NEAR, _RACE = 1 / 30, 1 / 6


def from_simpler(strategy: Strategy, on_host: Sample, wanted: NDArray) -> Polished:
    """The model's starts race for some steps, and the winner goes on.

    Starts are made in NumPy, from `on_host`: the first rows of the strategy's samples.
    """
    model, size = strategy.form.chart.model, len(wanted)
    assert model is not None
    first, *others = _starts(strategy, on_host, model, wanted)
    if not others:
        return strategy.polish_from(upload(first, size), wanted)
    racing = replace(strategy, iterations=int(_RACE * strategy.iterations))
    best = racing.polish_from(upload(first, size), wanted)
    for start in others:
        rows = wanted & np.resize(~np.isnan(start).any(axis=1), size)
        near = _near(strategy, on_host, model, start).polish_from(upload(start, size), rows)
        best = better_of(best, racing.go_on(near.progress, rows), rows)
    return better_of(best, strategy.go_on(best.progress, wanted), wanted)


def _near(strategy: Strategy, on_host: Sample, model: Model, start: NDArray) -> Strategy:
    """A short polish in a box about `start`.

    Far from the optimum, a free step in a logarithm tends to switch its diode off for good.
    """
    limits = on_host.low, on_host.high
    low, high = map(np.array, limits)
    saturations, slopes = diode_places(model.diodes)
    low[:, slopes], high[:, slopes] = start[:, slopes] / 2, start[:, slopes] * 2
    for k in model.logarithmic:
        column = saturations.start + 2 * k
        size = np.maximum(start[:, column], FAINT_DIODE * np.exp(-start[:, column + 1]))
        low[:, column] = np.minimum(size, size**2) / 20
        high[:, column] = np.maximum(size, size**0.5) * 20
    high[:, SERIES], high[:, SHUNT] = 2 * start[:, SERIES] + 0.2, 2 * start[:, SHUNT] + 0.1
    near = _with(strategy, low=low.clip(*limits), high=high.clip(*limits))
    return replace(near, iterations=int(_NEAR * strategy.iterations))


def _starts(strategy: Strategy, on_host: Sample, model: Model, wanted: NDArray) -> list[NDArray]:
    """Held parameters, which are NaN for the rows that a start is not meant for."""
    simpler, voltage = MODELS[model.contains], on_host.voltage
    plain, sent = _strategy_for(strategy, on_host, simpler), len(voltage)

    def from_fit(plain: Strategy, rows: NDArray) -> list[NDArray]:
        fitted = inverted(simpler, download(plain.without_guess(rows).held, sent))
        values = {p.name: fitted[:, k] for k, p in enumerate(simpler.parameters)}
        starts = model.starts(values | {"least_voltage": voltage.min(axis=1)})
        if not (isinstance(starts, Sequence) and starts):
            raise InputError(f"The starts of the {model.name} model must be a list of dicts.")
        return [np.where(rows[:sent, None], _held(on_host, model, s), np.nan) for s in starts]

    starts = from_fit(plain, wanted)
    # The simpler circuit has no breakdown, and is led astray by it. Show it forward bias alone.
    reverse = np.array([p.unless_reversed is not None for p in model.parameters])
    breaks_down = np.any((on_host.low < on_host.high) & reverse, axis=1)
    if (rows := wanted & np.resize(breaks_down, len(wanted))).any():
        starts += from_fit(_with(plain, weight=on_host.weight * (voltage >= 0)), rows)
    return starts


def _strategy_for(strategy: Strategy, on_host: Sample, simpler: Model) -> Strategy:
    """The plain fit of `simpler`, but for the limits on the source and the resistances."""
    defaults = np.array([p.held_bounds for p in simpler.parameters]).T
    low, high = (np.tile(side, (len(on_host.low), 1)) for side in defaults)
    shared = np.s_[:, : SATURATIONS.start]
    low[shared], high[shared] = on_host.low[shared], on_host.high[shared]
    objective = strategy.form.objective
    if isinstance(objective.error, UsersError):  # which may read parameters that are not there
        objective = replace(OBJECTIVES["current"], norm=objective.norm)
    plain = _with(strategy, low=low, high=high, interval=None, seconds=None)
    return replace(plain, form=Form(Chart((strategy.dark,) * simpler.diodes), objective))


def _with(strategy: Strategy, **fields: Any) -> Strategy:
    """With these fields of its samples replaced from the host."""
    samples = strategy.samples
    return replace(strategy, samples=samples._replace(**upload(fields, len(samples.low))))


def _held(on_host: Sample, model: Model, start: Values) -> NDArray:
    if missing := [p.name for p in model.parameters if p.name not in start]:
        raise InputError(f"A start of the {model.name} model has no {', '.join(missing)}.")
    sizes = [np.broadcast_to(np.abs(start[p.name]), len(on_host.low)) for p in model.parameters]
    return inverted(model, np.stack(sizes, axis=1).astype(float)).clip(on_host.low, on_host.high)
