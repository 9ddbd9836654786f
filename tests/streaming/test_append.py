"""A table that grows export by export has each curve once, and its rows never change."""

import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from pvjax.streaming import earlier_table
from tests.streaming.inputs import curves, lists, long
from tests.streaming.test_resume import SAMPLES, interrupt, kept

formats = pytest.mark.parametrize("table", ["fits.parquet", "fits.csv"])
YEAR = curves(400).drop(columns="curve_id")


def export(rows, name="export.csv"):
    lists(rows).to_csv(name, index=False)
    return name


def append(inputs, table="fits.parquet", **options):
    """The number of new rows. The earlier ones must be as they were, and the keys unique."""
    before = pvjax.read_fits(table) if Path(table).exists() else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*records no settings")
        counts = pvjax.fit_files(inputs, table, append=True, **options)
    after = pvjax.read_fits(table)
    assert counts["rows"].sum() == len(after)
    assert not after.duplicated(["source", "curve_id"]).any()
    if before is not None and len(before):
        assert len(after) == len(before) + counts.attrs["added"]
        kept_columns = before.dropna(axis=1, how="all").columns.drop("curve_id")
        same = after.loc[: len(before) - 1, kept_columns].astype(before[kept_columns].dtypes)
        pd.testing.assert_frame_equal(same, before[kept_columns], check_exact=True)
    return counts.attrs["added"]


def without_points(rows, *places):
    rows = rows.reset_index(drop=True)
    for place in places:
        rows.at[place, "current"] = np.full(len(rows.at[place, "current"]), np.nan)
    return rows


@formats
@pytest.mark.parametrize("timed", [True, False])
def test_overlapping_exports_of_one_name_in_turn_and_again(table, timed, monkeypatch):
    monkeypatch.setattr(earlier_table, "_LINES_AT_ONCE", 64)
    year = YEAR if timed else YEAR.drop(columns=["timestamp", "temperature"])
    weeks = [year[:30], year[20:330], year[300:]] * 2  # a small job, and one that is read in pieces
    assert [append(export(week), table) for week in weeks] == [30, 300, 70, 0, 0, 0]
    fits = pvjax.read_fits(table)
    np.testing.assert_allclose(fits["i_sc"], [own[0] for own in YEAR["current"]], atol=1e-4)
    assert list(fits["source"].unique()) == ["export.csv", "export.csv#2"]  # the third has free ids
    assert list(fits) == list(pvjax.fit("export.csv"))
    if table.endswith("parquet"):
        assert len({file["sha256"] for file in fits.attrs["pvjax"]["inputs"]}) == 3


@pytest.mark.parametrize("seed", range(4))
def test_any_exports_give_the_curves_of_all(seed):
    rng = np.random.default_rng(seed)
    table, year = rng.choice(["fits.csv", "fits.parquet"]), without_points(YEAR[:40], 0, 7, 8, 25)
    seen = set()
    for _ in range(4):
        spans = [range(first, first + rng.integers(5, 15)) for first in rng.integers(0, 26, 2)]
        names = rng.permutation(["a.csv", "b.csv", "c.csv"])
        append([export(year.iloc[s], n) for s, n in zip(spans, names, strict=False)], table)
        seen.update(*spans)
        assert sorted(pvjax.read_fits(table)["timestamp"]) == list(year["timestamp"][sorted(seen)])


@formats
@pytest.mark.parametrize("streamed", [True, False])
def test_a_table_that_was_made_without_append(table, streamed):
    export(YEAR[:10])
    if streamed:
        pvjax.fit_files("export.csv", table)
    else:
        pvjax.write(pvjax.fit("export.csv"), table)
    before = Path(table).read_bytes()
    assert append(shutil.copy("export.csv", "renamed.csv"), table) == 0
    assert Path(table).read_bytes() == before
    long(YEAR[5:15]).to_parquet("points.parquet")
    assert append("points.parquet", table) == 5


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_table_of_the_first_release(suffix):
    table = shutil.copy(SAMPLES / f"fits-1.{suffix}", f"fits.{suffix}")
    voltage, current = pvjax.datasets.classic("rtc_france").points(0)
    cell = {"voltage": [voltage] * 2, "current": [current] * 2, "device_id": "cell"}
    export(pd.DataFrame(cell | {"timestamp": ["2024-06-21T10:00Z", "2024-06-22T10:00Z"]}))
    assert append("export.csv", table) == 1
    assert str(pvjax.read_fits(table)["timestamp"].iloc[-1]) == "2024-06-22 12:00:00+02:00"


@formats
def test_an_empty_table_and_one_of_invalid_rows_alone(table):
    pvjax.write(pvjax.fit(pvjax.read(export(YEAR[:3]))[:0]), table)
    assert append(export(without_points(YEAR[:3], 0, 1)), table) == 3
    pvjax.write(pvjax.read_fits(table)[:2], table)
    assert append("export.csv", table) == 1


def test_known_files_are_not_fitted_again(tasks):
    Path("data").mkdir()
    pvjax.fit_files(export(YEAR[:5], "data/a.csv"), "fits.parquet")
    Path("data/a.csv").rename("data/old.csv")
    export(YEAR[5:9], "data/b.csv")
    tasks.clear()
    assert [append("data"), append("data")] == [4, 0]
    assert [piece.file.name for task in tasks for piece in task.partition.pieces] == ["b.csv"]
    pvjax.write(pvjax.read_fits("fits.parquet")[2:].reset_index(drop=True), "fits.parquet")
    assert append("data") == 2


def test_other_members_of_a_known_archive_are_new():
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write(export(YEAR[:3], "a.csv"))
        archive.write(export(YEAR[3:7], "b.csv"))
    assert [append(f"all.zip/{name}") for name in ("a.csv", "b.csv", "*.csv")] == [3, 4, 0]


@formats
def test_equal_points_at_other_times_of_other_devices_or_in_one_file(table):
    same = YEAR.iloc[[0] * 4].assign(timestamp=YEAR["timestamp"][:4].to_numpy(), device_id="007")
    assert append(export(same[:2]), table) == 2
    assert append(export(same[1:]), table) == 2
    assert append(export(same.assign(device_id="7")), table) == 4
    assert [append(export(YEAR.iloc[[9] * n]), table) for n in (3, 2, 4)] == [3, 0, 1]


@formats
@pytest.mark.parametrize("timed", [True, False])
def test_invalid_rows_and_unreadable_files_do_not_pile_up(table, timed):
    year = without_points(YEAR[:20], 2, 8, 15)
    year = year if timed else year.drop(columns=["timestamp", "temperature"])
    Path("data").mkdir()
    Path("data/notes.txt").write_text("cleaned on Monday")
    added = []
    for week in [year[:10], year[6:]] * 2:
        export(week, "data/export.csv")
        added.append(append("data", table))
    assert added == [11, 10, 0, 0]
    Path("data/more.txt").write_text("and on Friday")
    assert [append("data", table), append("data", table)] == [1, 0]


def test_a_curve_that_was_cut_short_stays_beside_the_whole_one():
    long(YEAR[:3])[:-6].to_csv("first.csv", index=False)
    long(YEAR[1:5]).to_csv("second.csv", index=False)
    append("first.csv")
    with pytest.warns(UserWarning, match="Curve '1' of second.csv: .* cut short"):
        assert append("second.csv") == 3
    assert list(pvjax.read_fits("fits.parquet")["n_points"]) == [24, 24, 18, 24, 24, 24]


@formats
def test_columns_come_and_go(table):
    counter = 123456789 if table.endswith("csv") else 2**60 + 1  # which no float holds
    YEAR[:3].drop(columns="temperature").assign(counter=counter, ok=True).to_parquet("a.parquet")
    later = YEAR[2:5].assign(curve_id=["x", "y", "z"], note="wet, cold", spectrum=[[1.0, 2.0]] * 3)
    later.to_parquet("b.parquet")
    assert [append(name, table) for name in ("a.parquet", "b.parquet")] == [3, 2]
    assert append(export(YEAR[4:6]), table) == 1
    fits = pvjax.read_fits(table)
    assert list(fits["curve_id"]) == ["0", "1", "2", "y", "z", "1"]
    assert list(fits["note"].fillna("")) == ["", "", "", "wet, cold", "wet, cold", ""]
    assert list(fits["spectrum"].notna()) == list(fits["note"].notna())
    stored = Path(table).read_text() if table.endswith("csv") else str(fits["counter"].tolist())
    assert stored.count(f"{counter},") == 3


def test_zones():
    assert append(export(YEAR[:4]), timezone="Asia/Kolkata") == 4
    times = YEAR["timestamp"].dt.tz_localize("Asia/Kolkata")
    assert append(export(YEAR.assign(timestamp=times.dt.tz_convert("UTC"))[2:6])) == 2
    assert list(map(str, pvjax.read_fits("fits.parquet")["timestamp"])) == list(map(str, times[:6]))
    with pytest.raises(pvjax.InputError, match="--timezone"):
        append(export(YEAR[4:8]))
    assert not kept()


def test_dates_that_only_the_next_export_makes_clear():
    days = YEAR[:8].assign(timestamp=[f"{day:02}/03/2024 12:00" for day in range(8, 16)])
    assert [append(export(days[:4])), append(export(days[2:]))] == [4, 4]


def test_a_table_that_a_spreadsheet_has_rounded():
    fits = pvjax.fit(export(YEAR[:10]))
    small = ["rmse", "mae", "max_error", "loss_search"]
    fits[small] = fits[small].map("{:.2E}".format)
    fits.to_csv("fits.csv", index=False, float_format="%.9g", lineterminator="\r\n")
    assert append(export(YEAR[5:15]), "fits.csv") == 5


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("fits.parquet", {"objective": "residual"}, "objective is 'residual', not 'current'"),
        ("fits.parquet", {"fixed": {"resistance_series": 0}}, "fixed is .*, not None"),
        ("fits.parquet", {"pool": True}, "Pools cannot be appended"),
        ("fits.csv", {"model": "ddm"}, "has the column ideality"),
        ("fits.csv", {"search": "de"}, "it had no search"),
        ("fits.csv", {"correlations": True}, "lacks the column correlation_"),
        ("other.csv", {}, "not a table from pvjax fit"),
        ("runs.parquet", {}, "not a table from pvjax fit"),
    ],
)
def test_other_settings_and_other_tables_are_refused_before_the_fit(table, options, message, tasks):
    for name in ("fits.parquet", "fits.csv", "runs.parquet"):
        shutil.copy(SAMPLES / name.replace(".", "-1."), name)
    export(YEAR[:2], "other.csv")
    before = Path(table).read_bytes()
    with pytest.raises(pvjax.InputError, match=message):
        pvjax.fit_files(export(YEAR[:2]), table, append=True, **options)
    assert (Path(table).read_bytes(), tasks) == (before, [])


def test_a_kill_leaves_the_old_table_and_resumes(monkeypatch, tasks):
    append(export(YEAR[:20]))
    before = Path("fits.parquet").read_bytes()
    interrupt(monkeypatch, 1, export(YEAR[10:]), append=True)
    finished = kept()
    with pytest.raises(pvjax.InputError, match="Give --append as well"):
        pvjax.fit_files("export.csv", "fits.parquet", resume=True)

    def half_written(self, template, parts, path, *_):
        path.write_text("PAR1")
        raise KeyboardInterrupt

    tasks.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(earlier_table.EarlierTable, "copy_with", half_written)
        pvjax.fit_files("export.csv", "fits.parquet", append=True, resume=True)
    assert not finished & {task.partition.chunk_name(task.index) for task in tasks}
    assert Path("fits.parquet").read_bytes() == before
    tasks.clear()
    assert [append("export.csv", resume=True) for _ in range(2)] == [380, 0]
    assert not tasks
    assert not list(Path().glob(".*"))


@formats
def test_the_command_passes_over_its_own_table_in_the_folder(table):
    def run(line):
        return CliRunner().invoke(main, line, catch_exceptions=False)

    export(YEAR[:4])
    for _ in range(2):
        assert "4 ok" in run(f"fit . -o {table}").stderr
    export(YEAR[2:7])
    result = run(f"fit . -o {table} --append")
    assert f"Added 3 to {table}, which now has 7" in result.stderr
    assert ("records no settings" in result.stderr) == table.endswith("csv")
    assert "is an input" in run("fit . -o export.csv --append").stderr
    assert "is an input" in run(f"fit {table} -o {table}").stderr
    assert "Name that with -o" in run("fit . --append").stderr


def test_the_report_finds_the_points_of_exports_of_one_name(recwarn):
    for folder, rows in (("first", YEAR[:4]), ("second", YEAR[4:8])):
        Path(folder).mkdir()
        append(export(rows, f"{folder}/export.csv"))
    pvjax.write_report("fits.parquet", "report.html")
    assert not [each for each in recwarn if "points are missing" in str(each.message)]


@pytest.mark.parametrize("edit", ["digits", "column mae"])
def test_a_table_that_no_longer_tells_its_curves_is_refused(edit):
    curves(4).to_parquet("week.parquet")
    pvjax.fit_files("week.parquet", "fits.csv")
    table = pd.read_csv("fits.csv")
    table = table.round(6) if edit == "digits" else table.drop(columns="mae")
    table.to_csv("fits.csv", index=False)
    with pytest.raises(pvjax.InputError, match=f"{edit}, so its curves cannot be recognised"):
        pvjax.fit_files("week.parquet", "fits.csv", append=True)
