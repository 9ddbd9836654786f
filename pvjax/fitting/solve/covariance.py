"""The covariance of a fit, under noise that varies in size and is correlated along the sweep.

The noise has the covariance `s2 * D S D`. `D` is diagonal, with the relative size of the noise at
each point, and `S[j, k] = rho ** abs(j - k)` is a first-order autoregression. With the Jacobian
`J`, a least-squares estimate then has the sandwich covariance

    s2 * inv(J'J) J' D S D J inv(J'J)

(Seber and Wild 1989, Nonlinear Regression, chapter 6). All three unknowns come from the residuals.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.linalg import Quadratic, active_set_step, gram, sandwich, whitener
from pvjax.numerics.segments import SegmentLoop

_RIDGE = 1e-14  # a few roundings of float64
# A parameter whose variance the others inflate by more than this is lost in rounding.
_MOST_INFLATION = 1e12
_MOST_CORRELATION = 0.98  # at 1, the noise could not be told from the parameters
_ROUNDS = 2  # of reweighting; the tests of coverage hold with these
_LEAST_SHARE = 1e-12
_TERMS = 10  # so that two passes cover a segment


class Uncertainty(NamedTuple):
    covariance: Array
    singular: Array  # for each parameter: the data do not tell it from the others at all
    autocorrelation: Array


def estimate_covariance(
    residuals: Array,
    columns: list[Array],
    curvature: Array,
    free: Array,
    count: Array,
    noise: Array,
    loop: SegmentLoop = SegmentLoop(),  # noqa: B008
) -> Uncertainty:
    """The uncertainty of a fit, from its residuals and Jacobian, which are zero on the padding.

    `noise` is the diagonal of `D`, and `count` the number of points. The values at the points
    are stored as `loop` takes them.
    """
    white = whitener(curvature, free, _RIDGE)
    inflation = jnp.sum(white**2, axis=0) * jnp.diagonal(curvature)
    singular = free & ~((inflation > 0) & (inflation < _MOST_INFLATION))
    unknowns = jnp.sum(free).astype(residuals.dtype)

    def correlate(totals: Array, segment: tuple[Array, Array]) -> Array:
        squares, products, previous = totals
        even = segment[0] / segment[1]
        products += jnp.sum(even[1:] * even[:-1]) + even[0] * previous
        return jnp.stack([squares + jnp.sum(even**2), products, even[-1]])

    squares, products, _ = loop.fold(correlate, jnp.zeros(3), (residuals, noise))
    observed = products / jnp.maximum(squares, 1e-300)
    # The fit absorbs the slow part of the noise, so residuals look less correlated than it is.
    # To first order each smooth column takes (1 + rho) / n, and estimating rho takes 2 rho / n.
    rho = jnp.clip(
        observed + (unknowns * (1 + observed) + 2 * observed) / count, 0, _MOST_CORRELATION
    )

    def basis(segment: tuple[list[Array], Array]) -> Array:
        """Orthonormal columns keep rounding out of the sandwich when J'J is nearly singular."""
        columns, noise = segment
        return noise * sum(white[:, k, None] * column for k, column in enumerate(columns))

    middle, total = _correlated_gram(basis, rho, (columns, noise), loop)
    absorbed = jnp.trace(middle) * unknowns / jnp.maximum(total, 1e-300)
    variance = jnp.where(count > unknowns, squares / jnp.maximum(count - absorbed, 1), jnp.inf)
    return Uncertainty(variance * sandwich(white.T, middle), singular, rho)


def _correlated_gram(
    basis: Callable[[Any], Array], rho: Array, source: tuple, loop: SegmentLoop
) -> tuple[Array, Array]:
    """`B'SB` and the trace of `B'B`.

    With `S = L L'`, `L'` applied to a column is a running sum from the far end.
    """

    def step(carry: tuple[Array, Array, Array], segment: Any) -> tuple[Array, Array, Array]:
        (ahead, products, trace), stacked = carry, basis(segment)
        is_last = jnp.arange(stacked.shape[1]) == stacked.shape[1] - 1
        sums = _running_sums(stacked + jnp.where(is_last, rho * ahead[:, None], 0), rho)
        return sums[:, 0], products + gram(list(sums)), trace + jnp.sum(stacked**2)

    size = len(source[0])
    start = jnp.zeros(size), jnp.zeros((size, size)), jnp.zeros(())
    first, products, trace = loop.fold(step, start, source, reverse=True)
    return (1 - rho**2) * products + rho**2 * jnp.outer(first, first), trace


def _running_sums(rows: Array, rho: Array) -> Array:
    """`y[j] = x[j] + rho * y[j + 1]` along each row, in a few passes over whole rows.

    Each pass adds up `_TERMS` of the sums so far, and so reaches that many times as far (Hillis and
    Steele 1986, doi:10.1145/7902.7903).
    """
    width = rows.shape[1]
    later = partial(
        lax.dynamic_slice_in_dim, slice_size=width, axis=1, allow_negative_indices=False
    )

    def widen(
        _: Array, carry: tuple[Array, Array, Array, Array]
    ) -> tuple[Array, Array, Array, Array]:
        sums, padded, reach, factor = carry
        padded = padded.at[:, :width].set(sums)  # which a CPU does much faster than a `pad`
        sums = jnp.zeros_like(sums)
        for k in reversed(range(_TERMS)):
            sums = later(padded, k * reach) + factor * sums
        return sums, padded, reach * _TERMS, factor**_TERMS

    passes = next(n for n in range(width + 1) if _TERMS**n >= width)
    start = rows, jnp.zeros((len(rows), 2 * width)), 1, rho
    return lax.fori_loop(0, passes, widen, start)[0]


def relative_variance(
    residuals: Array, sensitivities: Sequence[Array], loop: SegmentLoop
) -> Callable[[Sequence[Array]], Array]:
    """Each residual's variance, up to a common factor, as a function of its sensitivities.

    It is 1 on the padding, where those are 0.

    A tracer's error in voltage reaches the current only where the curve is steep, and that is where
    the series resistance and the diode are decided. Taking the noise as even would make their
    errors far too small.

    Each source of noise adds its own unknown variance times the square of the residual's
    sensitivity to it. The unknowns come from a regression of the squared residuals, in which each
    point is weighed by the variance that the round before gave it (Carroll and Ruppert 1988,
    Transformation and Weighting in Regression, chapter 3).
    """
    source = [residuals, *sensitivities]
    totals = loop.total(lambda each: jnp.stack([jnp.sum(x**2) for x in each]), source)
    units = 1 / jnp.maximum(totals, 1e-300)  # which give each a sum of 1
    least = jnp.full(len(sensitivities), _LEAST_SHARE)

    def summed(shares: Array, sensitivities: Sequence[Array]) -> Array:
        return sum(shares[k] * units[k + 1] * each**2 for k, each in enumerate(sensitivities))  # type: ignore[return-value]

    def regress(_: Array, shares: Array) -> Array:
        def sums(segment: list[Array]) -> Array:
            variance = summed(shares, segment[1:])
            scale = jnp.where(variance > 0, 1 / variance, 0)
            square, *profiles = (units[k] * each**2 * scale for k, each in enumerate(segment))
            return gram([1 - square, *profiles])

        quadratic = Quadratic.of_sums(loop.total(sums, source))
        return active_set_step(quadratic, shares, least, least + jnp.inf)

    even = jnp.full(len(sensitivities), 1 / len(sensitivities))
    shares = lax.fori_loop(0, _ROUNDS, regress, even)

    def variance(sensitivities: Sequence[Array]) -> Array:
        total = summed(shares, sensitivities)
        return jnp.where(total > 0, total, 1)

    return variance
