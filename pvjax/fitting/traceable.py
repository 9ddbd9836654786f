"""`pvjax.fit_arrays`: the default fit, for use inside a caller's own `jit`, `vmap` and `grad`."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from pvjax.circuits.circuit import Circuit, warn_of_float32
from pvjax.circuits.model import Model
from pvjax.circuits.models import MODELS, PARALLEL
from pvjax.circuits.solve import solve_current
from pvjax.errors import InputError, look_up
from pvjax.fitting.objectives import OBJECTIVES
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import Chart, Sample
from pvjax.fitting.slabs import Layout, Room
from pvjax.fitting.strategy import Strategy, by_rising_ideality
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.runtime.compiled import usual_promotion
from pvjax.runtime.devices import current_device


def fit_arrays(
    voltage: ArrayLike, current: ArrayLike, mask: ArrayLike | None = None, *, model: str = "sdm"
) -> Circuit:
    """Fit lit curves by least squares on the current, without leaving the device.

    Works under `jit`, `vmap` and `grad`. The parameters are differentiable with respect to the
    points, to any order, by the implicit function theorem at the optimum. One that lies on a
    bound, such as a series resistance of 0, has no derivative.

    Args:
        voltage: [V], with the points along the last axis. Any axes before it count curves.
        current: [A], positive when the device delivers power. The three arrays broadcast.
        mask: Which points count; by default all. Those that are not finite never do.
        model: `ideal`, `series`, `sdm`, `ddm` or `tdm`.

    Returns:
        A `Circuit` with one value a curve in each field, in the arrays' floating type. They are
        NaN for a curve that is dark, constant, or has no more points than unknowns. Unlike `fit`,
        this drops no clipped points and gives no status.
    """
    chosen = look_up("model of fit_arrays", model, {name: MODELS[name] for name in PARALLEL})
    warn_of_float32()
    arrays = [jnp.asarray(given) for given in (voltage, current, True if mask is None else mask)]
    try:
        shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"The voltage, current and mask do not broadcast: {shapes}.") from None
    if not shape or not shape[-1]:
        raise InputError("Give arrays with the points of each curve along the last axis.")
    return _fit(*(jnp.broadcast_to(array, shape) for array in arrays), model=chosen)


@partial(jax.jit, static_argnames="model")
@usual_promotion()
def _fit(voltage: Array, current: Array, mask: Array, model: Model) -> Circuit:
    *curves, width = voltage.shape
    rows = (array.reshape(math.prod(curves), width) for array in (voltage, current, mask))
    samples, usable = jax.vmap(partial(_sample, model=model))(*rows)
    points = _optimum(samples.voltage, samples.current, samples, usable, model)
    circuits = jax.vmap(partial(_circuit, chart=_chart(model)))(points, samples)
    dtype = jnp.result_type(voltage, current, float)
    return jax.tree.map(
        lambda field: jnp.where(usable, field, jnp.nan).astype(dtype).reshape(curves), circuits
    )


def _chart(model: Model) -> Chart:
    return Chart((False,) * model.diodes)


def _sample(voltage: Array, current: Array, mask: Array, model: Model) -> tuple[Sample, Array]:
    """One curve, scaled, with its real points first; and whether it can be fitted."""
    real = mask.astype(bool) & jnp.isfinite(voltage) & jnp.isfinite(current)
    length = jnp.sum(real)
    order = jnp.argsort(~real)[jnp.minimum(jnp.arange(len(real)), length - 1)]
    voltage, current = (jnp.where(real, x, 0).astype(float)[order] for x in (voltage, current))

    v, i = jax.lax.stop_gradient((voltage, current))
    amperes = jnp.max(jnp.where(v >= 0, i, 0))
    volts = jnp.max(jnp.where(i >= -0.05 * amperes, v, 0))
    at_short_circuit = i[jnp.argmin(jnp.abs(v))]
    unknowns = len(model.parameters) - len(model.absent)
    usable = (length > unknowns) & (volts > 0) & (jnp.ptp(v) > 0) & (jnp.ptp(i) > 0)
    usable &= (at_short_circuit > amperes / 2) & (amperes > -1e-4 * jnp.min(i))
    volts, amperes, length = (jnp.where(usable, x, 1) for x in (volts, amperes, length))

    absent = dict(model.absent)
    bounds = [(0, 0) if p.name in absent else p.held_bounds for p in model.parameters]
    low, high = jnp.array(bounds, float).T
    weight = (jnp.arange(len(real)) < length) / jnp.sqrt(length.astype(float))
    points = [jnp.where(usable, x, 0) for x in (voltage / volts, current / amperes)]
    final = jnp.maximum(jnp.min(i) / amperes, 0)
    return Sample(*points, weight, length, volts, amperes, final, amperes, low, high), usable  # type: ignore[arg-type, call-arg]


def _circuit(x: Array, sample: Sample, chart: Chart) -> Circuit:
    source, series, conductance, *diodes = chart.held(x, sample)
    ohms, shunted = sample.volts / sample.amperes, conductance > 0
    saturations = tuple(saturation * sample.amperes for saturation in diodes[::2])
    thermals = tuple(sample.volts / slope for slope in diodes[1::2])
    return Circuit(
        source * sample.amperes,
        saturations if chart.diodes > 1 else saturations[0],
        series * ohms,
        jnp.where(shunted, ohms / jnp.where(shunted, conductance, 1), jnp.inf),
        thermals if chart.diodes > 1 else thermals[0],
    )


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def _optimum(voltage: Array, current: Array, samples: Sample, usable: Array, model: Model) -> Array:
    """Each row's optimum in the chart's coordinates, as a function of its scaled points."""
    samples = samples._replace(voltage=voltage, current=current)
    return _as_one_slab(partial(_solve, model=model))(samples, usable)


@_optimum.defjvp
@usual_promotion()
def _(model: Model, inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    optimum = _optimum(*inputs, model)
    shift = jax.vmap(partial(_shift, chart=_chart(model)))(optimum, changes[:2], *inputs)
    return optimum, shift


@usual_promotion()
def _solve(samples: Sample, usable: Array, model: Model) -> Array:
    rows, width = samples.voltage.shape
    if not rows:
        return samples.low
    chart, polish = _chart(model), LevenbergMarquardt()
    sizes = Layout(width, Room.of(current_device())).tiles
    tiles = tuple(dict.fromkeys(min(size, rows) for size in sizes))
    form = Form(chart, OBJECTIVES["current"])
    held = (
        Strategy(samples, form, False, polish, polish.iterations, tiles).without_guess(usable).held
    )
    held = by_rising_ideality(held, groups=model.interchangeable, diodes=model.diodes)
    return jax.vmap(chart.point)(jnp.clip(held, samples.low, samples.high), samples)


def _as_one_slab(solve: Any) -> Any:
    """`solve`, for which a caller's `vmap` only adds rows. No row then waits for the slowest."""
    folding = custom_vmap(solve)

    @folding.def_vmap
    def _(size: int, batched: Any, *arguments: Any) -> tuple[Array, bool]:
        def fold(array: Array, mapped: bool) -> Array:
            array = array if mapped else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(size * array.shape[1], *array.shape[2:])

        found = folding(*jax.tree.map(fold, list(arguments), batched))
        return found.reshape(size, len(found) // max(size, 1), found.shape[1]), True

    return folding


def _shift(
    x: Array,
    changes: tuple[Array, Array],
    voltage: Array,
    current: Array,
    sample: Sample,
    usable: Array,
    chart: Chart,
) -> Array:
    """How the optimum moves with the points: so that the merit's gradient stays zero."""

    def merit(x: Array, voltage: Array, current: Array) -> Array:
        errors = solve_current(voltage, chart.network(x, sample)) - current  # type: ignore[arg-type]
        return jnp.sum((sample.weight * errors) ** 2) / 2

    curvature = jax.hessian(merit)(x, voltage, current)
    _, pull = jax.jvp(partial(jax.grad(merit), x), (voltage, current), changes)
    low, high = chart.box(sample)
    free = usable & (low < x) & (x < high) & (jnp.diagonal(curvature) > 0)
    scale = jnp.where(free, jax.lax.rsqrt(jnp.where(free, jnp.diagonal(curvature), 1)), 0)
    balanced = curvature * jnp.outer(scale, scale) + np.eye(len(x), dtype=x.dtype) * ~free
    return -scale * jnp.linalg.solve(balanced, scale * pull)
