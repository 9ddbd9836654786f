"""Chains, alternations and memetic searches, built from parts that have only `init` and `step`."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from pvjax.errors import InputError
from pvjax.optimize.bounded_problem import least_squares
from pvjax.optimize.compose import Alternate, Chain, Memetic
from pvjax.optimize.driver import begin, minimize
from pvjax.optimize.keys import key_from
from pvjax.optimize.operators import anywhere
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.optimize.protocol import Search
from pvjax.optimize.searches.differential.de import DifferentialEvolution
from tests.optimize.stepping import unoptimized_jit

pytestmark = pytest.mark.usefixtures("x64")
MEMBERS = 6


def valley(x):
    return jnp.array([10 * (x[1] - x[0] ** 2), 0.8 - x[0], x[2] - 0.3])


def bounded(residuals=valley):
    return least_squares(residuals, jnp.zeros(3), jnp.ones(3))


@dataclass(frozen=True)
class Wander:
    """Forgets its members at every step, and notes what it was shown."""

    def init(self, key, state, problem):
        notes = {"began": state.evals, "x": state.x, "f": state.f, "best": state.best_f}
        return state._replace(extra=notes | {"steps": 0, "progress": jnp.full(8, -1.0)})

    def step(self, key, state, problem):
        steps = state.extra["steps"]
        progress = state.extra["progress"].at[steps].set(problem.progress(state))
        state, x, f = problem.evaluate(state, anywhere(key, problem, (len(state.x),)))
        notes = state.extra | {"steps": steps + 1, "progress": progress}
        return state._replace(x=x, f=f, extra=notes)


@dataclass(frozen=True, kw_only=True)
class Overshoot(Search):
    def step(self, key, state, problem):
        state, x, _ = problem.evaluate(state, jnp.full(3, 1.25))
        return state._replace(extra=x)

    def init(self, key, state, problem):
        return state._replace(extra=jnp.zeros(3))


def states(search, budget, on=None, bound_rule=None):
    state, problem = begin(search, key_from(0), on or bounded(), MEMBERS, budget, bound_rule)
    step, seen = unoptimized_jit(lambda key, state: search.step(key, state, problem)), [state]
    while seen[-1].evals < budget:
        seen.append(step(key_from(len(seen)), seen[-1]))
    return seen


def losses(x):
    return np.sqrt(np.mean(np.square(valley(np.asarray(x).T)), axis=0))


def test_a_chain_splits_the_budget_and_hands_on_an_evaluated_population_with_the_best():
    last = states(Chain(searches=(Wander(), Wander()), shares=(2, 1)), MEMBERS + 60)[-1]
    first, second = last.extra.extras
    assert (first["began"], second["began"], last.evals) == (6, 46, 66)
    np.testing.assert_allclose(first["progress"][:7], np.arange(7) * 6 / 40)
    np.testing.assert_allclose(second["progress"][:5], [0, 0.3, 0.6, 0.9, -1])
    np.testing.assert_allclose(second["f"], losses(second["x"]))
    assert second["f"].min() == second["best"]


def test_a_chain_in_a_chain_splits_its_own_share():
    inner = Chain(searches=(Wander(), Wander()), shares=(1, 3))
    last = states(Chain(searches=(Wander(), inner)), MEMBERS + 80)[-1]
    assert [notes["began"] for notes in last.extra.extras[1].extras] == [46, 56]


def test_a_batch_does_not_run_the_stages_that_are_not_due():
    calls = []

    class Counted(Wander):
        def step(self, key, state, problem):
            jax.debug.callback(lambda _: calls.append(1), state.best_f)
            return super().step(key, state, problem)

    chain = Chain(searches=(Wander(), Counted()), shares=(9, 1))
    jax.vmap(lambda seed: minimize(chain, key_from(seed), bounded(), 6, 126))(jnp.arange(3))
    jax.effects_barrier()
    assert len(calls) == 3 * 2


def test_alternating_parts_take_turns_and_keep_their_own_memory():
    last = states(Alternate(searches=(Wander(), Wander())), MEMBERS + 30)[-1]
    first, second = last.extra.extras
    np.testing.assert_allclose(first["progress"][:4], [0, 0.4, 0.8, -1])
    np.testing.assert_allclose(second["progress"][:3], [0.2, 0.6, -1])
    np.testing.assert_allclose(last.f, losses(last.x))


@pytest.mark.parametrize(("forced", "expected"), [(None, [1, 0.75]), ("reflect", [0.75, 0.75])])
@pytest.mark.parametrize("combine", [Chain, Alternate])
def test_each_part_has_its_own_bound_rule_unless_one_is_forced(combine, forced, expected):
    search = combine(searches=(Overshoot(), Overshoot(bound_rule="reflect")))
    last = states(search, MEMBERS + 2, bound_rule=forced)[-1]
    assert [x[0] for x in last.extra.extras] == expected


# Two steps bring the count to 18. Then each of two members costs up to three steps of 1 + 3,
# and one for its loss.
@pytest.mark.parametrize(("budget", "spent", "steps"), [(21, 20, 0), (39, 36, 4), (50, 44, 6)])
def test_a_polish_is_charged_for_every_point_and_jacobian(budget, spent, steps):
    plain, jacobians = bounded(), []

    def quadratic(x):
        jax.debug.callback(jacobians.append, x)
        return plain.quadratic(x)

    search = Memetic(search=Wander(), members=2, every=2, steps=3)
    seen = states(search, budget, plain._replace(quadratic=quadratic))
    jax.effects_barrier()
    assert [state.evals for state in seen] == [6, 12, spent, budget]
    assert len(jacobians) == steps
    np.testing.assert_allclose(seen[2].f, losses(seen[2].x))
    np.testing.assert_allclose(seen[-1].best_f, losses(seen[-1].best_x))


def test_nested_parts_spend_any_budget_exactly_and_the_polish_finds_the_optimum():
    inner = Alternate(searches=(DifferentialEvolution(), Memetic(search=Wander(), every=2)))
    search = Chain(searches=(Wander(), inner, Wander()))
    budgets = np.array([6, 7, 8, 9, 50, 77, 601])
    run = jax.vmap(lambda budget: minimize(search, key_from(1), bounded(), MEMBERS, budget))
    result = unoptimized_jit(run)(budgets)
    np.testing.assert_array_equal(result.evaluations, budgets)
    np.testing.assert_allclose(result.loss, losses(result.x), atol=1e-15)
    np.testing.assert_allclose(result.x[-1], [0.8, 0.64, 0.3], atol=1e-9)


def test_equal_compositions_hash_alike_and_take_their_sizes_from_their_parts():
    parts = [Wander(), DifferentialEvolution(population=50)]
    chain = Chain(searches=parts, shares=[1, 2])
    assert len({chain, Chain(searches=tuple(parts), shares=(1.0, 2.0))}) == 1
    assert (chain.population, chain.least_population(5)) == (50, 4)
    assert Memetic(search=chain, members=7).least_population(5) == 7
    assert Alternate(searches=[Wander()]).population == 30


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Chain(searches=()), "at least one search"),
        (lambda: Chain(searches=(Wander(),), shares=(1, 2)), "one for each search"),
        (lambda: Chain(searches=(Wander(),), shares=(np.nan,)), "positive"),
        (lambda: Chain(searches=(Wander(),), shares=0.5), "positive"),
        (lambda: Alternate(searches=(Wander,)), r"write Wander\(\)"),
        (lambda: Alternate(searches=(3,)), "init and step"),
        (lambda: Chain(searches=(LevenbergMarquardt(),)), "is a polish"),
        (lambda: Memetic(search=Wander(), polish=DifferentialEvolution()), "is a search"),
        (lambda: Memetic(search=Wander(), every=0), "every must be"),
        (lambda: Memetic(search=Wander(), steps=2.5), "steps must be"),
    ],
)
def test_a_bad_composition_names_its_fault(build, message):
    with pytest.raises(InputError, match=message):
        build()
