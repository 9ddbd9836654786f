"""The maximum power of a curve's points, with no circuit.

The largest product of voltage and current is too high by one or two standard deviations of the
noise, and too low where the points are few. So a quartic is fitted to the power about that point,
as in ASTM E1036. Its variable is `V / Vmp - I / Imp`, in which a peak is nearly symmetric.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.fitting.solve.curve import CurveReader, FlatPoints, ScaledCurve, Segments
from pvjax.numerics.linalg import solve, totals
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_rows

_TERMS = 5
# The width of the weights: the least, that for one point in all, and that for noise as large as
# Imp; and the most that noise may ask for. `tests/fitting/test_steps.py` holds the bias.
_NARROWEST, _FOR_ONE_POINT, _FOR_NOISE, _WIDEST_FOR_NOISE = 0.05, 3.5, 25.0, 0.14
# In that variable, there must be a point to either side that is past the first and within the
# second. A quartic may then add at most the third to the largest product, or it adds nothing.
_PASSED, _NEAR, _MOST_GAIN = 0.03, 0.25, 0.01
_MANY = 40  # points; with fewer, the largest product alone is not believed either
_LARGEST_NOISE, _CORNER_SPIKES = 0.05, 5.0  # the first keeps a wild point from counting for much
_GRID = np.linspace(-1.0, 1.0, 33).tolist()  # in widths


def maximum_power(reader: CurveReader) -> Array:
    """NaN if the sweep does not pass its maximum, or has too few points near it."""

    def look(k: Array) -> tuple[Array, Array]:
        (voltage, raw, current), inside = reader.despiked(k), reader.point_mask(k)
        lit = inside & (voltage > 0) & (current > 0)
        # Positive floats order as their bits do, and a maximum of integers runs in vectors.
        power, place = (_bits(jnp.where(lit, x, 0)) for x in (voltage * current, voltage))
        spikes = jnp.where(inside, jnp.minimum(jnp.abs(raw - current), _LARGEST_NOISE), 0)
        return jnp.max(power << 32 | place), jnp.sum(spikes)

    highest, spikes = reader.loop.total(look, lambda k: k, _larger_or_sum)
    peak, v_peak = _float(highest >> 32), _float(highest)
    i_peak, count = peak / v_peak, jnp.float32(reader.curve.length)
    noise = spikes / count / i_peak  # about half a standard deviation
    width = jnp.clip(_FOR_NOISE * noise, _NARROWEST, _WIDEST_FOR_NOISE)
    width = jnp.maximum(width, _FOR_ONE_POINT / count)

    def moments(k: Array) -> Array:
        voltage, _, current = reader.despiked(k)
        inside = reader.point_mask(k)
        voltage, current = (
            jnp.where(inside, x, 0) for x in (voltage * (1 / v_peak), current * (1 / i_peak))
        )
        along = voltage - current
        x = along * (1 / width)
        terms = [jnp.where(inside, (1 + x**2 / 8) ** -8, 0)]  # a bell whose tails bridge a gap
        for _ in range(2 * _TERMS - 2):
            terms.append(terms[-1] * x)
        terms += [term * (voltage * current - 1) for term in terms[:_TERMS]]
        # Past a corner the current drops fast, so there a point that is near in voltage will do.
        near = inside & ((jnp.abs(along) < _NEAR) | (jnp.abs(voltage - 1) < _PASSED))
        sides = (near & (s * along > _PASSED) for s in (-1, 1))
        return jnp.stack(totals([*terms, *map(jnp.float32, sides)]))

    sums = reader.loop.total(moments, lambda k: k).astype(float)
    matrix = sums[np.add.outer(*[np.arange(_TERMS)] * 2)]
    quartic = solve(matrix, sums[2 * _TERMS - 1 : -2], jnp.ones(_TERMS, bool))
    gain = jnp.max(jnp.polyval(quartic[::-1], jnp.array(_GRID)))
    # A quartic cuts the corner that a few weak cells make. It may cut only what noise explains.
    gain = jnp.maximum(gain, -_CORNER_SPIKES * noise)
    gain = jnp.where(gain < _MOST_GAIN + noise, gain, jnp.where(count < _MANY, jnp.nan, 0))
    return jnp.where(jnp.all(sums[-2:] > 0), peak * (1 + gain), jnp.nan)


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, np.int32).astype(np.int64)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits.astype(np.int32), np.float32)


def _larger_or_sum(first: Array, second: Array) -> Array:
    return jnp.maximum(first, second) if first.dtype == np.int64 else first + second


@reordered
def power_rows(
    points: FlatPoints, curves: ScaledCurve, row_mask: Array, *, segments: Segments, tile: int
) -> Array:
    def of_row(curve: ScaledCurve) -> Array:
        return maximum_power(CurveReader(points, curve, segments))

    return map_rows(of_row, row_mask, tile, curves)
