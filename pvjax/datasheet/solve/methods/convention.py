"""Methods whose fifth condition is that -dV/dI at short circuit equals the shunt resistance.

That is a convention and not physics, so they do not recover a known circuit.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.datasheet.solve.conditions import Sheet, Solution, open_at_one, pick, through
from pvjax.datasheet.solve.methods.explicit import four_parameter
from pvjax.numerics.linalg import solve_linear
from pvjax.numerics.roots import find_root

_NEWTON_STEPS, _MOST_SWEEPS = 40, 5000
_SETTLED = 1e-9
_SCANNED = 32


def _miss(network: ParallelDiodes) -> Array:
    """Atay and Eminoglu's Eq. 19, cleared of fractions and of its root with a negative shunt."""
    series, shunt = network.r_series, network.g_shunt
    leak = network._replace(g_shunt=jnp.zeros(())).tangent(series)[1]
    return series * shunt * jnp.abs(shunt) - leak * (1 - series * shunt)


def atay(sheet: Sheet) -> Solution:
    """Atay and Eminoglu 2019, Eqs. 19, 21 and 22. Their Eq. 23 misprints Eq. 19.

    They solve by Newton's method from a guess. The same root is bracketed here, and needs none.
    """
    return pick(sheet, _miss)


def _sera_circuit(slope: Array, series: Array, shunt: Array) -> ParallelDiodes:
    return open_at_one([1 - (1 - series) * shunt], (slope,), series, shunt)


def _sera_misses(sheet: Sheet, logs: Array) -> Array:
    """Sera, Teodorescu and Rodriguez 2007, who neglect the diode's current at short circuit."""
    slope, series, shunt = jnp.exp(logs)
    output, conductance = _sera_circuit(slope, series, shunt).tangent(sheet.junction(series))
    leak = (1 - (1 - series) * shunt) * slope * (1 - series * shunt)
    convention = jnp.log(leak) + slope * (series - 1) - logs[1] - 2 * logs[2]
    return jnp.array(
        [output - sheet.i_mp, conductance - sheet.knee_conductance(series), convention]
    )


def _settled(sheet: Sheet, logs: Array) -> Solution:
    solved = jnp.max(jnp.abs(_sera_misses(sheet, logs))) < _SETTLED
    return Solution(_sera_circuit(*jnp.exp(logs)), solved)


def _start(network: ParallelDiodes) -> Array:
    """The logarithms of slope, series and shunt, with the shunt from the convention."""
    slope, series = (
        network.diodes[0].inv_nNsVth,
        jnp.where(network.r_series > 0, network.r_series, 1e-3),
    )
    shunt = (jnp.log(slope / series) + slope * (series - 1)) / 2
    return jnp.array([jnp.log(slope), jnp.log(series), shunt])


def _newton(sheet: Sheet, start: Array) -> Solution:
    def advance(_: Array, logs: Array) -> Array:
        misses, jacobian = _sera_misses(sheet, logs), jax.jacfwd(_sera_misses, 1)(sheet, logs)
        step = jnp.array(solve_linear([[*jacobian[k], misses[k]] for k in range(3)]))
        return logs - step / jnp.maximum(jnp.max(jnp.abs(step)), 1)

    return _settled(sheet, lax.fori_loop(0, _NEWTON_STEPS, advance, start))


def sera(sheet: Sheet) -> Solution:
    """Sera's equations, from the nearby root of Atay and Eminoglu's."""
    network = atay(sheet).network
    start = _start(network)
    return _newton(sheet, start.at[2].set(jnp.fmax(start[2], jnp.log(network.g_shunt))))


def hejri(sheet: Sheet) -> Solution:
    """Sera's equations by Newton's method. The four-parameter circuit stands in for his start."""
    return _newton(sheet, _start(four_parameter(sheet).network))


def gauss_seidel(sheet: Sheet) -> Solution:
    """Sera's equations in turn, each solved for one unknown, from no shunt and little series."""
    v, i = sheet.v_mp, sheet.i_mp

    def sweep(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, count = carry
        _, series, shunt = before
        forward, junction = 1 - (1 - series) * shunt, sheet.junction(series)
        slope = jnp.log((1 - i - (junction - series) * shunt) / forward) / (junction - 1)
        share = (sheet.knee_conductance(series) - shunt) / (forward * slope)
        series = jnp.maximum((1 - v + jnp.log(share) / slope) / i, series / 2)
        leak = forward * slope * jnp.exp(slope * (series - 1))
        after = jnp.array([slope, series, jnp.sqrt(leak / (series * (1 + leak / shunt)))])
        return after, jnp.max(jnp.abs(after / before - 1)), count + 1

    start = jnp.array([1.0, sheet.most_series / 2, 1e-6])
    found, _, _ = lax.while_loop(
        lambda carry: (carry[1] > _SETTLED / 1e3) & (carry[2] < _MOST_SWEEPS),
        sweep,
        (start, jnp.ones(()), jnp.array(0)),
    )
    return _settled(sheet, jnp.log(found))


def hejri_ddm(sheet: Sheet) -> Solution:
    """Hejri et al. 2014: idealities 1 and 2, which leaves one root in the series resistance."""

    def circuit(series: Array) -> ParallelDiodes:
        return through(sheet, (sheet.slope(1), sheet.slope(2)), series)

    # The system is singular at the largest series resistance, so take the first crossing.
    grid = jnp.arange(_SCANNED) / _SCANNED * sheet.most_series
    above = jnp.argmax(jax.vmap(lambda series: _miss(circuit(series)))(grid) > 0).clip(1)
    series, found = find_root(lambda series: _miss(circuit(series)), grid[above - 1], grid[above])
    return Solution(circuit(series), found)
