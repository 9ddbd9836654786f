"""What the device makes of a curve's points, against NumPy on the host."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import pvjax
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import noise as noise_of
from pvjax.fitting.prepare.selection import select
from pvjax.fitting.prepare.staging import StagedPoints, stage_selected
from pvjax.fitting.solve.covariance import _running_sums
from pvjax.fitting.survey import survey
from pvjax.runtime.compiler import COMPILING
from pvjax.runtime.transfer import BLOCK_SIZE, host_array
from tests.fitting.devices import FIVE, VOC, exact, noise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def odd_curves(count, seed):
    """Sweeps of many lengths and ranges, most with one of the things that a tracer may do."""
    rng, voltages, currents = np.random.default_rng(seed), [], []
    for k in range(count):
        length = rng.choice([0, 1, 2, 30, 96, 97, 185, 384, 385, 700])
        v = np.linspace(rng.choice([0, -5, 3]), VOC * rng.choice([0.7, 1, 1.15]), length)
        i = exact(v, photocurrent=rng.choice([9.1, 9.1, 0.01, 0])) + rng.normal(0, 0.004, length)
        order, place = rng.permutation(length), rng.integers(0, length or 1, min(length, 2))
        match k % 9:
            case 0:
                v, i = v[order], i[order]
            case 1:
                v, i = v[::-1], i[::-1]
            case 2:
                i = np.maximum(i, rng.choice([0, -2]))
            case 3:
                (v, i)[k % 2][place] = rng.choice([np.nan, -np.nan, np.inf, 9.9e37, -9.9e37])
            case 4:
                v = np.round(v)
        voltages.append(v)
        currents.append(i)
    lengths = np.array([len(v) for v in voltages])
    return RaggedPoints(np.concatenate(voltages), np.concatenate(currents), None, lengths)


def test_the_device_selects_and_surveys_as_numpy_does(x64):
    points = odd_curves(900, seed=0)
    irregular = StagedPoints(points).survey.irregular
    assert 0.1 < irregular.mean() < 0.5
    (staged, clipped), (expected, their_clipped) = (
        way(points, None, None) for way in (stage_selected, select)
    )
    found = staged.curves(np.arange(900))
    for name in ("counts", "voltage", "current"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    np.testing.assert_array_equal(clipped, their_clipped)
    assert clipped.sum() > 30

    filled = expected.counts > 0
    for ours, theirs in zip(*map(jax.tree.leaves, (staged.survey, survey(expected))), strict=True):
        np.testing.assert_allclose(ours[filled], theirs[filled], rtol=1e-12, atol=1e-15)


def test_noise_is_flagged_as_a_median_on_the_host_flags_it():
    rng, voltages, currents = np.random.default_rng(1), [], []
    for _ in range(400):
        v = VOC * np.linspace(0, 1, rng.choice([15, 60, 97, 185, 300])) ** rng.choice([1, 0.4])
        step = rng.uniform(0, 0.08) * (v > rng.uniform(0.2, 0.7) * VOC)
        voltages.append(v)
        currents.append(
            np.abs(exact(v) * (1 - step) + rng.normal(0, rng.uniform(0.03, 0.3), len(v)))
        )
    curves = pvjax.Curves.from_arrays(voltages, currents)
    flags = pvjax.fit(curves)["flags"]
    points = RaggedPoints(curves.voltage, curves.current, None, np.diff(curves.offsets))
    scatter = noise_of(points) / points.extremes.i_max
    noisy = scatter > pvjax.schema.flags.LOUD_NOISE
    assert flags.str.contains("low_signal").tolist() == noisy.tolist() and 20 < sum(noisy) < 380


@pytest.mark.parametrize("width", [1, 10, 11, 96, 1500])
@pytest.mark.parametrize("rho", [0.0, 0.3, 0.98])
def test_running_sums_are_scipy_s_filter(width, rho, x64):
    rows = noise((3, width))
    expected = lfilter([1], [1, -rho], rows[:, ::-1])[:, ::-1]
    np.testing.assert_allclose(_running_sums(jax.numpy.asarray(rows), rho), expected, atol=1e-12)


def of_lengths(lengths):
    voltages = [np.linspace(0, VOC, n) for n in lengths]
    currents = [exact(v) + 0.01 * noise(len(v), len(v), correlation=0.6) for v in voltages]
    return pvjax.Curves.from_arrays(voltages, currents)


def test_all_usual_lengths_share_their_programs():
    pvjax.fit(of_lengths([185]), quick_compile=False)
    before = COMPILING.programs
    fits = pvjax.fit(of_lengths(range(8, 385)))
    assert COMPILING.programs == before and (fits["status"] == "ok").all()


def test_a_fit_in_segments_is_the_fit_of_the_whole_curve():
    """Another polish takes each curve at once, and reaches the same optimum."""
    curves = of_lengths([193, 287, 288, 289, 384, 1000])
    looped, whole = (pvjax.fit(curves, polish=polish) for polish in ("lm", "trr"))
    names = ["rmse", "mae", "max_error", "loss_search", *(f"{name}_stderr" for name in FIVE)]
    np.testing.assert_allclose(looped[names], whole[names], rtol=1e-4)


def test_an_array_is_not_lent_again_while_a_part_of_it_is_in_use():
    part = host_array(BLOCK_SIZE)[5:9]
    part[:] = 1
    others = [host_array(BLOCK_SIZE) for _ in range(10)]
    assert not any(np.shares_memory(part, other) for other in others)
    places = {other.ctypes.data for other in others}
    assert {place % 64 for place in places} == {0}
    del others
    assert host_array(BLOCK_SIZE).ctypes.data in places
