"""Points are paired with a fit only if they are the ones that were fitted."""

import numpy as np
import pytest

import pvjax
from pvjax.plot.prepare.matching import match
from tests.plot.made_up import CONSTANT, campaign, current_of, sweeps


def test_rows_find_their_points_in_any_order():
    fits, curves = campaign()
    points, refuted = match(fits[::-1], [curves[30:], curves[:30]])
    assert (len(points), refuted) == (60, set())
    voltage, current = curves.points(59)
    np.testing.assert_array_equal(points[0].current, current)
    expected = current - current_of(fits.iloc[59], voltage)
    np.testing.assert_allclose(points[0].residual, expected, atol=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        lambda v, i: (v, sweeps(seed=1)[1]),
        lambda v, i: (v, 1.001 * i),
        lambda v, i: (1000 * v, i),
        lambda v, i: (v, -i),
        lambda v, i: (v[:, 1:], i[:, 1:]),
        lambda v, i: (np.roll(v, 1, 0), np.roll(i, 1, 0)),
    ],
    ids=["measured again", "another area", "another unit", "another sign", "shorter", "shifted"],
)
def test_other_points_under_the_same_names_are_refused(change):
    fits, curves = campaign()
    arrays = change(curves.voltage.reshape(60, -1), curves.current.reshape(60, -1))
    points, refuted = match(fits, [pvjax.Curves.from_arrays(*arrays, source="roof.csv")])
    assert (points, refuted) == ({}, set(range(60)) - {CONSTANT})


def test_a_renamed_file_serves_the_rows_that_can_be_checked():
    fits, curves = campaign()
    renamed = pvjax.read(curves.to_frame().assign(source="copy.csv"))
    assert set(match(fits, [renamed]).points) == set(range(60)) - {CONSTANT}


def test_points_that_the_fit_did_not_use_are_marked():
    voltage, current = (values[-1] for values in sweeps())
    current[5], current[9] = 20.0, np.nan
    curves = pvjax.Curves.from_arrays(voltage, current)
    cleaned = pvjax.Curves.from_arrays(voltage, np.where(current == 20, np.nan, current))
    fit = pvjax.fit(cleaned, voltage_range=(1, None))
    (points,) = match(fit, [curves]).points.values()
    np.testing.assert_array_equal(points.voltage[points.left_out], voltage[[0, 5]])


def test_a_pool_has_the_points_of_all_its_curves():
    voltage, current = (values[-1].reshape(15, 2).T for values in sweeps())
    curves = pvjax.Curves.from_arrays(
        [*voltage, *voltage], [*current, *(current / 2)], device_id=["a", "a", "b", "b"]
    )
    points = match(pvjax.fit(curves, pool="device_id"), [curves]).points
    np.testing.assert_array_equal(points[1].current, current.ravel() / 2)


def test_a_circuit_that_cannot_be_computed_again_gets_a_weaker_check_and_no_residuals():
    fits, curves = campaign()
    fits = fits[:3]
    fits.attrs = {"pvjax": {"settings": {"model": "mine (Mine)"}}}
    points = match(fits, [curves]).points
    assert len(points) == 3
    assert np.isnan(points[0].residual).all()
    doubled = pvjax.Curves.from_arrays(sweeps()[0], 2 * sweeps()[1], source="roof.csv")
    assert match(fits, [doubled]).refuted == {0, 1, 2}
