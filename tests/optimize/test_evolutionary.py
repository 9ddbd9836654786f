"""What sets each of the evolutionary searches apart."""

import jax.numpy as jnp
import numpy as np
import pytest

from pvjax.optimize.searches.evolutionary.ais import ClonalSelection
from pvjax.optimize.searches.evolutionary.bbo import Biogeography
from pvjax.optimize.searches.evolutionary.bmo import BirdMating, SimpleBirdMating
from pvjax.optimize.searches.evolutionary.ga import Genetic
from tests.optimize.stepping import scattered, stepped

pytestmark = pytest.mark.usefixtures("x64")


def poor(point):
    return 1000 + jnp.sum(point)


def tournament_odds(f):
    return (2 * (len(f) - f) + 1) / len(f) ** 2


def test_ga_picks_parents_by_tournament():
    x, f = scattered(5, 1)
    children = stepped(Genetic(crossover=0.0, mutation=0.0), x, f, runs=2000).x[:, 1:]  # no elite
    np.testing.assert_allclose(np.mean(children == x.T, axis=(0, 1)), tournament_odds(f), atol=0.02)


def test_ga_blends_half_the_distance_beyond_the_parents():
    children = stepped(Genetic(mutation=0.0), np.array([[0.0], [1]]), [1, 1], runs=2000).x
    np.testing.assert_allclose([children.min(), children.max()], [-0.5, 1.5], atol=0.02)


def test_aga_spares_good_parents_from_mutation():
    x, f = scattered(5, 20)
    search = Genetic(rates="adaptive", crossover=0.0, mutation=0.5)
    children = stepped(search, x, f, runs=1000).x[:, 1:]
    mutated = ~np.any(children[:, :, None] == x, axis=2)
    rates = np.clip(0.5 * (f - 1) / (f.mean() - 1), 0.005, 0.5)
    assert mutated.mean() == pytest.approx(tournament_odds(f) @ rates, abs=0.01)


@pytest.mark.parametrize(("search", "elites"), [(Genetic(), [1]), (Biogeography(), [1, 2])])
def test_only_the_elites_outlive_their_generation(search, elites):
    state = stepped(search, *scattered(10, 3), loss=poor)
    assert sorted(state.f[state.f < 100]) == elites


def test_members_stay_where_the_budget_leaves_no_child():
    x, f = scattered(10, 3)
    state = stepped(Biogeography(elites=0), x, f, budget=4)
    np.testing.assert_array_equal(state.f[0], [0, 0, 0, 0, *f[4:]])
    np.testing.assert_array_equal(state.x[0, 4:], x[4:])


def test_bbo_migrates_from_good_habitats_to_poor_ones():
    x, f = scattered(5, 4)
    new = stepped(Biogeography(mutation=0.0, elites=0), x, f, runs=2000).x
    immigration, emigration = f / 6, (6 - f) / np.sum(6 - f)
    expected = np.outer(immigration, emigration) + np.diag(1 - immigration)
    np.testing.assert_allclose(np.mean(new[:, :, None] == x, axis=(0, 3)), expected, atol=0.02)


def test_ais_mutates_good_antibodies_gently_and_replaces_the_worst():
    x, f = scattered(10, 2)
    moves = stepped(ClonalSelection(newcomers=0.0), x, f, runs=1000).x - x
    good = f <= 5
    expected = 200 * np.exp(-5 * (10 - f[good]) / 9)
    np.testing.assert_allclose(moves[:, good].std(axis=(0, 2)), expected, rtol=0.06)
    state = stepped(ClonalSelection(newcomers=0.2), x, f, loss=poor)
    np.testing.assert_array_equal(state.f[0] != f, f > 8)


def test_sbmo_breeds_each_rank_in_its_own_way():
    x, f = scattered(20, 2)
    x[f <= 2] = 5.0  # the two females
    broods = stepped(SimpleBirdMating(), x, f, runs=1000).x
    lone = broods[:, f <= 2] / 5 - 1
    assert np.mean(lone == 0) == pytest.approx(0.5, abs=0.03)
    assert 0.07 < np.abs(lone).max() <= 0.1
    way = np.mean((broods - x)[:, f > 2] / (5 - x[f > 2]), axis=(0, 2))
    np.testing.assert_allclose(way, np.where(f[f > 2] <= 16, 0.5, 1), atol=0.04)


def test_bmo_gives_each_rank_its_number_of_mates():
    f = scattered(20, 2)[1]
    x = np.where(f <= 2, 1.0, 0.0)[:, None] * np.ones(2)  # females at 1, males at 0
    broods = stepped(BirdMating(mutation=0.0), x, f, runs=1000).x
    way = np.mean(broods - x, axis=(0, 2))[np.argsort(f)] / (2.5 / 2)
    np.testing.assert_allclose(way[:18], [0, -3] + [1] * 10 + [3] * 6, atol=0.1)
