"""Methods whose fifth condition is that -dV/dI at short circuit equals the shunt resistance.

With g_diodes for the diodes' conductance at short circuit, that is

    r_series * g_shunt**2 = g_diodes * (1 - r_series * g_shunt)

It is a convention and not physics, so these methods do not recover a known circuit. Below, b is
`inv_nNsVth`, and `logs` holds the logarithms of b, `r_series` and `g_shunt`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.datasheet.solve import conditions
from pvjax.datasheet.solve.conditions import MethodResult, ScaledDatasheet
from pvjax.datasheet.solve.methods.given import four_parameter
from pvjax.numerics.linalg import solve_linear
from pvjax.numerics.roots import find_root

# All are empirical. Higher counts solve a few more rows, and take longer.
_NEWTON_STEPS, _MOST_SWEEPS = 40, 5000
_SETTLED = 1e-9  # the largest miss of an equation that counts as solved
_GRID_POINTS = 32
_SMALL_R_SERIES, _SMALL_G_SHUNT = 1e-3, 1e-6  # in place of 0 in an initial guess


def _miss(circuit: ParallelDiodes) -> Array:
    """Atay and Eminoglu's Eq. 19, cleared of fractions and of its root with a negative shunt."""
    r_series, g_shunt = circuit.r_series, circuit.g_shunt
    g_diodes = circuit._replace(g_shunt=jnp.zeros(())).tangent(r_series)[1]
    return r_series * g_shunt * jnp.abs(g_shunt) - g_diodes * (1 - r_series * g_shunt)


def atay(sheet: ScaledDatasheet) -> MethodResult:
    """Atay and Eminoglu 2019, Eqs. 19, 21 and 22. Their Eq. 23 misprints Eq. 19.

    They solve by Newton's method from a guess. The same root is bracketed here, and needs none.
    """
    return conditions.solve_fifth_condition(sheet, _miss)


def _sera_circuit(b: Array, r_series: Array, g_shunt: Array) -> ParallelDiodes:
    """Sera, Teodorescu and Rodriguez 2007 neglect the diode's current at short circuit."""
    return conditions.through_open_circuit([1 - (1 - r_series) * g_shunt], [b], r_series, g_shunt)


def _sera_misses(sheet: ScaledDatasheet, logs: Array) -> Array:
    """How far their circuit is from conditions 3 and 4, and in logarithms from the fifth."""
    b, r_series, g_shunt = jnp.exp(logs)
    output, g_junction = _sera_circuit(b, r_series, g_shunt).tangent(sheet.junction(r_series))
    factor = (1 - (1 - r_series) * g_shunt) * b * (1 - r_series * g_shunt)
    fifth = jnp.log(factor) + b * (r_series - 1) - logs[1] - 2 * logs[2]
    return jnp.array([output - sheet.i_mp, g_junction - sheet.g_junction(r_series), fifth])


def _sera_result(sheet: ScaledDatasheet, logs: Array) -> MethodResult:
    solved = jnp.max(jnp.abs(_sera_misses(sheet, logs))) < _SETTLED
    return MethodResult(_sera_circuit(*jnp.exp(logs)), solved)


def _initial_guess(circuit: ParallelDiodes) -> Array:
    """The circuit's `logs`, but with the shunt roughly as the convention wants it."""
    b = circuit.diodes[0].inv_nNsVth
    r_series = jnp.where(circuit.r_series > 0, circuit.r_series, _SMALL_R_SERIES)
    log_g_shunt = (jnp.log(b / r_series) + b * (r_series - 1)) / 2
    return jnp.array([jnp.log(b), jnp.log(r_series), log_g_shunt])


def _newton(sheet: ScaledDatasheet, guess: Array) -> MethodResult:
    def advance(_: Array, logs: Array) -> Array:
        misses, jacobian = _sera_misses(sheet, logs), jax.jacfwd(_sera_misses, 1)(sheet, logs)
        step = jnp.array(solve_linear([[*jacobian[k], misses[k]] for k in range(3)]))
        return logs - step / jnp.maximum(jnp.max(jnp.abs(step)), 1)

    return _sera_result(sheet, lax.fori_loop(0, _NEWTON_STEPS, advance, guess))


def sera(sheet: ScaledDatasheet) -> MethodResult:
    """Sera's equations, from the nearby root of Atay and Eminoglu's."""
    circuit = atay(sheet).circuit
    guess = _initial_guess(circuit)
    return _newton(sheet, guess.at[2].set(jnp.fmax(guess[2], jnp.log(circuit.g_shunt))))


def hejri(sheet: ScaledDatasheet) -> MethodResult:
    """Sera's equations by Newton's method. The four-parameter circuit stands in for his guess."""
    return _newton(sheet, _initial_guess(four_parameter(sheet).circuit))


def gauss_seidel(sheet: ScaledDatasheet) -> MethodResult:
    """Sera's equations in turn: condition 3 for b, 4 for `r_series` and 5 for `g_shunt`."""
    v, i = sheet.v_mp, sheet.i_mp

    def running(carry: tuple[Array, Array, Array]) -> Array:
        _, change, count = carry
        return (change > _SETTLED / 1e3) & (count < _MOST_SWEEPS)

    def sweep(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, count = carry
        _, r_series, g_shunt = before
        forward, junction = 1 - (1 - r_series) * g_shunt, sheet.junction(r_series)
        b = jnp.log((1 - i - (junction - r_series) * g_shunt) / forward) / (junction - 1)
        share = (sheet.g_junction(r_series) - g_shunt) / (forward * b)
        r_series = jnp.maximum((1 - v + jnp.log(share) / b) / i, r_series / 2)
        g_diode = forward * b * jnp.exp(b * (r_series - 1))
        after = jnp.array([b, r_series, jnp.sqrt(g_diode / (r_series * (1 + g_diode / g_shunt)))])
        return after, jnp.max(jnp.abs(after / before - 1)), count + 1

    guess = jnp.array([1.0, sheet.max_r_series / 2, _SMALL_G_SHUNT])
    last, _, _ = lax.while_loop(running, sweep, (guess, jnp.ones(()), jnp.array(0)))
    return _sera_result(sheet, jnp.log(last))


def hejri_ddm(sheet: ScaledDatasheet) -> MethodResult:
    """Hejri et al. 2014: idealities 1 and 2, which leaves one root in the series resistance."""
    inv_nNsVths = sheet.inv_nNsVth(1), sheet.inv_nNsVth(2)

    def miss(r_series: Array) -> Array:
        return _miss(conditions.through_key_points(sheet, inv_nNsVths, r_series))

    # The system is singular at the largest series resistance, so take the first crossing.
    grid = jnp.arange(_GRID_POINTS) / _GRID_POINTS * sheet.max_r_series
    above = jnp.argmax(jax.vmap(miss)(grid) > 0).clip(1)
    r_series, solved = find_root(miss, grid[above - 1], grid[above])
    return MethodResult(conditions.through_key_points(sheet, inv_nNsVths, r_series), solved)
