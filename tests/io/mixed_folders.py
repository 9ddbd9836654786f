"""Folders of small files from a few simulated instruments, with odd files among them."""

import re

import numpy as np

from tests.io.curve_texts import rows
from tests.io.test_random_layouts import write as write_any_layout

HEADINGS = [
    ("Voltage (V)", "Current (A)", 1, 1),
    ("U [mV]", "I [mA]", 1e3, 1e3),
    ("V", "I", 1, 1),
    ("voltage", "current", 1, 1e3),
    ("Bias (V)", "J (mA/cm2)", 1, 4),
    ("V (V)", "|I| (A)", 1, 1),
    ("x", "y", 1, 1),
    ("", "", 1, 1),
]
DATES = [
    "2024-{m:02}-{d:02} {h:02}:10:00",
    "2024-{m:02}-{d:02}",
    "2024-{m:02}-{d:02}T{h:02}:10:00.25",
    "{d:02}/{m:02}/2024 {h:02}:10",
    "{m:02}/{d:02}/2024 {h:02}:10",
    "{d:02}.{m:02}.2024",
    "{d} Mar 2024 {h}:10",
    "2024-10-27 0{z}:30:00",  # Oslo's clocks show 02:30 twice
]
ZONED_DATES = ["2024-{m:02}-{d:02}T{h:02}:10:00+0{z}:00", "2024-{m:02}-{d:02} {h:02}:10Z", "17{n}"]
NAMES = ["M{n}", "{n}", "00{d}", "Roof {d} east", "A7X{n}k", "{d}.5"]
MARKS = [",.", ",.", ";,", ";.", "\t.", "\t,", " .", "|."]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def some(rng, choices, share):
    return [choice for choice in choices if rng.random() < share]


def instrument(rng, dates):
    """The habits that its files have in common."""
    stated = ["Module", "Date", "Temperature", "Cell temperature (C)", "POA irradiance (W/m2)"]
    stated += ["Isc (A)", "Voc", "FF", "Area (cm2)", "Cells in series", "Operator"]
    columns = ["Time (s)", "Power (W)", "Temp (C)", "Irradiance", "timestamp", "module", "curve"]
    return {
        "heading": pick(rng, HEADINGS),
        "marks": pick(rng, MARKS),
        "date": pick(rng, dates),
        "name": pick(rng, NAMES),
        "stated": some(rng, stated, pick(rng, [0, 0.3, 0.9])),
        "line": pick(rng, ["{}{sep}{}", "# {}: {}", "{} = {}", '"{}"{sep}"{}"']),
        "footer": rng.random() < 0.15,
        "columns": some(rng, [*columns, "note", "source"], pick(rng, [0, 0, 0.2, 0.6])),
        "signs": (pick(rng, [1, 1, 1, -1]), pick(rng, [1, -1])),
        "form": pick(rng, ["{:.5f}", "{:.3f}", "{:.6e}", "{:.7g}", " {:.4f}"]),
        "ending": pick(rng, ["\n", "\r\n"]),
        "encoding": pick(rng, ["utf-8", "utf-8", "utf-8-sig", "utf-16"]),
        "sweeps": pick(rng, [1, 1, 1, 1, 2]),
        "tables": pick(rng, [1, 1, 1, 1, 1, 2]),
    }


def measurement(rng, habits):
    """The text of one file."""
    sep, decimal = habits["marks"]
    share = np.linspace(pick(rng, [0, -0.1]), 1.02, rng.integers(6, 90))
    share = np.concatenate([share, share[::-1]][: habits["sweeps"]])
    v_oc, i_sc = rng.uniform(0.5, 40), rng.uniform(0.5, 9) * (rng.random() > 0.05)
    current = i_sc - (i_sc or 1) * np.exp(18 * (share - 1)) + rng.normal(0, 0.002, len(share))
    fields = {"m": rng.integers(1, 13), "d": rng.integers(1, 29), "h": rng.integers(24)}
    fields |= {"z": rng.integers(1, 3), "n": rng.integers(10**7, 10**8)}
    date, name = habits["date"].format(**fields), habits["name"].format(**fields)
    known = {
        "Module": name,
        "Date": date,
        "Temperature": pick(rng, [25.5, 41.0, 298.15]),
        "Isc (A)": i_sc,
        "Voc": v_oc * pick(rng, [1, 1e3]),
        "FF": pick(rng, [0.78, 78.0]),
        "Cells in series": pick(rng, ["36", "60", "0"]),
        "Operator": pick(rng, ["A. N. Other", "Zoë", "n/a"]),
        "Time (s)": 0.01 * np.arange(len(share)),
        "Power (W)": v_oc * share * current,
        "Temp (C)": rng.normal(30, 0.2, len(share)),
        "timestamp": date,
        "module": name,
        "curve": pick(rng, [name, name, "1", ""]),
        "note": pick(rng, ["good", "7", "0.5", ""]),
        "source": "lamp",
    }

    def cells(values):
        if np.ndim(values):
            return list(map(cells, values))
        return (
            values
            if isinstance(values, str)
            else habits["form"].format(values).replace(".", decimal)
        )

    stated = "".join(
        habits["line"].format(key, cells(known.get(key, rng.uniform(20, 900))), sep=sep) + "\n"
        for key in habits["stated"]
    )
    *names, to_volts, to_amperes = habits["heading"]
    current = np.abs(current) if "|" in names[1] else current * habits["signs"][1]
    points = [v_oc * share * to_volts * habits["signs"][0], current * to_amperes]
    others = [known.get(key, rng.uniform(20, 900)) for key in habits["columns"]]
    table = sep.join(names + habits["columns"]) + "\n" if names[0] else ""
    table += rows(*map(cells, points + others), sep=sep)
    table = "\n".join([table] * habits["tables"])
    return table + stated if habits["footer"] else stated + table


def spoil(rng, text):
    """`text` with one kind of damage."""
    lines = text.splitlines(keepends=True)
    k = rng.integers(len(lines))
    cell = pick(rng, ["ERR", "NaN", "", "-9999", "12 mA", '"', "1,234", "[1 2 3]"])
    changed = pick(
        rng, [re.sub(r"[\d.]+", cell, lines[k], count=1), "paused\n", "\n", lines[k][:3]]
    )
    kinds = ["".join([*lines[:k], changed, *lines[k + 1 :]])] * 4
    return pick(rng, [*kinds, "", "no numbers here\n", lines[0], text[: rng.integers(len(text))]])


def write_folder(folder, seed, count):
    """About a third of the files differ from their instrument's in a habit, or are damaged."""
    rng = np.random.default_rng(seed)
    dates = [DATES, DATES + 2 * ZONED_DATES, ZONED_DATES][seed % 3]
    instruments = [instrument(rng, dates) for _ in range(rng.integers(1, 5))]
    for k in range(count):
        habits, luck = dict(pick(rng, instruments)), rng.random()
        if luck < 0.2:
            odd = pick(rng, list(habits))
            habits[odd] = instrument(rng, dates)[odd]
        text = measurement(rng, habits)
        text = spoil(rng, text) if 0.15 < luck < 0.3 else text
        content = text.replace("\n", habits["ending"]).encode(habits["encoding"])
        path = folder / pick(rng, ["", "", "day 2"]) / f"scan{k // 2}{'ab'[k % 2]}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(write_any_layout(rng)[0] if luck > 0.96 else content)
