"""`pvjax.fit_arrays`: the default fit, for use inside a caller's own `jit`, `vmap` and `grad`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from pvjax.circuits.api import warn_of_float32
from pvjax.circuits.circuit import Circuit
from pvjax.circuits.model import Model
from pvjax.circuits.parameters import G_SHUNT
from pvjax.circuits.registry import MODELS, PARALLEL
from pvjax.errors import InputError, look_up
from pvjax.fitting.prepare.batches import BatchShape, MemoryBudget
from pvjax.fitting.prepare.scales import LEAST_LIGHT
from pvjax.fitting.solve.curve import ScaledCurve, Segments, as_batch
from pvjax.fitting.solve.initial_guess.multistart import MultiStart, by_rising_ideality
from pvjax.fitting.solve.objectives import OBJECTIVES
from pvjax.fitting.solve.parametrization import Parametrization
from pvjax.fitting.solve.problem import LeastSquaresProblem
from pvjax.fitting.survey import PAST_AXIS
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
        voltage: The voltages [V], with the points along the last axis. Any axes before it count
            curves.
        current: The currents [A], positive when the device delivers power.
        mask: Which points count; by default all. Those that are not finite never do. The three
            arrays broadcast.
        model: `ideal`, `series`, `sdm`, `ddm` or `tdm`.

    Returns:
        A `Circuit` in A, V and ohm, with one value a curve in each field, in the arrays' floating
        type. They are NaN for a curve that is dark, constant, or has no more points than unknowns.
        Unlike `fit`, this drops no clipped points and gives no status.

    Examples:
        >>> voltage, current = pvjax.datasets.classic("rtc_france").points(0)
        >>> print(f"{pvjax.fit_arrays(voltage, current).resistance_series:.4f} ohm")
        0.0365 ohm

    References:
        Blondel et al. 2022, arXiv:2105.15183, for the derivative of an optimum.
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
    *shape, width = voltage.shape
    rows = (array.reshape(math.prod(shape), width) for array in (voltage, current, mask))
    curves, usable = jax.vmap(partial(_scaled, model=model))(*rows)
    points = _optimum(curves.voltage, curves.current, curves, usable, model)
    circuits = jax.vmap(partial(_circuit, diodes=model.diodes))(points, curves)
    dtype = jnp.result_type(voltage, current, float)
    return jax.tree.map(
        lambda field: jnp.where(usable, field, jnp.nan).astype(dtype).reshape(shape), circuits
    )


def _scaled(voltage: Array, current: Array, mask: Array, model: Model) -> tuple[ScaledCurve, Array]:
    """One curve, scaled, with its usable points first; and whether it can be fitted.

    This is `prepare.scales.measure_scales` for lit curves, in a form that can be traced.
    """
    point_mask = mask.astype(bool) & jnp.isfinite(voltage) & jnp.isfinite(current)
    length = jnp.sum(point_mask)
    order = jnp.argsort(~point_mask)[jnp.minimum(jnp.arange(len(point_mask)), length - 1)]
    voltage, current = (
        jnp.where(point_mask, x, 0).astype(float)[order] for x in (voltage, current)
    )

    v, i = jax.lax.stop_gradient((voltage, current))
    i_scale = jnp.max(jnp.where(v >= 0, i, 0))
    v_scale = jnp.max(jnp.where(i >= -PAST_AXIS * i_scale, v, 0))
    at_short_circuit = i[jnp.argmin(jnp.abs(v))]
    unknowns = len(model.parameters) - len(model.absent)
    usable = (length > unknowns) & (v_scale > 0) & (jnp.ptp(v) > 0) & (jnp.ptp(i) > 0)
    usable &= (at_short_circuit > i_scale / 2) & (i_scale > -LEAST_LIGHT * jnp.min(i))
    v_scale, i_scale, length = (jnp.where(usable, x, 1) for x in (v_scale, i_scale, length))

    absent = dict(model.absent)
    bounds = [(0, 0) if p.name in absent else p.theta_bounds for p in model.parameters]
    low, high = jnp.array(bounds, float).T
    weight = (jnp.arange(len(point_mask)) < length) / jnp.sqrt(length.astype(float))
    points = [jnp.where(usable, x, 0) for x in (voltage / v_scale, current / i_scale)]
    scales = (v_scale, i_scale, jnp.ones_like(v_scale), jnp.min(i) / i_scale, i_scale)
    curve = ScaledCurve(jnp.zeros_like(length), length, *scales, low, high)
    return curve._replace(voltage=points[0], current=points[1], weight=weight), usable


def _circuit(x: Array, curve: ScaledCurve, diodes: int) -> Circuit:
    parametrization = Parametrization.of_diodes(diodes)
    theta = parametrization.to_theta(x, curve)
    shunted = theta[G_SHUNT] > 0
    # An infinite resistance would make every derivative NaN, so it is put in afterwards.
    theta = theta.at[G_SHUNT].set(jnp.where(shunted, theta[G_SHUNT], 1))
    circuit: Any = parametrization.model.solver_at(theta, None).to_circuit(*curve.scales)
    return replace(circuit, resistance_shunt=jnp.where(shunted, circuit.resistance_shunt, jnp.inf))


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def _optimum(
    voltage: Array, current: Array, curves: ScaledCurve, usable: Array, model: Model
) -> Array:
    """Each row's optimum in the coordinates x, as a function of its scaled points."""
    curves = curves._replace(voltage=voltage, current=current)
    return _as_one_batch(partial(_solve, model=model))(curves, usable)


@_optimum.defjvp
@usual_promotion()
def _(model: Model, inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    optimum = _optimum(*inputs, model)
    shift = jax.vmap(partial(_shift, diodes=model.diodes))(optimum, changes[:2], *inputs)
    return optimum, shift


@usual_promotion()
def _solve(curves: ScaledCurve, usable: Array, model: Model) -> Array:
    rows, width = curves.voltage.shape
    if not rows:
        return curves.low
    parametrization, polish = Parametrization.of_diodes(model.diodes), LevenbergMarquardt()
    sizes = BatchShape(width, MemoryBudget.of(current_device())).tiles
    tiles = tuple(dict.fromkeys(min(size, rows) for size in sizes))
    problem = LeastSquaresProblem(parametrization, OBJECTIVES["current"])
    batch = (*as_batch(curves), width, Segments(width))
    fit = MultiStart(*batch, problem, False, polish, polish.iterations, tiles)
    theta = fit.from_initial_guess(usable).path.theta
    theta = by_rising_ideality(theta, groups=model.interchangeable)
    return jax.vmap(parametrization.to_x)(jnp.clip(theta, curves.low, curves.high), curves)


def _as_one_batch(solve: Any) -> Any:
    """`solve`, for which a caller's `vmap` only adds rows. No row then waits for the slowest."""
    folding = custom_vmap(solve)

    @folding.def_vmap
    def _(size: int, batched: Any, *arguments: Any) -> tuple[Array, bool]:
        def fold(array: Array, mapped: bool) -> Array:
            array = array if mapped else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(size * array.shape[1], *array.shape[2:])

        solved = folding(*jax.tree.map(fold, list(arguments), batched))
        return solved.reshape(size, len(solved) // max(size, 1), solved.shape[1]), True

    return folding


def _shift(
    x: Array,
    changes: tuple[Array, Array],
    voltage: Array,
    current: Array,
    curve: ScaledCurve,
    usable: Array,
    diodes: int,
) -> Array:
    """How the optimum moves with the points: so that the cost's gradient stays zero.

    That is `H @ shift + d(gradient) == 0` among the free coordinates, with the cost's Hessian `H`.
    """
    parametrization = Parametrization.of_diodes(diodes)

    def cost(x: Array, voltage: Array, current: Array) -> Array:
        errors = parametrization.solver(x, curve).current(voltage) - current
        return jnp.sum((curve.weight * errors) ** 2) / 2

    curvature = jax.hessian(cost)(x, voltage, current)
    _, gradient_change = jax.jvp(partial(jax.grad(cost), x), (voltage, current), changes)
    low, high = parametrization.bounds(curve)
    free = usable & (low < x) & (x < high) & (jnp.diagonal(curvature) > 0)
    scale = jnp.where(free, jax.lax.rsqrt(jnp.where(free, jnp.diagonal(curvature), 1)), 0)
    balanced = curvature * jnp.outer(scale, scale) + np.eye(len(x), dtype=x.dtype) * ~free
    return -scale * jnp.linalg.solve(balanced, scale * gradient_change)
