"""Run a population search on every wanted row of a slab."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.circuits.model import diode_places
from pvjax.circuits.models import SERIES, SHUNT, SLOPES
from pvjax.circuits.parameter import UNITS
from pvjax.fitting.linear import eliminate_linear, nonlinear_part
from pvjax.fitting.problem import Form, gauss_newton
from pvjax.fitting.sample import Chart, Sample
from pvjax.optimize.driver import Found, minimize
from pvjax.optimize.keys import key_from, mix
from pvjax.optimize.protocol import Optimizer
from pvjax.optimize.surface import Quadratic, Surface
from pvjax.runtime.compiled import compiled
from pvjax.runtime.tiles import map_rows

# The default box of a search, in scaled units. The polish may leave it.
_SOURCES, _DIODE_CURRENTS, _SLOPES = (0.85, 1.15), (0.1, 1.5), (4.0, 60.0)
_DARK_DIODE_CURRENTS = (1e-3, 1e6)
_WEAKEST_SHUNT = 1e-4  # raw coordinates need a finite resistance


@dataclass(frozen=True)
class Hunt:
    """The static settings of a search. `free` lists the held parameters that are not fixed."""

    optimizer: Optimizer
    stamp: str  # of a mutable optimiser's attributes
    population: int
    coordinates: str
    bound_rule: str | None
    free: tuple[int, ...]

    @property
    def axes(self) -> tuple[int, ...]:
        """The held parameters that the search moves."""
        if self.coordinates != "reduced":
            return self.free
        return tuple(k for k in self.free if k == SERIES or (k >= SLOPES.start and k % 2 == 0))


class Terms(NamedTuple):
    """What differs from row to row, besides the sample."""

    stated_low: Array  # for each held parameter, whether the user gave that bound
    stated_high: Array
    thermal: Array  # nNsVth over the ideality [V], or 1 where that is unknown
    start: Array  # held parameters of the first member, or NaN
    run: Array


class Space(NamedTuple):
    """A box to search, with maps between its points and the held parameters."""

    low: Array
    high: Array
    decode: Callable[[Array], Array]
    encode: Callable[[Array], Array]


def _diode_currents(diodes: int, dark: bool) -> tuple[float, float]:
    """The range of a diode's current near Voc. One of several may be all but off."""
    least, most = _DARK_DIODE_CURRENTS if dark else _DIODE_CURRENTS
    return least if diodes == 1 else least * 1e-4, most


def _search_box(sample: Sample, terms: Terms, chart: Chart, dark: bool) -> tuple[Array, Array]:
    """Held parameters drawn from the curve's own maximum power point, or as the user stated.

    A wide box has a false basin with a large series resistance and no diode, in which most
    searches stall.
    """
    peak = jnp.argmax(sample.voltage * sample.current)
    v_mp = jnp.clip(sample.voltage[peak].astype(float), 0.3, 0.95)
    i_mp = jnp.clip(sample.current[peak].astype(float), 0.3, 1)
    diodes, (saturations, slopes) = chart.diodes, diode_places(chart.diodes)
    extras = [p.held_typical for p in chart.model.extras] if chart.model else []
    least, most = _diode_currents(diodes, dark)
    series, shunt = (1.0, 1.0) if dark else ((1 - v_mp) / i_mp, (1.05 - i_mp) / v_mp)
    low = jnp.array([_SOURCES[0], 0, 0, *[least, _SLOPES[0]] * diodes, *(e[0] for e in extras)])
    high = jnp.array(
        [_SOURCES[1], series, shunt, *[most, _SLOPES[1]] * diodes, *(e[1] for e in extras)]
    )

    def with_stated(low: Array, high: Array) -> tuple[Array, Array]:
        width = high - low
        low = jnp.where(terms.stated_low, sample.low, low)
        high = jnp.where(terms.stated_high, sample.high, high)
        # One stated side may lie beyond the other's default.
        low = jnp.where(~terms.stated_low & (low >= high), jnp.maximum(high - width, high / 2), low)
        high = jnp.where(~terms.stated_high & (high <= low), low + jnp.maximum(width, low), high)
        return jnp.clip(low, sample.low, sample.high), jnp.clip(high, sample.low, sample.high)

    slope_low, slope_high = (side[slopes] for side in with_stated(low, high))
    return with_stated(
        low.at[saturations].multiply(jnp.exp(-slope_high)),
        high.at[saturations].multiply(jnp.exp(-slope_low)),
    )


def _unit_cube(low: Array, high: Array, decode: Callable, encode: Callable) -> Space:
    width = high - low
    return Space(
        jnp.zeros_like(low),
        jnp.ones_like(low),
        lambda u: decode(low + u * width),
        lambda held: (encode(held) - low) / jnp.where(width > 0, width, 1),
    )


def _scaled(sample: Sample, terms: Terms, form: Form, dark: bool) -> Space:
    low, high = _search_box(sample, terms, form.chart, dark)
    chart, (saturations, slopes) = form.chart, diode_places(form.chart.diodes)
    least, most = _diode_currents(chart.diodes, dark)
    held, point = partial(chart.held, sample=sample), partial(chart.point, sample=sample)
    logarithmic = np.array(chart.logarithmic)
    faintest = jnp.minimum(least * jnp.exp(-high[slopes]), high[saturations])
    low, high = point(low.at[saturations].max(faintest)), point(high)
    low = low.at[saturations].set(jnp.where(logarithmic, low[saturations], least))
    high = high.at[saturations].set(jnp.where(logarithmic, high[saturations], most))
    return _unit_cube(low, high, held, point)


def _raw(sample: Sample, terms: Terms, form: Form, dark: bool) -> Space:
    low, high = _search_box(sample, terms, form.chart, dark)
    ohms, per_diode = sample.volts / sample.amperes, [sample.amperes, sample.volts / terms.thermal]
    extras = form.chart.model.extras if form.chart.model else ()
    seconds = 1.0 if sample.seconds is None else sample.seconds
    powers = (UNITS[p.unit] for p in extras)
    own = [sample.volts**v * sample.amperes**a * seconds**s for v, a, s in powers]
    units = jnp.array([sample.amperes, ohms, ohms, *per_diode * form.chart.diodes, *own])
    inverse = np.array(
        [False, False, True, *[False, True] * form.chart.diodes, *(p.reciprocal for p in extras)]
    )
    # A shunt bounded from above only is searched from no resistance up.
    from_zero = terms.stated_low[SHUNT] & ~terms.stated_high[SHUNT]
    high = high.at[SHUNT].set(jnp.where(from_zero, sample.high[SHUNT], high[SHUNT]))
    weakest = jnp.minimum(_WEAKEST_SHUNT, high[SHUNT])
    low = low.at[SHUNT].set(jnp.where(low[SHUNT] > 0, low[SHUNT], weakest))

    if extras:  # a reciprocal that is held at 0 needs a finite value too
        low, high = (jnp.where(inverse, jnp.maximum(side, 1e-30), side) for side in (low, high))

    def encode(held: Array) -> Array:
        return units * jnp.where(inverse, 1 / held, held)

    def decode(x: Array) -> Array:
        return jnp.clip(jnp.where(inverse, units / x, x / units), sample.low, sample.high)

    corners = encode(low), encode(high)
    return Space(jnp.minimum(*corners), jnp.maximum(*corners), decode, encode)


def _reduced(sample: Sample, terms: Terms, form: Form, dark: bool) -> Space:
    low, high = _search_box(sample, terms, form.chart, dark)

    def decode(held: Array) -> Array:
        return eliminate_linear(nonlinear_part(held), sample, form.objective.floored)[0]

    return _unit_cube(low, high, decode, lambda held: held)


COORDINATES = {"scaled": _scaled, "raw": _raw, "reduced": _reduced}


def _surface(
    space: Space, axes: np.ndarray, sample: Sample, form: Form
) -> tuple[Surface, Callable]:
    """The loss, in the table's units, over the moving axes of `space`; and their decoder."""
    unit = sample.amperes if form.objective.amperes else 1
    moving = np.isin(np.arange(len(space.low)), axes)
    source = np.maximum(np.cumsum(moving) - 1, 0)

    def decode(x: Array) -> Array:
        return space.decode(jnp.where(moving, x[source], space.low))

    def residuals(x: Array) -> Array:
        return sample.weight * form.errors_of(
            form.chart.circuit(decode(x), sample.interval), sample
        )

    def quadratic(x: Array) -> Quadratic:
        return gauss_newton(residuals(x), list(jax.jacfwd(residuals)(x).T))

    surface = Surface(
        lambda x: unit * form.loss(form.chart.circuit(decode(x), sample.interval), sample),
        lambda x: jnp.sum(residuals(x) ** 2) / 2,
        quadratic,
        space.low[axes],
        space.high[axes],
    )
    return surface, decode


def _key(seed: Array, run: Array, sample: Sample) -> Array:
    """A key from the curve's own numbers, so that its place among the others does not matter."""
    voltage, current = (lax.bitcast_convert_type(jnp.float64(a), np.uint64) for a in sample[:2])
    fingerprint = jnp.sum(jnp.where(sample.weight > 0, mix(mix(voltage) + current), 0))
    return jax.random.fold_in(key_from(mix(seed) + fingerprint), run)


@compiled
def search_rows(
    samples: Sample,
    terms: Terms,
    wanted: Array,
    seed: Array,
    budget: Array,
    checkpoints: Array,
    *,
    form: Form,
    hunt: Hunt,
    dark: bool,
    tile: int,
) -> Found:
    """Each row's winner, as held parameters. Losses are in the table's units."""
    axes = np.array(hunt.axes)

    def search(sample: Sample, terms: Terms) -> Found:
        space = COORDINATES[hunt.coordinates](sample, terms, form, dark)
        surface, decode = _surface(space, axes, sample, form)
        found = minimize(
            hunt.optimizer,
            _key(seed, terms.run, sample),
            surface,
            hunt.population,
            budget,
            bound_rule=hunt.bound_rule,
            start=space.encode(terms.start)[axes],
            checkpoints=checkpoints,
        )
        return found._replace(x=decode(found.x))

    return map_rows(search, wanted, tile, samples, terms)
