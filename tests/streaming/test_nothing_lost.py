"""Seeded property test: the curves, points and names that go into a file come out of it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax.io.parsing import decoding
from tests.io.curve_texts import joined
from tests.io.test_native import NREL, nrel_line

VOLTAGE = np.linspace(0, 0.6, 24).round(4)
COUNT = 420


def simulate(rng):
    """Curves with a few missing readings, and names that look like numbers."""
    light = rng.uniform(0.02, 0.035, (COUNT, 1))
    current = (light - 2e-10 * np.expm1(VOLTAGE / 0.0325) - VOLTAGE / 900).round(8)
    current[rng.integers(1, COUNT, 20), rng.integers(2, 20, 20)] = np.nan
    names = [f"{k // 30 + 1}.{k % 30 + 1}" for k in range(COUNT)]
    times = pd.date_range("2024-03-01", periods=COUNT, freq="h").astype(str).tolist()
    return current, {"curve_id": names, "device_id": names, "timestamp": times}


def lines_of(layout, current, key, names):
    volts, pairs = joined(VOLTAGE, ","), zip(names, current, strict=True)
    match layout:
        case "columns":
            points = (
                (name, v, i) for name, own in pairs for v, i in zip(VOLTAGE, own, strict=True)
            )
            return [f"{key},V (V),I (A)", *(f"{name},{v},{i}" for name, v, i in points)]
        case "lists":
            rows = (f'{name},"[{volts}]","[{joined(own, ",")}]"' for name, own in pairs)
            return [f"{key},V (V),I (A)", *rows]
        case "wide":
            head = ",".join(f"{axis}{k + 1}" for axis in "VI" for k in range(len(VOLTAGE)))
            return [f"{key},{head}", *(f"{n},{volts},{joined(own, ',')}" for n, own in pairs)]
        case "under voltages":
            head = ",".join(f"{v}V" for v in VOLTAGE) if key != "timestamp" else volts
            return [f"{key},{head}", *(f"{name},{joined(own, ',')}" for name, own in pairs)]
        case "transposed":
            return [f"V (V),{volts}\nI (A),{joined(own, ',')}" for own in current]
        case "nrel":
            rows = (nrel_line(k % 60, VOLTAGE, own).strip() for k, own in enumerate(current))
            return [*NREL.splitlines()[:3], *rows]
        case "sandia":
            rows = (f"0.03,0.02,0.5,0.6,800,25,800\n{volts}\n{joined(x, ',')}" for x in current)
            return [f"1,0.0054,-0.0774,Cell\n{COUNT},{len(VOLTAGE)}", *rows]


KEYED = ["columns", "lists", "wide", "under voltages"]
CASES = [(layout, key) for layout in KEYED for key in ("curve_id", "device_id", "timestamp")]
CASES += [(layout, None) for layout in ("transposed", "nrel", "sandia")]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=str)
def test_what_goes_in_comes_out(seed, case, check, monkeypatch):
    monkeypatch.setattr(decoding, "HEAD_BYTES", 2**13)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2**12)
    rng, (layout, key) = np.random.default_rng(seed), case
    current, identities = simulate(rng)
    lines = lines_of(layout, current, key, identities.get(key, range(COUNT)))
    for place in rng.integers(20, len(lines), 2):
        lines.insert(place, "")
    Path("year.csv").write_text("\n".join(lines) + "\n")

    curves = pvjax.read("year.csv")
    assert len(curves) == COUNT and not curves._remarks["fault"].any()
    known = np.isfinite(curves.current)
    np.testing.assert_array_equal(curves.current[known], current[np.isfinite(current)])
    np.testing.assert_array_equal(curves.voltage[known], VOLTAGE[np.isfinite(current).nonzero()[1]])
    fits = check("year.csv")
    assert fits["n_points"].tolist() == np.isfinite(current).sum(axis=1).tolist()
    assert not key or fits[key].astype(str).tolist() == identities[key]


def test_a_column_that_mixes_numbers_and_words(check, monkeypatch):
    monkeypatch.setattr(decoding, "HEAD_BYTES", 2**13)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2**12)
    current, _ = simulate(np.random.default_rng(0))
    notes = [f"{k % 7}.50" if k != 400 else "cracked" for k in range(COUNT)]
    keys = [f"{k},{note}" for k, note in enumerate(notes)]
    Path("year.csv").write_text("\n".join(lines_of("columns", current, "curve_id,note", keys)))
    assert check("year.csv")["note"].tolist() == notes
