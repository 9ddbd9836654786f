"""Seeded property test: simulated curves, written in a random way, come back as they were."""

import numpy as np
import pytest

from pvjax.io.parsing import decoding
from tests.io.curve_texts import assert_curves

VOLTAGES = ["V", "U", "Voltage", "voltage", "VOLTAGE", "Bias", "Spannung", "Potential", "V_meas"]
CURRENTS = ["I", "Current", "current", "CURRENT", "Strom", "Courant", "I_meas"]
VOLTAGE_UNITS = {"V": 1, "mV": 1e-3}
CURRENT_UNITS = {"A": 1, "mA": 1e-3, "µA": 1e-6, "uA": 1e-6, "mA/cm²": 2e-3, "A/m2": 2e-4}
STYLES = ["{} ({})", "{} [{}]", "{}/{}", "{}({})", "{} in {}", "{}_{}"]
TITLES = ["Solar cell test, run 4", "Operator: A. N. Other", "# exported 3 channels", "-" * 20, ""]
FOOTERS = ["End of file", "# done", "", "Elapsed: 12.5 s"]


def simulate(rng, shared):
    cells, size = rng.choice([1, 1, 36, 600]), rng.integers(12, 70)
    strength, curves = 10 ** rng.uniform(-3, 1), []
    for _ in range(rng.integers(1, 5)):
        if not (shared and curves):
            share = np.linspace(rng.choice([0, -0.3]), rng.uniform(1, 1.08), size)
            share = share if rng.random() < 0.7 else np.sign(share) * np.abs(share) ** 0.6
            share, size = share[:: rng.choice([1, -1])], size + (0 if shared else rng.integers(9))
        light = rng.uniform(0.3, 1)
        current = light * (
            1 - rng.uniform(0, 0.1) * share - np.exp(rng.uniform(9, 22) * (share - 1))
        )
        current = strength * (current + rng.normal(0, 0.002, len(share)))
        curves.append((0.61 * cells * share, current))
    return curves


def write(rng):
    """A file's bytes, and the curves in it."""

    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    layout = pick(
        ["long", "stacked", "one column", "side by side", "shared", "lists", "transposed"]
    )
    curves = simulate(rng, layout == "shared")
    separator, decimal = pick([",.", ";,", ";.", "\t.", "\t,", "|.", " ."])
    if separator == " " and layout in ("side by side", "lists", "transposed"):
        separator = "\t"
    units, signs = (pick(VOLTAGE_UNITS), pick(CURRENT_UNITS)), (pick([1, 1, -1]), pick([1, -1]))
    factors = VOLTAGE_UNITS[units[0]] * signs[0], CURRENT_UNITS[units[1]] * signs[1]
    form, style = pick(["{:.9g}", "{:.8e}", "{:+.8E}"]), pick(STYLES)
    texts = [
        [
            [form.format(x / f).replace(".", decimal) for x in axis]
            for axis, f in zip(curve, factors, strict=True)
        ]
        for curve in curves
    ]
    names = pick(VOLTAGES), pick(CURRENTS)
    order = pick([1, -1])
    head = [style.format(*pair) for pair in zip(names, units, strict=True)][::order]
    heads = [head] if rng.random() < 0.7 else [list(names[::order]), list(units[::order])]
    points = [[list(point[::order]) for point in zip(*curve, strict=True)] for curve in texts]

    if layout == "long":
        key, ids = pick([("curve", "{}"), ("Sweep ID", "s{}"), ("time", "2024-05-17T10:0{}:00")])
        grid = [[key, *heads[0]], *([pick("-"), *row] for row in heads[1:])]
        grid += [[ids.format(k), *point] for k, own in enumerate(points) for point in own]
    elif layout == "stacked":
        grid = [row for own in points for row in (*heads, *own, [])]
    elif layout == "one column":  # sweeps that meet must meet at a turn or a jump
        curves, points = curves[:1] * len(curves), points[:1] * len(curves)
        ways = [pick([1, -1]) for _ in curves]
        curves = [(v[::way], i[::way]) for (v, i), way in zip(curves, ways, strict=True)]
        grid = heads + [row for own, way in zip(points, ways, strict=True) for row in own[::way]]
    elif layout == "side by side":
        grid = [row * len(curves) for row in heads]
        for k in range(max(map(len, points))):
            grid.append([cell for own in points for cell in (own[k] if k < len(own) else ("", ""))])
    elif layout == "shared":
        grid = [[row[::order][0], *[row[::order][1]] * len(curves)] for row in heads]
        grid += map(list, zip(texts[0][0], *(current for _, current in texts), strict=True))
    elif layout == "lists":
        joint, brackets = pick([(" ", "{}"), ("; ", "[{}]"), (" ", "[{}]")])
        grid = [["name", *head]]
        grid += [
            ["x", *(brackets.format(joint.join(axis)) for axis in own[::order])] for own in texts
        ]
    else:
        grid = [
            [name, *axis] for own in texts for name, axis in zip(head, own[::order], strict=True)
        ]

    quote_all, pad = rng.random() < 0.15, " " * (rng.random() < 0.2)
    area = [["Area (cm2):", "2"]] if separator != " " else [["Area:", "2", "cm2"]]
    grid = [[pick(TITLES)] for _ in range(rng.integers(3))] + area + [[]] * rng.integers(2) + grid
    grid += [[pick(FOOTERS)] for _ in range(rng.integers(2))]
    if separator != " " and rng.random() < 0.3:  # as a spreadsheet pads rows
        width = max(map(len, grid)) + rng.integers(2)
        grid = [row + [""] * (width - len(row)) for row in grid]

    def spell(cell):
        return f'"{cell}"' if quote_all or (separator in cell and separator != " ") else cell

    lines = [(separator + pad).join(map(spell, row)) for row in grid]
    text = pick(["\n", "\r\n", "\r"]).join(lines) + pick(["", "\n"])
    return text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])), curves


@pytest.mark.parametrize("seed", range(150))
def test_curves_come_back(seed, read_text, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(decoding, "HEAD_BYTES", 3000)
        monkeypatch.setattr(decoding, "BLOCK_BYTES", 700)
    content, expected = write(np.random.default_rng(seed))
    assert_curves(read_text(content), *expected)
