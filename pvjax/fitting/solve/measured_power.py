"""The maximum power of a curve's points, with no circuit.

The largest product of voltage and current is too high by one or two standard deviations of the
noise, and too low where the points are few. So a quartic is fitted to the power about that point,
as in ASTM E1036. Its variable is `V / Vmp - I / Imp`, in which a peak is nearly symmetric.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.fitting.solve.curve import CurveReader, FlatPoints, ScaledCurve, Segments
from pvjax.numerics.linalg import solve, totals
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_rows

_TERMS = 5
# The width of the weights: the least, that for one point in all, and that for noise as large as
# Imp; and the most that noise may ask for. `tests/fitting/test_steps.py` holds the bias.
_NARROWEST, _FOR_ONE_POINT, _FOR_NOISE, _WIDEST_FOR_NOISE = 0.05, 3.5, 25.0, 0.14
_PASSED = 0.03  # how far in that variable the sweep must go on, to either side
_CORNER_SPIKES = 5.0
_GRID = np.linspace(-1.0, 1.0, 33).tolist()  # in widths


def maximum_power(reader: CurveReader) -> Array:
    """NaN if the sweep does not pass its maximum."""

    def highest(best: Array, k: Array) -> Array:
        voltage, current, inside = reader(k).voltage, reader.despiked(k), reader.point_mask(k)
        power = jnp.where(inside & (voltage > 0) & (current > 0), voltage * current, 0)
        place = jnp.argmax(power)
        spikes = jnp.sum(
            jnp.where(inside, jnp.minimum(jnp.abs(reader(k).current - current), 0.05), 0)
        )
        found = jnp.where(
            power[place] > best[0], jnp.stack([power[place], voltage[place]]), best[:2]
        )
        return jnp.append(found, best[2] + spikes)

    peak, v_peak, spikes = reader.loop.fold(highest, jnp.zeros(3), lambda k: k)
    i_peak, count = peak / v_peak, reader.curve.length
    noise = spikes / count / i_peak  # about a third of a standard deviation
    width = jnp.clip(_FOR_NOISE * noise, _NARROWEST, _WIDEST_FOR_NOISE)
    width = jnp.maximum(width, _FOR_ONE_POINT / count)

    def moments(k: Array) -> Array:
        voltage, current = reader(k).voltage * (1 / v_peak), reader.despiked(k) * (1 / i_peak)
        inside, along = reader.point_mask(k), voltage - current
        x = along * (1 / width)
        terms = [jnp.where(inside, (1 + x**2 / 8) ** -8, 0)]  # a bell whose tails bridge a gap
        for _ in range(2 * _TERMS - 2):
            terms.append(terms[-1] * x)
        terms += [term * (voltage * current - 1) for term in terms[:_TERMS]]
        return jnp.stack(
            totals([*terms, *(1.0 * (inside & (s * along > _PASSED)) for s in (-1, 1))])
        )

    sums = reader.loop.total(moments, lambda k: k)
    matrix = sums[np.add.outer(*[np.arange(_TERMS)] * 2)]
    quartic = solve(matrix, sums[2 * _TERMS - 1 : -2], jnp.ones(_TERMS, bool))
    gain = jnp.max(jnp.polyval(quartic[::-1], jnp.array(_GRID)))
    # A quartic cuts the corner that a few weak cells make. It may cut only what noise explains.
    gain = jnp.maximum(gain, -_CORNER_SPIKES * noise)
    return jnp.where(jnp.all(sums[-2:] > 0), peak * (1 + gain), jnp.nan)


@reordered
def power_rows(
    points: FlatPoints, curves: ScaledCurve, row_mask: Array, *, segments: Segments, tile: int
) -> Array:
    def of_row(curve: ScaledCurve) -> Array:
        return maximum_power(CurveReader(points, curve, segments))

    return map_rows(of_row, row_mask, tile, curves)
