"""Files in the manner of many instruments and programs. All their numbers are simulated."""

import json

import numpy as np
import pandas as pd
import pytest

from pvjax.errors import InputError
from pvjax.io import read
from tests.io.curve_texts import DARK, DIM, LIGHT, V, assert_curves, diode, flags, joined, rows

N = np.arange(len(V))
T = 0.25 + 0.1 * N
ONE, TWO = [(V, LIGHT)], [(V, LIGHT), (V, DIM)]
BACK = [(V, LIGHT), (V[::-1], DIM[::-1])]
SECONDS = [f"2024-06-21 12:00:{k // 4:02d}" for k in N]


def packed(current, inner, outer):
    return outer.join(f"{v:.10g}{inner}{i:.10g}" for v, i in zip(V, current, strict=True))


LAYOUTS = {
    "two columns": ("Voltage (V),Current (A)\n" + rows(V, LIGHT), ONE),
    "current first": ("I [mA];U [mV]\n" + rows(1e3 * LIGHT, 1e3 * V, sep=";"), ONE),
    "no header": (rows(V, LIGHT, sep=" "), ONE),
    "no header, current first": (rows(LIGHT, V, sep="\t"), ONE),
    "no header, a count first": ("32\n" + rows(V, LIGHT), ONE),
    "no header, settings first": ("25,1000,36\n" + rows(V, LIGHT), ONE),
    "no header, time first": (rows(T, V, -LIGHT), ONE),
    "no header, index and power": (rows(N, V, LIGHT, V * LIGHT), ONE),
    "no header, pairs": (rows(V, LIGHT, V, DIM), TWO),
    "no header, shared voltage": (rows(V, LIGHT, DIM), TWO),
    "no header, ids": (rows(1, V, LIGHT) + rows(2, V, DIM), TWO),
    "unknown words": ("Jännite,Virta\n" + rows(V, LIGHT), ONE),
    "unknown words, known units": ("Virta (mA),Jännite (V)\n" + rows(1e3 * LIGHT, V), ONE),
    "german": (
        "Spannung in V;Strom in mA\n" + rows(V, 1e3 * LIGHT, sep=";").replace(".", ","),
        ONE,
    ),
    "chinese": ("电流(mA),电压(V)\n" + rows(1e3 * LIGHT, V), ONE),
    "units only": ("mA,mV\n" + rows(1e3 * LIGHT, 1e3 * V), ONE),
    "units row": ("Bias,Reading\nmV,uA\n" + rows(1e3 * V, 1e6 * LIGHT), ONE),
    "units and comments rows": (
        "Voltage\tCurrent\nV\tmA\nset\tsmu\n" + rows(V, 1e3 * LIGHT, sep="\t"),
        ONE,
    ),
    "snake case units": ("voltage_mv,current_ma\n" + rows(1e3 * V, 1e3 * LIGHT), ONE),
    "units in cells": (
        "a,b\n" + rows([f"{v:g} V" for v in V], [f"{i * 1e3:.9g}mA" for i in LIGHT]),
        ONE,
    ),
    "units in columns": (rows(1e3 * LIGHT, "mA", V, "V", sep=" "), ONE),
    "prefixes in cells": (
        "V,I\n" + rows([f"{1e3 * v:g}m" for v in V], [f"{i * 1e6:.9g}u" for i in LIGHT]),
        ONE,
    ),
    "units in the header": ("Current unit: mA\nV,I\n" + rows(V, 1e3 * LIGHT), ONE),
    "fortran": (" V  I\n" + rows(V, LIGHT, sep="  ", form="{:+.9E}").replace("E", "D"), ONE),
    "numpy savetxt": ("# Voltage (V) Current (mA)\n" + rows(V, 1e3 * LIGHT, sep=" "), ONE),
    "header cut otherwise": ("# I/mA, U/V\n" + rows(1e3 * LIGHT, V, sep="\t"), ONE),
    "fixed width": (
        "   Point   Bias voltage (V)   Cell current (mA)\n   -----   ------   ------\n"
        + rows(N, V, 1e3 * LIGHT, sep="", form="{:16.9g}"),
        ONE,
    ),
    "date and time among spaces": ("Time V I\n" + rows(SECONDS, V, LIGHT, sep=" "), ONE),
    "pandas index": (",voltage,current\n" + rows(N, V, LIGHT), ONE),
    "index called i": ("i,voltage,current\n" + rows(N, V, LIGHT), ONE),
    "row numbers of R": ('"V" "I"\n' + rows([f'"{k + 1}"' for k in N], V, LIGHT, sep=" "), ONE),
    "markdown": ("| V | I (mA) |\n|---|---|\n" + rows("", V, 1e3 * LIGHT, "", sep=" | "), ONE),
    "indented": (",,Scan 4\n,,V,I\n" + rows("", "", V, LIGHT), ONE),
    "lines in one cell": ("".join(f'"{x}"\n' for x in ("V,I\n" + rows(V, LIGHT)).split()), ONE),
    "heading on two lines": ('"Voltage\n(mV)","Current\n(mA)"\n' + rows(1e3 * V, 1e3 * LIGHT), ONE),
    "footer": ("V,I\n" + rows(V, LIGHT) + "Mean,0.02\nMax,0.035\n\nEnd of data\n32 points\n", ONE),
    "comment within": (
        "V,I\n" + rows(V[:9], LIGHT[:9]) + "# range 2\n" + rows(V[9:], LIGHT[9:]),
        ONE,
    ),
    "header on every page": (
        "V,I\n" + rows(V[:9], LIGHT[:9]) + "\nV,I\n" + rows(V[9:], LIGHT[9:]),
        ONE,
    ),
    "settings that look like points": (
        "Voltage (V),Current (A)\n0.62,0.1\n\nBias,I (mA),t\n" + rows(V, 1e3 * LIGHT, T),
        ONE,
    ),
    "source meter, raw": (rows(V, -LIGHT, 9.91e37, T, 21508, form="{:+.9E}"), ONE),
    "source meter, buffer": (
        "Style,Standard\nCapacity,100000\nCount,32\n"
        "Reading,Unit,Range Digits,Math,Value,Unit,Time\n"
        + rows(-LIGHT, "Amp DC", 0.1, "F", V, "Volt DC", T),
        ONE,
    ),
    "parameter analyser": (
        "SetupTitle, I/V Sweep\nTestParameter, Channel.VName, V1, V2\nDimension1, 32, 32\n"
        "Dimension2, 1, 1\nDataName, V1, I1\n" + rows("DataValue", V, -LIGHT, sep=", "),
        ONE,
    ),
    "anode columns": ("AnodeI\tAnodeV\n" + rows(-LIGHT, V, sep="\t"), ONE),
    "acquisition program": (
        "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\nChannels\t2\t\t\n"
        "Samples\t32\t32\t\nX0\t0,0\t0,0\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tVoltage\tCurrent\tComment\n" + rows(T, V, LIGHT, sep="\t").replace(".", ","),
        ONE,
    ),
    "potentiostat, tagged": (
        "EXPLAIN\nTAG\tCV\nVINIT\tPOTEN\t0.0\tF\tInitial E (V)\nCURVE\tTABLE\n"
        "\tPt\tT\tVf\tIm\tVu\tSig\tIERange\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tV\t#\tbits\n"
        + rows("", N, T, V, -LIGHT, 0, V + 1e-3, 9, "..........", sep="\t"),
        ONE,
    ),
    "potentiostat, set and measured": (
        "Potential applied (V);Time (s);WE(1).Current (A);WE(1).Potential (V);Scan;Index\n"
        + rows(-V - 0.004, T, LIGHT, -V, 1, N + 1, sep=";"),
        ONE,
    ),
    "potentiostat, slashes": (
        "Linear Sweep Voltammetry\nInit E (V) = 0\nFinal E (V) = 0.62\n\nPotential/V, Current/A\n\n"
        + rows(V, -LIGHT, sep=", "),
        ONE,
    ),
    "field tracer": (
        "Report Date,6/21/2024\n\nVOLTS,AMPS,WATTS\n" + rows(V, LIGHT, V * LIGHT),
        ONE,
    ),
    "flash tester": (
        "Vraw;Iraw;Vcorr;Icorr;Ref cell (V)\n"
        + rows(V, LIGHT, V * 1.01, DIM, 0.1 + T / 1e4, sep=";"),
        ONE,
    ),
    "current and density": ("V,J (mA/cm2),I (A)\n" + rows(V, LIGHT * 1e3 / 0.9, LIGHT), ONE),
    "U in volts, not microvolts": ("I_PV,U_V\n" + rows(LIGHT, V), ONE),
    "photovoltaic, not picovolts": ("V_PV,I_PV\n" + rows(V, LIGHT), ONE),
    "columns listed above": (
        "# column 1: Current (mA)\n# column 2: Voltage (V)\n" + rows(1e3 * LIGHT, V),
        ONE,
    ),
    "units with blanks": ("n,V,I\n-,mV,-\n" + rows(N, 1e3 * V, LIGHT), ONE),
    "code fence": ("```\nV,I\n" + rows(V, LIGHT) + "```\n", ONE),
    "lettered cells": (
        "V,A,B,C,D,E\n" + rows(V, LIGHT, DIM, LIGHT, DIM, LIGHT),
        [*TWO, *TWO, *ONE],
    ),
    "magnitudes": (
        "V,|I|\n" + rows(V[::-1] - 0.2, abs(diode(V[::-1] - 0.2, 0))),
        [(V[::-1] - 0.2, diode(V[::-1] - 0.2, 0))],
    ),
    "json above a table": ('{"area": 1}\nV,I\n' + rows(V, LIGHT), ONE),
    "long, a state that returns": (
        "cell,lamp,V,I\n"
        + rows("a", "on", V, LIGHT)
        + rows("b", "on", V, DIM)
        + rows("a", "off", V, DARK),
        [*TWO, (V, DARK)],
    ),
    "dark, load signs": ("V,I\n" + rows(V, -DARK), [(V, DARK)]),
    "there and back": ("V,I\n" + rows(V, LIGHT) + rows(V[::-1], DIM[::-1]), BACK),
    "there and back, one apex": (
        "V,I\n" + rows(V, LIGHT) + rows(V[-2::-1], DIM[-2::-1]),
        [(V, LIGHT), (V[-2::-1], DIM[-2::-1])],
    ),
    "again from the start": (rows(V, LIGHT, sep=" ") + "\n\n" + rows(V, DIM, sep=" "), TWO),
    "titled blocks": (
        "V,I\nForward\n" + rows(V, LIGHT) + "Reverse\n" + rows(V[::-1], DIM[::-1]),
        BACK,
    ),
    "stacked files": ("V,I\n" + rows(V, LIGHT) + "V,I\n" + rows(V, DIM), TWO),
    "stacked, other units": ("V,I (A)\n" + rows(V, LIGHT) + "V,I (mA)\n" + rows(V, 1e3 * DIM), TWO),
    "long, numbered": ("curve,V,I\n" + rows(7, V, LIGHT) + rows(3, V, DIM), TWO),
    "long, named": ("V,I,what\n" + rows(V, LIGHT, "a b") + rows(V, DIM, "c"), TWO),
    "long, id once": ("id,V,I\n" + rows(["a"], V, LIGHT) + rows(["b"], V, DIM), TWO),
    "long, ids of two kinds": ("id,V,I\n" + rows(1, V, LIGHT) + rows("ref", V, DIM), TWO),
    "long, with a total": (
        "id,V,I\n" + rows("a", V, LIGHT) + rows("b", V, DIM) + "Total,19.8,1.4\n",
        TWO,
    ),
    "long, by time": (
        "time,V,I\n" + rows("2024-06-21 12:00", V, LIGHT) + rows("2024-06-21 12:05", V, DIM),
        TWO,
    ),
    "long, a time a point": ("time,V,I\n" + rows(SECONDS, V, LIGHT), ONE),
    "long, a number a point": ("sample,V,I\n" + rows(N, V, LIGHT) + rows(N, V, DIM), TWO),
    "long, an id a point": ("id,V,I\n" + rows(N, V, LIGHT), ONE),
    "long, a range that changes": (
        "V,I,range\n" + rows(V, LIGHT, ["100mA"] * 26 + ["low"] * 6),
        ONE,
    ),
    "long, by voltage": (
        "cell,V,I\n" + rows(["a", "b"] * 32, V.repeat(2), np.column_stack([LIGHT, DIM]).ravel()),
        TWO,
    ),
    "long, by voltage and irradiance": (
        "G,V,I\n" + rows([1000, 600] * 32, V.repeat(2), np.column_stack([LIGHT, DIM]).ravel()),
        TWO,
    ),
    "long, device and run": (
        "module,run,V,I\n" + rows("a", 1, V, LIGHT) + rows("b", 1, V, DIM) + rows("a", 2, V, DIM),
        [*TWO, (V, DIM)],
    ),
    "side by side": (
        "V1,I1,V2,I2\n" + rows(V, LIGHT, V[:20], DIM[:20]),
        [(V, LIGHT), (V[:20], DIM[:20])],
    ),
    "side by side, trimmed": (
        "V1,I1,V2,I2\n" + rows(V, LIGHT, V[:31], DIM[:31]).replace(",,", ""),
        [(V, LIGHT), (V[:31], DIM[:31])],
    ),
    "side by side, voltages first": (
        "Va,Vb,Ia,Ib\n".replace("a", "_a").replace("b", "_b") + rows(V, V, LIGHT, DIM),
        TWO,
    ),
    "side by side, many": (
        ",".join(f"V{k},I{k}" for k in range(6)) + "\n" + rows(*[V, LIGHT, V, DIM] * 3),
        TWO * 3,
    ),
    "side by side, under names": (
        "left,,,right,\nV,I (mA),,V,I (mA)\n" + rows(V, 1e3 * LIGHT, "", V, 1e3 * DIM),
        TWO,
    ),
    "shared voltage": ("Voltage,cell_a,cell_b\n" + rows(V, LIGHT, DIM), TWO),
    "shared voltage, numbered": ("V,1000,600\n" + rows(V, LIGHT, DIM), TWO),
    "shared voltage, in proportion": (
        "V,I1,I2\n" + rows(V, LIGHT, LIGHT / 2),
        [(V, LIGHT), (V, LIGHT / 2)],
    ),
    "lists": (
        "id,voltage,current\n"
        + "".join(f'{k},"{V.tolist()}","{i.tolist()}"\n' for k, i in enumerate((LIGHT, DIM))),
        TWO,
    ),
    "lists of spaces": (
        "I (mA),V\n" + "".join(f"{joined(1e3 * i, ' ')},{joined(V, ' ')}\n" for i in (LIGHT, DIM)),
        TWO,
    ),
    "lists of semicolons": (
        "name,V,I\n" + "".join(f"a,{joined(V, ';')},{joined(i, ';')}\n" for i in (LIGHT, DIM)),
        TWO,
    ),
    "lists with decimal commas": (
        "V;I\n"
        + "".join(f"{joined(V, '|')};{joined(i, '|')}\n" for i in (LIGHT, DIM)).replace(".", ","),
        TWO,
    ),
    "arrays printed by NumPy": (
        pd.DataFrame({"v": [V, V], "i": [1e3 * LIGHT, 1e3 * DIM]})
        .rename(columns={"i": "i_mA"})
        .to_csv(),
        TWO,
    ),
    "lists of NumPy scalars": (
        pd.DataFrame({"v": [list(V)] * 2, "i": [list(LIGHT), list(DIM)]}).to_csv(),
        TWO,
    ),
    "packed": ("t,iv\n" + "".join(f"1,V*I#{packed(i, '*', '#')}#\n" for i in (LIGHT, DIM)), TWO),
    "packed with colons": (
        "name,data\n" + "".join(f"a,{packed(i, ':', ';')}\n" for i in (LIGHT, DIM)),
        TWO,
    ),
    "packed in brackets": (
        "curve\n" + "".join(f'"[({packed(i, ", ", "), (")})]"\n' for i in (LIGHT, DIM)),
        TWO,
    ),
    "wide": (
        "id,"
        + ",".join([*(f"V{k}" for k in N), *(f"I{k}" for k in N)])
        + "\n"
        + "".join(f"a,{joined(V, ',')},{joined(i, ',')}\n" for i in (LIGHT, DIM)),
        TWO,
    ),
    "wide, under voltages": (
        f"id,{joined(V, ',')}\n1,{joined(LIGHT, ',')}\n2,{joined(DIM, ',')}\n",
        TWO,
    ),
    "wide, under voltages, named": (
        f"cell,{joined(V, ',')}\na,{joined(LIGHT, ',')}\nb,{joined(DIM, ',')}\n",
        TWO,
    ),
    "transposed": (f"Voltage (V),{joined(V, ',')}\nCurrent (mA),{joined(1e3 * LIGHT, ',')}\n", ONE),
    "transposed, no names": (f"{joined(V, ' ')}\n{joined(LIGHT, ' ')}\n", ONE),
    "transposed, with ids": (
        "".join(
            f"{k},V,{joined(V, ',')}\n{k},I,{joined(i, ',')}\n" for k, i in enumerate((LIGHT, DIM))
        ),
        TWO,
    ),
    "json columns": (json.dumps({"voltage": V.tolist(), "current": LIGHT.tolist()}, indent=1), ONE),
    "json points": (
        json.dumps({"data": [{"v": v, "i": i} for v, i in zip(V, LIGHT, strict=True)]}),
        ONE,
    ),
    "json lines": (
        "".join(json.dumps({"V": V.tolist(), "I": i.tolist()}) + "\n" for i in (LIGHT, DIM)),
        TWO,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, read_text):
    text, expected = LAYOUTS[name]
    curves = read_text(text)
    assert_curves(curves, *expected)
    assert not curves.table.duplicated(["source", "curve_id"]).any()


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("long, numbered", [7, 3]),
        ("long, id once", ["a", "b"]),
        ("side by side", [1, 2]),
        ("side by side, under names", ["left", "right"]),
        ("shared voltage", ["cell_a", "cell_b"]),
        ("stacked, other units", [0, 1]),
    ],
)
def test_curves_keep_their_names(name, ids, read_text):
    assert read_text(LAYOUTS[name][0]).table["curve_id"].tolist() == ids


def test_ids_that_look_like_numbers_stay_apart(read_text):
    curves = read_text("id,V,I\n" + rows("01", V, LIGHT) + rows("001", V, DIM))
    assert curves.table["curve_id"].tolist() == ["01", "001"]
    curves = read_text("id,V,I\n" + rows("1.1", V, LIGHT) + rows("1.10", V, DIM))
    assert_curves(curves, *TWO)


def test_split_sweeps_are_told_apart(read_text):
    text = "id,V,I\n" + rows("a", -V, LIGHT) + rows("a", -V[::-1], DIM[::-1])
    table = read_text(text).table
    assert table["direction"].tolist() == ["forward", "reverse"]
    assert table["curve_id_measured"].tolist() == ["a", "a"]
    assert len(read_text(text, split=False)) == 1


@pytest.mark.parametrize(
    "voltage",
    [
        np.r_[V, V[-1] - 0.01, V[-1] - 0.02, V[-1] - 0.015],  # falls back near Voc
        np.r_[V[-1], V],  # Voc is measured first
        np.r_[V[:20], 0, V[20:]],  # one reading drops out
        np.r_[V[:10], 0.6, V[10:]],
        np.r_[V, -V],  # both halves start from zero
        np.r_[V[16:], V[:16]],
        *(np.random.default_rng(seed).permutation(V[:: 1 + seed % 3]) for seed in range(12)),
    ],
)
def test_one_untidy_sweep_stays_one(voltage):
    curves = read(pd.DataFrame({"voltage": voltage, "current": diode(voltage)}))
    assert_curves(curves, (voltage, diode(voltage)))


@pytest.mark.parametrize("current", [LIGHT, DARK], ids=["light", "dark"])
@pytest.mark.parametrize("part", [slice(None), slice(None, None, -1), slice(24, None)])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_signs(current, part, signs):
    frame = pd.DataFrame({"voltage": signs[0] * V[part], "current": signs[1] * current[part]})
    assert_curves(read(frame), (V[part], current[part]))


@pytest.mark.parametrize("photocurrent", [0.035, 0])
@pytest.mark.parametrize("sign", [1, -1])
def test_signs_of_a_sweep_mostly_in_reverse_bias(photocurrent, sign):
    voltage = np.linspace(-5, 0.65, 200)
    current = diode(voltage, photocurrent)
    frame = pd.DataFrame({"voltage": sign * voltage, "current": -current})
    assert_curves(read(frame), (voltage, current))


def test_every_guess_can_be_overridden(read_text):
    text = "1;2\nx;a;b;c\n" + rows(1, 1e6 * LIGHT, 5, 1e3 * V, sep=";").replace(".", ",")
    curves = read_text(
        text,
        saved_as="cp500",
        encoding="cp500",
        layout="columns",
        separator="semicolon",
        decimal=",",
        skip_lines=1,
        voltage_column=4,
        current_column="A",
        id_column="x",
        voltage_unit="mV",
        current_unit="uA/cm2",
        area=2,
        voltage_sign=-1,
        current_sign=-1,
    )
    assert_curves(curves, (-V, -2 * LIGHT))
    assert curves.table["curve_id"].tolist() == [1]
    assert not flags(curves)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("V top,V bottom,I\n" + rows(V, V**3, LIGHT), ["V top", "V bottom", "--voltage-column"]),
        ("V\tI\n1,250\t2,500\n1,500\t2,250\n1,750\t1,125\n", ["1,250", "thousands", "--decimal"]),
        ("V,I\n" + rows(V + 0.001, LIGHT).replace(".", ","), ["comma", "separator", "Line 2"]),
        (rows(V + 0.001, LIGHT).replace(".", ","), ["comma", "separator", "Line 1"]),
        ("V,I (?A)\n" + rows(V, LIGHT), ["?A", "--current-unit"]),
        ("V,I (x1e-3 A)\n" + rows(V, LIGHT), ["x1e-3 A", "--current-unit"]),
        ("irradiance,temperature\n" + rows(800 + N, 20 + T), ["'irradiance'", "--voltage-column"]),
        ("Isc,Voc,Pmp\n" + rows(5 + T, 30 + T**2, 200 + T**3), ["'Isc'"]),
        ("900," + packed(LIGHT, ",", ",") + "\n900," + packed(DIM, ",", ","), ["--voltage-column"]),
        ('{"voltage": [0, 1,', ["JSON", "line 1"]),
        ("Dear reader,\nthere is nothing here.\n", ["no rows of numbers"]),
        ("V,I\n", ["no rows of numbers"]),
        ("\n \n", ["empty"]),
        (b"\xd0\xcf\x11\xe0" + bytes(99), [".xlsx"]),
        (np.random.default_rng(0).bytes(5000), ["neither text"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_refusals_name_the_file_the_cause_and_the_remedy(text, words, read_text):
    with pytest.raises(InputError) as error:
        read_text(text)
    for word in ["scan.csv", *words]:
        assert word in str(error.value)


@pytest.mark.parametrize(
    "options",
    [
        {"cells": 3},
        {"cells_in_series": 0.5},
        {"temperature": float("nan")},
        {"area": 0},
        {"layout": "round"},
        {"encoding": "hex"},
        {"separator": "ab"},
        {"current_unit": "mV"},
        {"current_sign": 0},
        {"timezone": "Mars/Olympus"},
        {"voltage_column": "nope"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options, read_text):
    with pytest.raises(InputError, match=next(iter(options))):
        read_text(LAYOUTS["two columns"][0], **options)
