"""One bad row costs one curve, and is reported with its line."""

import numpy as np
import pandas as pd
import pytest

from pvjax.errors import InputError
from pvjax.io import read
from pvjax.io.parsing import decoding, lists
from tests.io.curve_texts import DIM, LIGHT, V, assert_curves, flags, joined, rows

DAMAGE = {
    "cut short": lambda line: line[: line.rindex(",")],
    "cut early": lambda line: line[:1],
    "a letter": lambda line: line[:-2] + "x" + line[-1],
    "two points": lambda line: line + ".5.",
    "run on": lambda line: line + line,
    "noise": lambda line: "@\x01~&§",
    "words": lambda line: "serial port timeout",
    "open quote": lambda line: line.replace(",", ',"', 1),
    "zeros": lambda line: line[:4] + "\0" * 30 + line[-3:],
}


def assert_only_lost(curves, lost, line, clean):
    faults = curves._remarks["fault"].tolist()
    assert len(curves) == len(clean)
    assert faults[lost].startswith(f"line {line} ")
    others = [k for k in range(len(clean)) if k != lost]
    assert_curves(curves[others], *map(clean.points, others))
    pd.testing.assert_frame_equal(curves[others].table, clean[others].table, check_dtype=False)


@pytest.fixture(params=["one block", "many blocks"])
def blocks(request, monkeypatch):
    """Large files go through Arrow's parser a block at a time; tiny blocks reach that code."""
    if request.param == "many blocks":
        monkeypatch.setattr(decoding, "HEAD_BYTES", 500)
        monkeypatch.setattr(decoding, "BLOCK_BYTES", 400)


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("ids", [(10, 11, 12), ("aa", "ab", "ac")], ids=str)
def test_in_a_long_table(kind, ids, blocks, read_text):
    text = "Title\n\nid,T,V,I\n" + "".join(rows(k, 25, V, LIGHT) for k in ids)
    lines = text.splitlines()
    lines[50] = DAMAGE[kind](lines[50])
    assert_only_lost(read_text("\n".join(lines)), 1, 51, read_text(text))


@pytest.mark.parametrize("kind", ["cut short", "cut early", "a letter", "run on", "noise"])
@pytest.mark.parametrize("line", [2, 20, 33])
def test_in_two_columns(kind, line, read_text):
    lines = ("V,I\n" + rows(V + 0.001, LIGHT)).splitlines()
    lines[line - 1] = DAMAGE[kind](lines[line - 1])
    (fault,) = read_text("\n".join(lines))._remarks["fault"]
    assert fault.startswith(f"line {line} ")


@pytest.mark.parametrize("kind", ["cut short", "cut early", "a letter", "noise", "open quote"])
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("form", ["packed", "lists"])
def test_with_one_curve_a_row(kind, row, form, read_text, monkeypatch):
    monkeypatch.setattr(lists, "_BYTES_AT_ONCE", 1500)
    pairs = "#".join(f"{v:g}*{i:.9g}" for v, i in zip(V, LIGHT, strict=True))
    points = f"V*I#{pairs},1.5" if form == "packed" else f"{joined(V, ' ')},{joined(LIGHT, ' ')}"
    lines = ["time,iv,rs" if form == "packed" else "time,V,I"]
    lines += [f"2024-06-21T12:0{k},{points}" for k in range(4)]
    clean = read_text("\n".join(lines))
    tail = ",1.5" * (form == "packed" and kind == "a letter")
    lines[row + 1] = DAMAGE[kind](lines[row + 1].removesuffix(tail)) + tail
    assert_only_lost(read_text("\n".join(lines)), row, row + 2, clean)


def test_side_by_side_only_one_sweep_is_lost(read_text):
    text = "V,I1,I2\n" + rows(V, LIGHT, DIM)
    assert_only_lost(read_text(text.replace(f"{DIM[5]:.10g}", "0.0?9")), 1, 7, read_text(text))


def test_a_garbled_id_makes_no_curve_of_its_own(read_text):
    text = "id,V,I\n" + rows("a", V, LIGHT) + rows("b", V, DIM)
    assert_only_lost(read_text(text.replace("b,0.2,", "b?x,0.2,")), 1, 44, read_text(text))


@pytest.mark.parametrize(
    "marker", ["", "NaN", "N/A", "#N/A", "--", "-9999", "9.91E+37", "inf", "-nan(ind)", "nan(snan)"]
)
def test_a_missing_reading_costs_only_its_point(marker, read_text):
    for k in (0, 7, 31):
        current = [*LIGHT[:k], marker, *LIGHT[k + 1 :]]
        expected = np.where(np.arange(len(V)) == k, np.nan, LIGHT)
        assert_curves(read_text("V,I\n" + rows(V, current)), (V, expected))


def test_text_between_curves_is_reported(read_text):
    curves = read_text("V,I\n" + rows(V, LIGHT) + "paused\n" + rows(V, DIM))
    assert_curves(curves, (V, LIGHT), (V, DIM))
    assert "line_skipped" in flags(curves, 1)
    assert "line 34, 'paused'" in curves._remarks["message"][1]


def test_each_unreadable_condition_is_named(read_text):
    lines = [f"{v},{i},25,26" for v, i in zip(V, LIGHT, strict=True)]
    lines[3] = lines[3].replace(",25,26", ",2x5,2x6")
    remarks = read_text("\n".join(["V (V),I (A),cell_temp,temp", *lines]))._remarks.iloc[0]
    assert remarks["flags"] == "value_unreadable"
    assert remarks["message"].count("has text where a number should be") == 2


def test_bad_rows_of_a_frame():
    voltages = [V, V[:5], None, [], V, np.full(3, np.nan), V]
    currents = [LIGHT, LIGHT, None, [], ["x"] * len(V), np.full(3, np.nan), pd.Series(DIM)]
    curves = read(pd.DataFrame({"voltage": voltages, "current": currents}))
    assert np.diff(curves.offsets).tolist() == [32, 0, 0, 0, 0, 3, 32]
    assert curves._remarks["fault"][1] == "row 2 has 5 voltages but 32 currents"
    assert curves._remarks["fault"][4].startswith("row 5 has 'x'")
    assert_curves(curves[[0, 6]], (V, LIGHT), (V, DIM))


@pytest.mark.parametrize(
    ("voltage", "current"),
    [([0.1], [1.0]), ([0.1, 0.2], [1.0, 0.5]), ([1.0] * 9, [2.0] * 9), (V, V * np.nan)],
)
def test_a_useless_curve_is_left_to_the_fitter(voltage, current, read_text):
    assert_curves(read_text("V,I\n" + rows(voltage, current)), (voltage, current))


def test_a_frame_without_rows():
    with pytest.raises(InputError, match="no rows"):
        read(pd.DataFrame({"voltage": [], "current": []}))


def test_seeded_fuzzing_raises_nothing_but_input_errors(tmp_path):
    from tests.io.test_layouts import LAYOUTS
    from tests.io.test_native import NREL, SANDIA

    rng = np.random.default_rng(0)
    samples = [text.encode() for text in (NREL, SANDIA, *(t for t, _ in LAYOUTS.values()))]
    path, outcomes = tmp_path / "fuzz", set()
    for k in range(300):
        path.write_bytes(mutate(samples[k % len(samples)], rng))
        try:
            curves = read(path)
        except InputError as error:
            assert str(error).isprintable()
            outcomes.add("refused")
        else:
            assert curves.offsets[-1] == len(curves.voltage) == len(curves.current)
            assert len(curves.offsets) - 1 == len(curves) == len(curves._remarks)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def mutate(content, rng):
    pieces = [bytes([b]) for b in b',;\t "\n\r\0-.e[]()#:=\x1b\xff'] + [
        b"1e999",
        b"nan",
        b"9" * 400,
    ]
    content = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(min(len(content), rng.choice([60, 10**6])) + 1)
        other = rng.integers(len(content) + 1)
        piece = pieces[rng.integers(len(pieces))]
        match rng.integers(6):
            case 0:
                del content[at : at + rng.integers(1, 80)]
            case 1:
                del content[at:]
            case 2:
                content[at:at] = content[other : other + rng.integers(200)]
            case 3:
                content = content.replace(pieces[rng.integers(len(pieces))], piece)
            case _:
                content[at : at + rng.integers(2)] = piece
    return bytes(content)
