"""The tests of a curve's outline for steps, and for light that changed during the sweep.

Every circuit of parallel diodes gives a curve that falls, is concave and has one knee. So these
tests need no fit, and a merely poor fit does not trigger them. Each returns the noise, in units of
Isc, that it would take to explain what it has found; and 0 if it has found nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.fitting.solve.outline import BINS, Means

# The numbers are empirical; `tests/fitting/test_steps.py` holds how often they find a step and how
# seldom they invent one. Lengths are in units of Voc and Isc.
_REACHES = np.array([1, 2, 3, 5, 8, 13])  # the half-lengths of chords, in bins
_SIGMAS = 6  # a curve has some hundreds of chords, so noise must not pass for one in millions
_LEAST_SAG, _STEEP_SAG = 0.01, 0.005  # the second is added, for a steep chord, for noise in voltage
# A plateau that slopes up to the knee has no sag. It is a straight stretch between two knees.
_LEAST_KNEE, _FOR_KNEES, _STEEPEST_PLATEAU, _HIGHEST_PLATEAU = 0.005, slice(1, 4), 1.5, 0.9
_LEAST_RISE = 0.01


class _Chords(NamedTuple):
    """One row a reach, and one column for the bin in the middle. NaN past the outline's ends."""

    sag: Array  # how far that bin lies below the chord
    fall: Array  # the current that the chord loses
    run: Array  # the voltage that it gains
    halves: Array  # the product of the distances from that bin to the chord's ends
    fewest: Array  # points in any of the three bins


def noise_to_rise(means: Means) -> Array:
    """No circuit's current rises with the voltage."""
    rise = _largest_beyond(means.current) - means.current
    rise = jnp.where(rise > _LEAST_RISE, rise * lax.rsqrt(1 + 1 / means.points), 0)
    return _largest(rise) / _SIGMAS


def noise_to_step(means: Means) -> Array:
    """A dip from which the current recovers is no step, and is filled first."""
    current = _largest_beyond(means.current)
    chords = sag, fall, run, _, fewest = _chords(means._replace(current=current))
    deep = sag > _LEAST_SAG + _STEEP_SAG * fall * lax.rsqrt(fall**2 + run**2)
    sags = jnp.where(deep, sag * jnp.sqrt(fewest), 0)

    sag, fall, run, halves, few = (each[_FOR_KNEES] for each in chords)
    even = (2 * _REACHES[_FOR_KNEES, None] / BINS).astype(sag.dtype) ** 2
    bend = jnp.nan_to_num(-sag * jnp.minimum(even / halves, 2))  # as if all bins were filled
    level = fall < _STEEPEST_PLATEAU * run
    before = _largest_beyond(jnp.where(level, bend, 0)[:, ::-1])[:, ::-1]
    knees = jnp.minimum(before, _largest_beyond(bend)) - 2 * jnp.maximum(bend, 0)
    between = level & (current < _HIGHEST_PLATEAU * current[0]) & (knees > _LEAST_KNEE)
    found = jnp.vstack([sags, jnp.where(between, knees * jnp.sqrt(few), 0)])
    return _largest(found) / _SIGMAS


def _largest(values: Array) -> Array:
    """Of single floats that are not negative. As integers they are compared in vectors."""
    return lax.bitcast_convert_type(jnp.max(lax.bitcast_convert_type(values, np.int32)), np.float32)


def _largest_beyond(values: Array) -> Array:
    """The largest of each bin and those after it. A CPU's `cummax` takes ten times as long."""
    for shift in 2 ** np.arange((BINS - 1).bit_length()):
        later = jnp.concatenate([values[..., shift:], jnp.zeros_like(values[..., :shift])], axis=-1)
        values = jnp.where(later > values, later, values)
    return values


def _chords(means: Means) -> _Chords:
    most, middle = _REACHES[-1], jnp.stack(means)[:, None]
    padded = jnp.pad(middle, ((0, 0), (0, 0), (most, most)), constant_values=jnp.nan)
    left, right = (
        jnp.hstack([padded[..., most + k : most + k + BINS] for k in side * _REACHES])
        for side in (-1, 1)
    )
    (_, dv, di), (_, v, i) = right - left, middle - left
    halves = jnp.sqrt((v**2 + i**2) * ((dv - v) ** 2 + (di - i) ** 2))
    fewest = jnp.minimum(middle[0], jnp.minimum(left[0], right[0]))
    return _Chords((di * v - dv * i) * lax.rsqrt(dv**2 + di**2), -di, dv, halves, fewest)
