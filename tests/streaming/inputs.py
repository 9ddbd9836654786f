"""Simulated curves in many layouts, and the check that streaming them changes nothing."""

import logging

import distributed
import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import pvjax
from pvjax.io.options import Options
from tests.io.curve_texts import joined
from tests.io.test_native import NREL, nrel_line

POINTS = 24


def curves(count, seed=0, points=POINTS):
    """One row a curve, with `voltage` and `current` as arrays."""
    rng = np.random.default_rng(seed)
    light = rng.uniform(0.3, 1, count)
    voltage = np.outer(0.0325 * np.log(0.035 * light / 2e-10), np.linspace(0, 1, points))
    current = 0.035 * light[:, None] - 2e-10 * np.expm1(voltage / 0.0325) - voltage / 900
    current += rng.normal(0, 2e-5, current.shape)
    return pd.DataFrame(
        {
            "curve_id": 1000 + np.arange(count),
            "timestamp": pd.date_range("2024-03-01", periods=count, freq="h"),
            "temperature": rng.uniform(15, 45, count).round(1),
            "voltage": list(voltage.round(5)),
            "current": list(current.round(7)),
        }
    )


def long(table):
    points = table.explode(["voltage", "current"], ignore_index=True)
    return points.astype({"voltage": float, "current": float})


def lists(table):
    return table.assign(
        **{name: [f"[{joined(x, ', ')}]" for x in table[name]] for name in ("voltage", "current")}
    )


def nrel(count, seed=0):
    table = curves(count, seed)
    lines = map(nrel_line, np.arange(count) % 60, table["voltage"], table["current"])
    return "".join(NREL.splitlines(keepends=True)[:3]) + "".join(lines)


def assert_same_file(streamed, whole):
    if streamed.suffix == ".csv":
        assert streamed.read_text().splitlines() == whole.read_text().splitlines()
        return
    own, expected = pvjax.read_fits(streamed), pvjax.read_fits(whole)
    pd.testing.assert_frame_equal(own, expected, check_exact=True)
    assert own.attrs == expected.attrs
    assert pq.read_schema(streamed).equals(pq.read_schema(whole))


def at_once(inputs, output, **options):
    """The reference, which cuts nothing."""
    reading = {name: options.pop(name) for name in list(options) if hasattr(Options, name)}
    pvjax.write(pvjax.fit(pvjax.read(inputs, **reading), **options), output)
    return output


def loopback_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
