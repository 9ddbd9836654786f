"""Searches over three parameters, with the others derived from the datasheet.

A datasheet leaves many exact solutions, so where a search stops among them depends on its seed.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.datasheet.solve.conditions import Sheet, Solution, open_at_one, through
from pvjax.numerics.roots import find_minimum
from pvjax.optimize.bounded_problem import least_squares
from pvjax.optimize.catalogue import least_population
from pvjax.optimize.driver import begin
from pvjax.optimize.protocol import DEFAULT_POPULATION, Optimizer, State

# Wu and Shang 2020, section 5: both idealities and the series resistance [ohm].
WU_LOW, WU_HIGH = (0.5, 2.0, 0.01), (2.0, 4.0, 3.0)
_WU_GENERATIONS, _GENERATIONS = 1000, 300
_REJECTED = 10.0  # their Eq. 24. The violation is added, so that a search can find its way in
_ENOUGH, _NEAR_ENOUGH = 1e-10, 1e-6
_PARK_TOLERANCE, _MOST_CYCLES = 1e-8, 500


def _search(
    sheet: Sheet,
    search: Optimizer,
    misses: Callable[[Array], Array],
    box: tuple[Array, Array],
    generations: int = _GENERATIONS,
    enough: float = _ENOUGH,
) -> Array:
    """The point in `box` whose misses have the least root mean square. Stops at `enough`."""
    low, high = box
    surface = least_squares(lambda x: misses(low + x * (high - low)), jnp.zeros(3), jnp.ones(3))
    population = max(getattr(search, "population", DEFAULT_POPULATION), least_population(search, 3))
    budget = population * generations
    k_begin, k_steps = random.split(random.key(sheet.seed, impl="threefry2x32"))
    state, problem = begin(search, k_begin, surface, population, budget)

    def running(carry: tuple[State, Array]) -> Array:
        state, steps = carry
        return (state.best_f > enough) & (state.evals < budget) & (steps < budget)

    def advance(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, steps = carry
        return search.step(random.fold_in(k_steps, steps), state, problem), steps + 1

    state, _ = lax.while_loop(running, advance, (state, jnp.array(0)))
    return low + state.best_x * (high - low)


def _if_physical(network: ParallelDiodes, misses: Array) -> Array:
    forwards = [d.saturation * jnp.exp(d.inv_nNsVth) for d in network.diodes]
    least = jnp.min(jnp.array([network.g_shunt, *forwards]))
    return jnp.where(least < 0, _REJECTED + jnp.log1p(-least), misses)


def _slope_miss(sheet: Sheet, network: ParallelDiodes) -> Array:
    """Imp / Vmp + dI/dV at the knee."""
    conductance = network.tangent(sheet.junction(network.r_series))[1]
    return sheet.i_mp / sheet.v_mp - conductance / (1 + network.r_series * conductance)


def wu_point(sheet: Sheet, x: Array) -> Solution:
    """Wu and Shang's Eqs. 9 and 13 to 21, at two idealities and a series resistance [ohm].

    Their Eq. 17 gives the shunt, although it is printed with Rs on the left.
    """
    ratio = sheet.kelvin**0.4 / 3.77
    first, second, series = sheet.slope(x[0]), sheet.slope(x[1]), x[2] * sheet.amperes / sheet.volts
    saturation = 1 / (jnp.expm1(first) + ratio * jnp.expm1(second))
    diodes = Diode(saturation, first), Diode(ratio * saturation, second)
    network, junction = (
        ParallelDiodes(jnp.ones(()), series, jnp.zeros(()), diodes),
        sheet.junction(series),
    )
    network = network._replace(g_shunt=(network.tangent(junction)[0] - sheet.i_mp) / junction)
    miss = jnp.abs(_slope_miss(sheet, network))
    return Solution(network, True, {"loss": miss * sheet.amperes / sheet.volts, "miss": miss})


def wu(sheet: Sheet, search: Optimizer) -> Solution:
    """Their search, and then Newton's method on the series resistance if that does better.

    The solutions form a surface. A population spreads over it, and gains the last digits slowly.
    """

    def misses(x: Array) -> Array:
        network = wu_point(sheet, x).network
        return _if_physical(network, _slope_miss(sheet, network)[None])

    def sharpen(_: Array, x: Array) -> Array:
        miss, rate = jax.jvp(misses, (x,), (jnp.array([0.0, 0.0, 1.0]),))
        moved = jnp.clip(x.at[2].add(-miss[0] / rate[0]), *box)
        return jnp.where(jnp.abs(misses(moved)) < jnp.abs(miss), moved, x)

    box = jnp.array(WU_LOW), jnp.array(WU_HIGH)
    found = _search(sheet, search, misses, box, _WU_GENERATIONS, _NEAR_ENOUGH)
    return wu_point(sheet, lax.fori_loop(0, 3, sharpen, found))


def de_chin(sheet: Sheet, search: Optimizer) -> Solution:
    """Both idealities and the series resistance; the other four meet the datasheet exactly.

    Chin, Salam and Ishaque's own fourth relation is not known. With the level of power in its
    place any physical point will do, unless there is a measured curve to follow.
    """
    trace = sheet.trace

    def circuit(x: Array) -> ParallelDiodes:
        return through(sheet, (sheet.slope(x[0]), sheet.slope(x[1])), x[2] * sheet.most_series)

    def misses(x: Array) -> Array:
        network = circuit(x)
        if trace is None:
            return _if_physical(network, jnp.zeros(1))
        output, conductance = network.tangent(trace.voltage + trace.current * network.r_series)
        errors = (output - trace.current) / (1 + network.r_series * conductance)
        return _if_physical(network, errors * jnp.sqrt(trace.weight * len(errors)))

    box = jnp.array([*WU_LOW[:2], 0.0]), jnp.array([*WU_HIGH[:2], 1.0])
    return Solution(circuit(_search(sheet, search, misses, box)))


def _through_the_ends(sheet: Sheet, x: Array) -> ParallelDiodes:
    """From shares of the largest series resistance and shunt conductance, and an ideality."""
    series, shunt = x[0] * sheet.most_series, x[1] * (1 - sheet.i_mp) / sheet.v_mp
    slope = sheet.slope(x[2])
    forward = (1 - (1 - series) * shunt) / -jnp.expm1(slope * (series - 1))
    return open_at_one([forward], (slope,), series, shunt)


def _knee_misses(sheet: Sheet, x: Array) -> Array:
    """The error in the current at Vmp, and dP/dV there."""
    network = _through_the_ends(sheet, x)
    current = network.tangent(sheet.junction(network.r_series))[0] - sheet.i_mp
    return jnp.array([current, sheet.v_mp * _slope_miss(sheet, network)])


def _at_the_knee(sheet: Sheet, x: Array) -> Solution:
    miss = jnp.linalg.norm(_knee_misses(sheet, x))
    return Solution(_through_the_ends(sheet, x), True, {"loss": miss * sheet.amperes, "miss": miss})


def reduced(sheet: Sheet, search: Optimizer) -> Solution:
    """Both resistances and the ideality, in Park and Choi's box and by their cost."""
    box = jnp.array([0.0, 0.0, 0.8]), jnp.array([1.0, 1.0, 2.0])
    return _at_the_knee(sheet, _search(sheet, search, lambda x: _knee_misses(sheet, x), box))


def ps_park(sheet: Sheet) -> Solution:
    """Park and Choi 2015: a line search along each axis, then one along the net move."""
    low, high = jnp.array([0.0, 0.0, 0.1]), jnp.array([1.0, 1.0, 2.0])
    Carry = tuple[Array, Array, Array]

    def cost(x: Array) -> Array:
        return jnp.sum((sheet.amperes * _knee_misses(sheet, x)) ** 2)

    def cycle(carry: Carry) -> Carry:
        start, _, count = carry

        def line(axis: Array, x: Array) -> Array:
            way = jnp.where(axis < 3, jnp.arange(3) == axis, x - start)
            walls = jnp.where(way == 0, jnp.nan, (jnp.array([low, high]) - x) / way)
            ends = jnp.nanmax(walls.min(axis=0)), jnp.nanmin(walls.max(axis=0))
            moved = x + find_minimum(lambda t: cost(x + t * way), *ends) * way
            return jnp.where(cost(moved) < cost(x), moved, x)

        x = lax.fori_loop(0, 4, line, start)
        return x, jnp.maximum(cost(start) - cost(x), jnp.sum((x - start) ** 2)), count + 1

    x, _, _ = lax.while_loop(
        lambda carry: (carry[1] > _PARK_TOLERANCE) & (carry[2] < _MOST_CYCLES),
        cycle,
        (jnp.array([0.0, 0.0, 1.0]), jnp.ones(()), jnp.array(0)),
    )
    return _at_the_knee(sheet, x)
