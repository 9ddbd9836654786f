"""Rounding makes no second curve of one, and no two curves are taken for one."""

import numpy as np
import pandas as pd

import pvjax
from pvjax.streaming.recognition import RowMarks, Sieve, recognise


def new_rows(table, later):
    later = RowMarks.of(later)
    earlier = Sieve(later).pick(RowMarks.of(table), rounded=False)
    return recognise(RowMarks.joined([earlier, later]), len(earlier.source), rounded=False).new


def test_the_fits_of_a_small_job_and_of_a_large_one_are_of_the_same_curves():
    rng, voltage = np.random.default_rng(0), np.linspace(0, 0.6, 40)
    diode, noise = -1e-8 * np.expm1(voltage / 0.033), rng.normal(0, 1e-4, (90, 40))
    exact = rng.uniform(0.5, 1, (90, 1)) + diode - voltage / 90
    line, dark = 0.01 - voltage / 60 + noise, (diode - voltage / 900) * (1 + 100 * noise)
    for currents in (exact, exact[0] + noise, noise, line, dark):
        curves = pvjax.Curves.from_arrays(voltage, currents)
        small, large = pvjax.fit(curves), pvjax.fit(curves, quick_compile=False)
        assert not new_rows(small, large).any()
        assert new_rows(small[:45], large[45:]).all()


def test_many_sweeps_of_a_steady_device_without_times_are_all_new():
    rng, count = np.random.default_rng(1), 40_000
    noise = rng.normal(0, 1e-3, (count, 50))
    rmse = np.sqrt((noise**2).mean(axis=1))
    table = pd.DataFrame(
        {
            "rmse": rmse,
            "mae": abs(noise).mean(axis=1),
            "max_error": abs(noise).max(axis=1),
            "i_sc": 1 + noise[:, :20].mean(axis=1),
            "v_oc": 0.6 + noise[:, -1] / 30,
            "loss_search": rmse * rng.uniform(1, 1.1, count),
        }
    ).assign(source="scan.csv", status="ok", flags="shunt_unresolved", n_points=50)
    new = new_rows(table[:20_000], table[19_000:])
    assert (new[:1000].sum(), new[1000:].sum()) == (0, 20_000)
