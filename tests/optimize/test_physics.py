"""What sets each of the searches named after physics apart."""

import jax.numpy as jnp
import numpy as np
import pytest

from pvjax.optimize.operators import logistic, shortfall
from pvjax.optimize.searches.physics.coa import Chaos
from pvjax.optimize.searches.physics.efo import ElectromagneticField
from pvjax.optimize.searches.physics.em import Electromagnetism, headings
from pvjax.optimize.searches.physics.gsa import Gravity
from pvjax.optimize.searches.physics.wsa import Superposition
from tests.optimize.stepping import scattered, stepped

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    ("f", "expected"),
    [([3, 1, np.inf, 5], [0.5, 0, 1, 1]), ([2, 2], [0, 0]), ([np.inf, np.inf], [1, 1])],
)
def test_shortfall_is_always_a_share(f, expected):
    np.testing.assert_array_equal(shortfall(jnp.array(f, float)), expected)


def test_the_logistic_map_escapes_from_a_half():
    assert logistic(logistic(jnp.array(0.5))) > 0


def test_gsa_is_pulled_by_the_heaviest_agents_alone():
    x, f = scattered(6, 2)
    state = stepped(Gravity(decay=8.0), x, f, runs=4000, budget=60, spent=24)  # iteration 5 of 10
    mass, expected = (6 - f) / np.sum(6 - f), np.zeros_like(x)
    for i in range(6):
        for k in set(np.flatnonzero(f <= 3)) - {i}:
            expected[i] += 0.5 * mass[k] * (x[k] - x[i]) / np.linalg.norm(x[k] - x[i])
    np.testing.assert_allclose(state.extra.mean(axis=0) / (100 * np.exp(-4)), expected, atol=0.007)
    np.testing.assert_allclose(state.x, x + state.extra)


def test_em_heads_along_the_coulomb_force():
    x, f = scattered(6, 3)
    charge, force = np.exp(-3 * (f - 1) / np.sum(f - 1)), np.zeros_like(x)
    for i in range(6):
        for k in set(range(6)) - {i}:
            pull = charge[i] * charge[k] * (x[k] - x[i]) / np.sum((x[k] - x[i]) ** 2)
            force[i] += pull if f[k] < f[i] else -pull
    expected = force / np.linalg.norm(force, axis=1, keepdims=True)
    np.testing.assert_allclose(headings(jnp.asarray(x), jnp.asarray(f)), expected)


def test_em_leaves_an_axis_at_its_first_success():
    x, f = scattered(6, 3)
    state = stepped(Electromagnetism(), x, f, runs=8, loss=lambda p: jnp.sum(p) - 10)
    # The first try succeeds, since any loss beats 1. Downhill takes one try, and uphill all ten.
    downhill = np.sum(state.x[:, f.argmin(), 1:] < x[f.argmin(), 1:], axis=1)
    assert len(set(downhill)) > 1
    np.testing.assert_array_equal(state.evals, 5 + 1 + downhill + 10 * (2 - downhill))


def test_efo_replaces_its_worst_member_one_at_a_time():
    x, f = scattered(10, 2)
    state = stepped(ElectromagneticField(), x, f, loss=lambda p: jnp.asarray(4.5))
    np.testing.assert_array_equal(state.f[0], np.minimum(f, 4.5))


def test_efo_builds_a_particle_from_its_three_fields():
    f = scattered(20, 1)[1]
    x = np.select([f <= 2, f <= 10], [3.0, 1.0], -4.0)[:, None]
    search = ElectromagneticField(mutation=0.0)
    new = stepped(search, x, f, runs=4000, budget=1).x[:, f.argmax(), 0]
    assert np.mean(new == 3) == pytest.approx(0.85, abs=0.02)
    force = (new[new != 3] - 1) / (1.618034 * (3 - 1) + (1 + 4))
    np.testing.assert_allclose(np.quantile(force, [0, 0.5, 1]), [0, 0.5, 1], atol=0.05)


@pytest.mark.parametrize("normalize", [False, True])
def test_wsa_steps_towards_the_weighted_sum(normalize):
    x, f = scattered(10, 3)
    state = stepped(Superposition(normalize=normalize, shrinking=1.0), x, f)
    target = f**-0.8 @ x / (np.sum(f**-0.8) if normalize else 1)
    stride = 0.035 * (1 - 0.001 * np.exp(2))
    np.testing.assert_allclose(state.x[0], x + stride * np.sign(target - x) * x)


def test_coa_spreads_its_maps_over_the_box_and_then_over_a_window():
    x, f = scattered(4, 2)
    early = stepped(Chaos(), x, f, budget=100)
    np.testing.assert_allclose(early.x, -100 + 200 * early.extra)
    halfway = stepped(Chaos(), x, f, budget=100, spent=60)
    np.testing.assert_allclose(halfway.x, x + np.sqrt(0.5e-3) * 200 * (halfway.extra - 0.5))
