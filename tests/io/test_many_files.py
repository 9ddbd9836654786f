"""A folder gives what its files give one by one, and no short cut changes a result."""

import gc
import re
import zipfile
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pvjax.errors import InputError
from pvjax.io import joining, read
from pvjax.io.inference.labels import parse_label, quantity_of
from pvjax.io.options import Options
from pvjax.io.parsing import arrays, numbers
from pvjax.io.parsing.dialect import SEPARATORS
from pvjax.io.parsing.rows import split_line, split_rows
from pvjax.io.parsing.units import parse_unit
from pvjax.io.reading import read_file
from pvjax.io.sources import find_files, sha256
from tests.io.curve_texts import LIGHT, V, assert_curves, flags, rows
from tests.io.mixed_folders import write_folder

OPTIONS = [{}, {}, {"timezone": "Europe/Oslo"}, {"date_order": "dmy", "area": 2, "split": False}]
PLAIN = "V (V),I (A)\n" + rows(V, LIGHT)


def one_by_one(source, options):
    with ExitStack() as stack:
        files = find_files([source], stack)
        return joining.join([read_file(file, Options(**options), False).curves for file in files])


def assert_same(found, wanted):
    for name in ("voltage", "current", "offsets"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), strict=True)
    pd.testing.assert_frame_equal(found.table, wanted.table, check_exact=True)
    pd.testing.assert_frame_equal(found._remarks, wanted._remarks)
    for name in ("temperature", "irradiance"):
        assert getattr(found._provenance, name) == getattr(wanted._provenance, name)


@pytest.mark.parametrize("seed", range(12))
def test_a_mixed_folder_is_its_files_one_by_one(tmp_path, seed):
    write_folder(tmp_path, seed, 40)
    options = OPTIONS[seed % len(OPTIONS)]
    curves = read(tmp_path, **options)
    assert_same(curves, one_by_one(tmp_path, options))
    hashes = sorted(file["sha256"] for file in curves._provenance.inputs)
    assert hashes == sorted(map(sha256, tmp_path.rglob("*.csv")))


def test_an_archive_is_its_folder(tmp_path):
    write_folder(tmp_path / "scans", 1, 70)
    with zipfile.ZipFile(tmp_path / "scans.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (tmp_path / "scans").rglob("*.csv"):
            archive.write(path, path.relative_to(tmp_path))
    assert_same(read(tmp_path / "scans.zip"), one_by_one(tmp_path / "scans", {}))


def test_an_odd_file_is_not_outvoted_by_its_neighbours(tmp_path):
    texts = [f"Date,25/03/2024\nIsc (A),0.035\nV (V),I\n{rows(V, LIGHT)}"] * 40
    texts[10] = f"Date,03/25/2024\nIsc (A),0.035\nV (V),I\n{rows(V, 1e3 * LIGHT)}"
    texts[20] = f"Date,03/04/2024\nIsc (A),0.035\nV (V),I\n{rows(-V, -LIGHT)}"
    for k, text in enumerate(texts):
        (tmp_path / f"{k}.csv").write_text(text)
    curves = read(tmp_path)
    assert_curves(curves, *[(V, LIGHT)] * 40)
    assert (curves.table["timestamp"].drop(20) == pd.Timestamp("2024-03-25")).all()
    assert [k for k in range(40) if flags(curves, k)] == [20]
    assert flags(curves, 20) == {"date_ambiguous"}


def test_times_without_a_zone_are_kept_as_each_file_would_write_them(tmp_path):
    dates = ["2024-03-25", "2024-03-25 10:00:00", "2024-03-25 10:00:00.250", "2024-03-25 10:00Z"]
    for k, date in enumerate(dates):
        (tmp_path / f"{k}.csv").write_text(f"Date,{date}\n{PLAIN}")
    assert read(tmp_path).table["timestamp_text"].tolist()[:3] == dates[:3]


def test_files_of_one_kind_share_one_table(tmp_path, monkeypatch):
    made, to_curves = [], joining.to_curves
    monkeypatch.setattr(joining, "to_curves", lambda own: made.append(len(own)) or to_curves(own))
    for k in range(50):
        (tmp_path / f"{k}.csv").write_text(f"Module,M{k}\nIsc (A),0.035\n" * (k % 2) + PLAIN)
    assert read(tmp_path).table["source"].tolist() == [f"{k}.csv" for k in range(50)]
    assert made == [25, 25]


def test_the_points_of_a_small_file_can_be_changed(read_text):
    curves = read_text(PLAIN)
    curves.current[:] = curves.voltage[:] = 1
    assert curves.current.sum() == len(V)


def test_the_error_is_the_first_files_though_a_later_one_fails_sooner(tmp_path):
    texts = {"a.csv": PLAIN, "b.csv": "V (V),I (10^-3 A)\n" + rows(V, LIGHT), "c.csv": ""}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    before = np.geterr()
    with pytest.raises(InputError, match=r"^b\.csv: The unit"):
        read([tmp_path / name for name in texts])
    assert gc.isenabled()
    assert np.geterr() == before


def random_cells(seed, count):
    rng = np.random.default_rng(seed)
    pieces = [*"0012233456789", *".,.,-+e :/[]()", "000", "nan", "inf", "1.#INF", "mA", "cm", "m^"]
    pieces += [
        "V",
        "I",
        "Isc ",
        "T",
        "Temp ",
        " (W/m2)",
        " mA cm-2",
        "°C",
        "Cell ",
        "\xa0",
        '"',
        ";",
    ]
    return ["".join(rng.choice(pieces, rng.integers(1, 7))).strip() for _ in range(count)]


def test_blurring_keeps_what_a_text_is():
    for cell in random_cells(0, 20_000):
        blurred = numbers.blurred(cell)
        assert bool(numbers.parse_number(blurred)) == bool(numbers.parse_number(cell)), cell
        assert bool(parse_unit(blurred)) == bool(parse_unit(cell)), cell
        assert quantity_of(cell) == parse_label(cell).quantity, cell
        if not re.search(r"e[-+]?\d{3}", cell):  # beyond the range of a float
            assert numbers.decimal_votes([blurred]) == numbers.decimal_votes([cell]), cell


@pytest.mark.parametrize("separator", SEPARATORS)
def test_one_line_is_cut_as_a_block_is(separator):
    cells = iter(random_cells(1, 3000))
    block = "".join(
        f"{a}{separator}{b}\t{c}\n" for a, b, c in zip(cells, cells, cells, strict=True)
    )
    cut = split_rows(block.encode(), separator)
    assert len(cut) > 500
    for row in (cut[k] for k in range(len(cut))):
        assert split_line(row.text, separator) == row.cells


@pytest.mark.parametrize("decimal", [".", ",", numbers.EITHER])
def test_a_few_cells_are_read_as_many_are(decimal, monkeypatch):
    cells = pa.array(["word", *random_cells(2, 6000)], pa.large_string())
    parts = [cells[k : k + 30] for k in range(0, len(cells), 30)] + [cells[7:900]]
    for odd in ("0.5\n", "nan\n", "1\v", "mi\u017fsing"):
        parts.append(pa.array(["--", "1.5", odd], pa.large_string()))

    def results():
        for part in parts:
            values, garbled, suffixes = numbers.to_numbers(part, decimal)
            listed = arrays.matches_any_digits(part, numbers.LIST)
            yield values, garbled, suffixes, listed

    quick = list(results())
    monkeypatch.setattr(arrays, "_FEW_CELLS", -1)
    monkeypatch.setattr(arrays, "_SMALL_BYTES", -1)
    np.testing.assert_equal(quick, list(results()))


def test_cells_may_end_in_a_newline():
    current = [f"{value:.6f}\n" for value in LIGHT]
    current[4] = "--"
    found = read(pd.DataFrame({"V (V)": V, "I (A)": current}))
    np.testing.assert_allclose(
        found.current[np.isfinite(found.current)], np.delete(LIGHT, 4), atol=1e-6
    )


def test_a_folder_needs_few_file_descriptors(tmp_path):
    resource = pytest.importorskip("resource")
    for k in range(40):
        (tmp_path / f"{k}.csv").write_text(PLAIN)
    read(tmp_path / "0.csv")  # imports what reading needs
    with (tmp_path / "0.csv").open() as file:
        lowest_free = file.fileno()
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free + 10, limits[1]))
    try:
        found = read(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert np.diff(found.offsets).tolist() == [len(V)] * 40
