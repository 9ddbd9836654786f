"""A streamed table is the one that is read, fitted and written at once."""

import gzip
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax.circuits.registry import MODELS
from pvjax.streaming import partitions, scheduler
from tests.io.mixed_folders import write_folder
from tests.streaming.inputs import POINTS, curves, lists, long, nrel

COUNT = 600
LATE = slice(COUNT - 40, None)


def save(table, name="big.csv", **how):
    if name.endswith(".parquet"):
        table.to_parquet(name, **how)
    else:
        table.to_csv(name, index=False, **how)
    return name


def spoil(path, *lines, damage=lambda line: line[:-9] + "?" + line[-8:]):
    text = Path(path).read_text().split("\n")
    for line in lines:
        text[line - 1] = damage(text[line - 1])
    Path(path).write_text("\n".join(text))


@pytest.mark.parametrize("packing", ["plain", "windows", "gzip", "zip"])
def test_nrel(packing, check):
    Path("year.csv").write_text(nrel(COUNT))
    spoil("year.csv", 5, 300, 590)
    content = Path("year.csv").read_bytes()
    if packing == "windows":
        Path("year.csv").write_bytes(b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n").rstrip())
    elif packing == "gzip":
        Path("year.csv").write_bytes(gzip.compress(content))
    elif packing == "zip":
        with zipfile.ZipFile("year.csv", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("Cocoa/a.csv", nrel(9).replace("Eugene,OR,-8", "Cocoa,FL,-5"))
            archive.writestr("Eugene/b.csv", content)
    fits = check("year.csv", cut=True)
    invalid = fits[fits["status"] == "invalid"]
    assert invalid["curve_id"].tolist() == [1, 296, 586]
    assert invalid["message"].str.extract(r"line (\d+)")[0].tolist() == ["5", "300", "590"]


@pytest.mark.parametrize("seed", range(4))
def test_mixed_folders_of_small_files(seed, check, monkeypatch):
    monkeypatch.setattr(partitions, "_LEAST_FILE_BYTES", 2**12)
    write_folder(Path("scans"), seed, 40)
    fits = check("scans", suffix=["parquet", "csv"][seed // 2])
    assert fits["source"].nunique() == 40


@pytest.mark.parametrize("name", ["big.csv", "big.parquet"])
@pytest.mark.parametrize("key", ["curve_id", "timestamp"])
def test_long_tables(name, key, check):
    table = long(curves(300).drop(columns=[] if key == "curve_id" else ["curve_id"]))
    fits = check(save(table, name), cut=True)
    assert fits["n_points"].tolist() == [POINTS] * 300


def test_a_long_table_keeps_its_head_its_dialect_and_its_line_numbers(check):
    table = long(curves(300)).drop(columns="temperature")
    text = table.to_csv(index=False, sep=";", decimal=",")
    Path("big.txt").write_text(f"Zelle: Süd\nTemperature: 31 °C\n\n{text}", encoding="cp1252")
    lines = Path("big.txt").read_bytes().split(b"\n")
    lines[7000] += b"?"
    Path("big.txt").write_bytes(b"\n".join(lines))
    fits = check("big.txt", cut=True)
    assert set(fits["temperature"]) == {31}
    assert "line 7001 " in fits.loc[fits["status"] == "invalid", "message"].item()


@pytest.mark.parametrize("rows_a_group", [70, COUNT])
def test_parquet_with_lists_and_columns_of_every_type(rows_a_group, check):
    table = curves(COUNT).assign(
        count=pd.array([*range(COUNT - 1), None], "Int64"),
        shaded=[*[False] * (COUNT - 1), None],
        price=[Decimal(k) / 4 for k in range(COUNT)],
        spectrum=[*[None] * (COUNT - 1), [1.0, 2.0]],
        site=pd.Categorical(["a"] * (COUNT - 1) + ["b"]),
        day=lambda t: t["timestamp"].dt.date,
        status="theirs",
    )
    table.at[500, "current"] = table.at[500, "current"][:-1]
    fits = check(save(table, "big.parquet", row_group_size=rows_a_group), cut=True)
    assert fits["message"][500].startswith("row 501 has 24 voltages")


def late(column, value):
    """A change to the last rows only, which the first piece knows nothing of."""

    def change(table):
        table[column] = table[column].astype(object) if column in table else None
        table.loc[table.index[LATE], column] = value

    return change


def dates_that_tell_their_order_late(table):
    table["timestamp"] = table["timestamp"].dt.strftime("%d/%m/%Y %H:%M")


def dates_that_never_tell(table):
    table["timestamp"] = [f"0{1 + k // 100}/01/2024 12:00" for k in range(COUNT)]


def daylight_saving(table):
    table["timestamp"] = (table["timestamp"] + pd.Timedelta(days=15)).dt.tz_localize("UTC")
    table["timestamp"] = table["timestamp"].dt.tz_convert("Europe/Oslo")


def kelvin_in_most_rows(table):
    table.loc[200:, "temperature"] += 273.15


def a_night_in_a_file_of_reversed_signs(table):
    noise = np.random.default_rng(0).normal(1e-5, 1e-4, (250, POINTS)).round(7)
    table["current"] = [*noise, *(-table["current"][250:])]


def a_unit_that_only_late_rows_confirm(table):
    table["Isc (A)"] = [np.nan] * 400 + [x[0] for x in table["current"][400:]]
    table["current"] = table["current"] * 1000


def one_sweep_there_and_back(table):
    for name in ("voltage", "current"):
        table.at[550, name] = np.append(table.at[550, name][::2], table.at[550, name][::-2])


def a_column_that_is_blank_at_first(table):
    table.insert(0, "wind", [np.nan] * 500 + [2.5] * 100)
    table["gusts"] = 3
    table.loc[:300, "temperature"] = np.nan


CHANGES = {
    "ids that repeat late": late("curve_id", np.arange(1000, 1040)),
    "ids that are missing late": late("curve_id", None),
    "ids that turn to text": late("curve_id", [f"a{k}" for k in range(40)]),
    "ids that turn to fractions": late("curve_id", np.arange(40) + 0.5),
    "a note in late rows": late("note", "cleaned, then dried"),
    "numbers that turn to text": lambda t: t.insert(3, "rig", ["1.10"] * 590 + ["spare"] * 10),
    "times that turn finer": late("timestamp", "2024-05-01 00:00:00.250"),
} | {
    change.__name__.replace("_", " "): change
    for change in (
        *(dates_that_tell_their_order_late, dates_that_never_tell, daylight_saving),
        *(kelvin_in_most_rows, a_night_in_a_file_of_reversed_signs, one_sweep_there_and_back),
        *(a_unit_that_only_late_rows_confirm, a_column_that_is_blank_at_first),
    )
}


@pytest.mark.parametrize("change", CHANGES)
def test_pieces_guess_as_the_whole_file_does(change, check):
    table = curves(COUNT)
    CHANGES[change](table)
    fits = check(save(lists(table)), cut=True, suffix="csv" if "finer" in change else "parquet")
    if "confirm" in change:
        assert fits["i_sc"].max() < 0.04


def test_a_column_that_moves_within_one_late_sweep(check):
    table = long(curves(300).assign(humidity=np.arange(300) + 0.5))
    table.loc[len(table) - 30, ["temperature", "humidity"]] = 20, 7
    assert "humidity" not in check(save(table), cut=True)


def apart(table):
    return pd.concat([table.drop(index=range(12, 24)), table[12:24]])


UNSAFE = {
    "a curve's rows far apart": lambda t: save(apart(t)),
    "the same in Parquet": lambda t: save(apart(t).reset_index(drop=True), "big.parquet"),
    "mixed rows": lambda t: save(t.iloc[np.argsort(t.index % POINTS, kind="stable")]),
    "no key": lambda t: save(t[["voltage", "current"]]),
    "UTF-16": lambda t: save(t, encoding="utf-16"),
    "a footer": lambda t: (
        Path("big.csv").write_text(t.to_csv(index=False) + "\nIrradiance: 800 W/m2\n") and "big.csv"
    ),
    "a second table": lambda t: (
        Path("big.csv").write_text(
            t.to_csv(index=False) + "\n" + t[:48].to_csv(index=False, columns=t.columns[::-1])
        )
        and "big.csv"
    ),
}


@pytest.mark.parametrize("case", UNSAFE)
def test_what_cannot_be_cut_safely_is_read_whole(case, check, monkeypatch):
    monkeypatch.setattr(scheduler, "_PARTITIONS_WITHOUT_WARNING", 1)
    with pytest.warns(UserWarning, match=r"big\.\w+ is read into memory at once, because"):
        check(UNSAFE[case](long(curves(300))), cut=False)


@pytest.fixture
def folder():
    """Files that differ in columns, types, ids and zones, and some that are no use."""
    Path("in").mkdir()
    for k in range(14):
        table = curves(3, k)
        if k in (1, 9):
            table = table.assign(rig=[k] * 3, p_mp=0.01)
        if k == 6:
            table = table.assign(rig="spare", curve_id=[*"abc"], p_mp_measured=1, ok=True)
        if k in (10, 11):
            table["timestamp"] = table["timestamp"].dt.tz_localize(["Asia/Tokyo", "UTC"][k - 10])
        save(table, f"in/{k}.parquet") if k % 3 == 0 else save(long(table), f"in/{k}.csv")
    Path("in/5.txt").write_text("No curves here.")
    Path("in/7.gz").write_bytes(gzip.compress(nrel(COUNT).encode())[:-5000])
    save(curves(0).astype({"voltage": object}), "in/8.parquet")
    return "in"


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_folder_of_unlike_files(suffix, folder, check):
    fits = check(folder, suffix=suffix)
    assert {"5.txt", "7.gz"} <= set(fits.loc[fits["status"] == "invalid", "source"])
    assert fits["flags"].str.contains("timezone_unknown").sum() == 12 * 3


def test_when_no_file_is_of_use(tmp_path):
    for k in range(9):
        Path(f"{k}.txt").write_text("No curves here.")
    with pytest.raises(pvjax.InputError, match=r"None of the 9 files could be read\. 0\.txt"):
        pvjax.fit_files(".", "fits.csv")
    assert len(list(tmp_path.iterdir())) == 9


def test_a_named_file_that_ends_early_is_refused():
    Path("year.gz").write_bytes(gzip.compress(nrel(COUNT).encode())[:-5000])
    with pytest.raises(pvjax.InputError, match=r"year\.gz: Cannot read it"):
        pvjax.fit_files("year.gz", "fits.csv")
    assert not Path("fits.csv").exists()


def test_a_limit_on_the_ideality_needs_conditions_somewhere_in_the_job(check):
    table = curves(COUNT)
    table.loc[:400, "temperature"] = np.nan
    options = {"bounds": {"ideality": (1, 2)}}
    fits = check(save(table, "big.parquet"), cut=True, cells_in_series=1, **options)
    assert (fits["status"] == "invalid").sum() == 401
    with pytest.raises(pvjax.InputError, match="no curve has both"):
        pvjax.fit_files("big.parquet", "fits.csv", **options)


@pytest.mark.parametrize("option", ["fixed", "start", "start by curve"])
def test_so_does_an_ideality_that_is_fixed_or_a_start(option, check, tasks):
    table = curves(COUNT)
    table.loc[:400, "temperature"] = np.nan
    start = {"photocurrent": 0.02, "saturation_current": 2e-10, "ideality": 1.25}
    start |= {"resistance_series": 0.01, "resistance_shunt": 900}
    options = {
        "fixed": {"fixed": {"ideality": 1.25}},
        "start": {"start": start},
        "start by curve": {"start": start | {"ideality": np.linspace(1.2, 1.3, COUNT)}},
    }[option]
    fits = check(save(table, "big.parquet"), cut=True, cells_in_series=1, **options)
    assert (fits["status"] == "invalid").sum() == (401 if option == "fixed" else 0)
    tasks.clear()
    with pytest.raises(pvjax.InputError, match="an ideality needs the temperature"):
        pvjax.fit_files("big.parquet", "fits.csv", **options)
    assert not list(Path().glob("*fits*"))
    if option == "start by curve":  # the pass that only reads is enough to tell
        assert all(task.reads_only for task in tasks)


def test_a_start_by_curve_with_a_parameter_that_is_negative(check):
    """The curves are too short to fit, which spares compiling the circuit."""
    start = {parameter.name: parameter.sign for parameter in MODELS["thin_film"].parameters}
    assert -1 in start.values()
    start["photocurrent"] = [1, 2]
    check(save(curves(2, points=2), "two.parquet"), model="thin_film", start=start)


@pytest.mark.parametrize("rows", ["by id", "by position", "one"])
def test_start(rows, check):
    Path("year.csv").write_text(nrel(COUNT))
    first = pvjax.fit("year.csv")
    start = {"by id": first[:100:-1], "by position": first.drop(columns="source"), "one": first[:1]}
    fits = check("year.csv", cut=True, start=start[rows])
    assert np.isclose(fits["loss_search"], first["loss"])[101:].all() == (rows != "one")


@pytest.mark.parametrize("column", [None, "speed"])
def test_a_sweep_rate_is_needed_somewhere_in_the_job(column, check, tasks):
    """The curves that have one are too short to fit, which spares compiling the circuit."""
    name, options = column or "sweep_rate", {"model": "capacitive", "sweep_rate": column}
    Path("in").mkdir()
    for k in range(8):
        save(curves(2, k).assign(**{name: "fast"} if k > 3 else {}), f"in/{k}.parquet")
    with pytest.raises(pvjax.InputError, match="Unknown column" if column else "known speed"):
        pvjax.fit_files("in", "fits.csv", **options)
    assert not list(Path().glob("*fits*"))
    save(curves(2, points=2).assign(**{name: 10.0}), "in/8.parquet")
    fits = check("in", **options)
    assert len({task.partition.name for task in tasks}) == 3
    assert fits["message"].str.contains("sweep rate").tolist() == [True] * 16 + [False] * 2


def test_a_partition_whose_times_are_all_wrong_costs_only_its_rows(check):
    Path("in").mkdir()
    for k in range(5):
        save(curves(1, points=2).assign(t=[[1, 2 if k == 4 else 0]]), f"in/{k}.parquet")
    fits = check("in", model="capacitive", times="t")
    assert fits["message"].str.contains("do not rise").tolist() == [True] * 4 + [False]


def test_a_partition_without_times_costs_only_its_rows(check):
    Path("in").mkdir()
    for k in range(5):
        save(curves(1, points=2).assign(**{"t": [[1, 2]]} if k == 4 else {}), f"in/{k}.parquet")
    fits = check("in", model="capacitive", times="t")
    assert fits["message"].str.contains("not one for each").tolist() == [True] * 4 + [False]


def test_pooling_in_a_folder_whose_name_looks_like_a_glob(check, monkeypatch):
    Path("run [1]").mkdir()
    monkeypatch.chdir("run [1]")
    save(curves(2, points=12), "two.parquet")
    assert check("*.parquet", pool=True)["n_curves"].tolist() == [2]


def test_pooling_sees_all_curves_at_once(check):
    name = save(curves(COUNT, points=12).assign(group=np.arange(COUNT) % 300), "big.parquet")
    assert check(name, pool="group")["n_curves"].tolist() == [2] * 300


def test_a_slow_fit_shares_out_even_one_small_file(check, tasks):
    """With 160 points, as in the fitter's own tests of `auto`, whose programs it then shares."""
    fits = check(save(curves(18, points=160), "small.parquet"), model="auto")
    assert [task.index for task in tasks] == [0, 1, 2]
    assert fits["model"].notna().all()


def test_an_unknown_option_is_told_from_those_of_both_kinds():
    with pytest.raises(pvjax.InputError, match="Did you mean temperature"):
        pvjax.fit_files(save(curves(1), "one.parquet"), "fits.csv", temprature=25)
