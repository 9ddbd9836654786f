"""What sets the swarm, particle and annealing searches apart, beyond the equations of a step."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

from pvjax.optimize.keys import key_from
from pvjax.optimize.searches import families
from pvjax.optimize.searches.annealing.sa import Annealing
from pvjax.optimize.searches.particle.cluster import ClusteredSwarms, dominant_centre
from pvjax.optimize.searches.particle.cpso import ChaoticSwarm
from pvjax.optimize.searches.particle.mpso import MutatingSwarm
from pvjax.optimize.searches.particle.pso import LI_SWARM
from pvjax.optimize.searches.swarm.aha import Hummingbirds
from pvjax.optimize.searches.swarm.cat import appeal
from pvjax.optimize.searches.swarm.poa import Pelicans
from pvjax.optimize.selection import Bests
from tests.optimize.stepping import scattered, stepped

pytestmark = pytest.mark.usefixtures("x64")

SEARCHES = {
    entry.name: entry.search
    for family in ("swarm", "particle", "annealing")
    for entry in families()[family]
    if entry.alias_of is None and entry.name not in ("pso_ldw", "vcpso", "tviwac")  # as pso
}


@pytest.mark.parametrize("name", SEARCHES)
def test_it_runs_at_its_least_size_on_a_plateau_beside_a_hole(name):
    search = SEARCHES[name]
    x = np.linspace(0, 1e-6, search.least_population(1))[:, None]

    def loss(point):
        return jnp.where(point[0] > 0.7e-6, jnp.inf, 1.0)

    state = stepped(search, x, loss(x.T), runs=8, steps=60, box=(0, 1e-6), loss=loss)
    inside = (state.x[..., 0] >= 0) & (state.x[..., 0] <= 1e-6)
    assert np.all(np.isfinite(state.x))
    assert np.all(inside) or search.bound_rule == "skip"
    np.testing.assert_array_equal(state.f, np.where(inside, loss(state.x.T).T, np.inf))
    assert np.all(state.evals >= 30)


@pytest.mark.parametrize(
    ("dimensions", "shares"), [(1, [1]), (2, [1, 2]), (3, [1, 1, 1]), (5, [3, 1, 1, 1, 3])]
)
def test_hummingbirds_fly_along_one_some_or_all_axes_equally_often(dimensions, shares):
    axes = np.asarray(Hummingbirds().draw(key_from(0), 3600, dimensions).axes)
    counts = np.bincount(axes.sum(axis=1), minlength=dimensions + 1)
    assert counts[0] == 0
    np.testing.assert_allclose(counts[1:] / 3600, np.divide(shares, sum(shares)), atol=0.03)
    assert dimensions == 1 or chisquare(axes.sum(axis=0)).pvalue > 1e-3


def test_pelicans_accept_ties():
    x, _ = scattered(6, 3)
    assert np.all(stepped(Pelicans(), x, np.zeros(6)).x != x)


@pytest.mark.parametrize(
    ("losses", "weights"),
    [
        ([1, 4, 3], [3, 0, 1]),
        ([1, np.inf, 3], [2, 0, 0]),
        ([2, np.inf, 2], [1, 0, 1]),
        ([np.inf, np.inf], [1, 1]),
    ],
)
def test_a_cat_prefers_low_losses_and_shuns_infinite_ones(losses, weights):
    np.testing.assert_array_equal(appeal(jnp.array(losses, float)), weights)


def test_lis_particles_start_at_speeds_that_ignore_the_box():
    speeds = stepped(LI_SWARM, *scattered(200, 2), steps=0).extra.velocity
    assert 0 <= speeds.min() < 0.01
    assert 0.29 < speeds.max() < 0.3


def test_mutants_widen_only_when_more_than_two_succeed():
    # The swarm rests on one point of a slope, so each mutant succeeds with even odds.
    x = np.zeros((4, 1))
    state = stepped(MutatingSwarm(), x, np.zeros(4), runs=2000, loss=lambda point: point[0])
    widths = [0.1 * 0.85, 0.1, 0.1 / 0.85]
    shares = np.isclose(state.extra.width[:, None], widths).mean(axis=0)
    np.testing.assert_allclose(shares, np.array([1 + 5, 10, 10 + 5 + 1]) / 32, atol=0.04)
    assert np.all(state.evals == 4 + 5)


def test_a_stalled_swarm_waits_while_its_worst_particle_takes_the_best_of_an_orbit():
    x, f = scattered(3, 1)
    z, orbit = x[f.argmin(), 0], []
    for _ in x:
        orbit.append(z := 4 * z * (1 - z))
    state = stepped(ChaoticSwarm(patience=0), x, f, box=(0, 1), loss=lambda point: point[0])
    worst = f == f.max()
    np.testing.assert_array_equal(state.x[0, ~worst], x[~worst])
    np.testing.assert_allclose(state.x[0, worst], min(orbit), atol=0.02)
    assert state.evals == 3


@pytest.mark.parametrize(("steps", "waited"), [(5, 5), (6, 0)])
def test_a_stall_takes_five_fruitless_flights_and_then_starts_over(steps, waited):
    x, _ = scattered(3, 1)
    assert stepped(ChaoticSwarm(), x, np.zeros(3), steps=steps).extra.steps == waited


def test_clustered_swarms_never_hear_of_each_other():
    # Each swarm rests on a point of its own, and would stir only if drawn to another's.
    x = np.tile([[1.0], [2.0], [3.0]], (2, 1))
    state = stepped(ClusteredSwarms(swarms=3), x, x[:, 0], steps=3, loss=lambda point: point[0])
    np.testing.assert_array_equal(state.x[0], x)
    assert state.evals == 3 * (6 + 1)


def test_the_dominant_cluster_leaves_out_poor_fits_and_a_lone_good_one():
    x = jnp.array([[9, 5], [1.0, 5], [1.1, 5], [1.5, 5], [1.3, 5], [1.4, 5]])
    centre = dominant_centre(Bests(x, jnp.array([0, 1, 1, 1, 8, jnp.inf])))
    np.testing.assert_allclose(centre, [1.2, 5])


def test_a_chain_at_one_temperature_samples_the_boltzmann_distribution():
    search = Annealing(temperature=2, final_temperature=2, reach=0.03, final_reach=0.03)
    x = np.zeros((20, 1))
    state = stepped(search, x, np.ones(20), runs=2000, steps=10, loss=lambda x: 1 + abs(x[0]))
    # The density exp(-|x| / T) has a mean |x| of T.
    assert np.abs(state.extra.x).mean() == pytest.approx(2, rel=0.1)


def test_a_restarting_chain_stays_by_the_best_point_where_another_wanders():
    def distance(restart):
        search = Annealing(reach=0.005, final_reach=0.005, restart=restart)
        return np.abs(stepped(search, np.zeros((1, 1)), [0], runs=20, steps=50).extra.x).max()

    assert distance(restart=True) <= 1 < distance(restart=False)
