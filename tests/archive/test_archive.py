"""What an archive may look like. With the identity rating, discharge is the stage in metres."""

import json
import math

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow import Flag
from stageflow._archive import station_archive, survey
from stageflow._run import flows, windows
from tests.project import CRUMP, IDENTITY, Project, assert_same_results, readings, station, utc

THREE = readings("2020-01-01", [1.0, 2.0, 3.0])
NAIVE = THREE.with_columns(pl.col("time").dt.replace_time_zone(None))


@pytest.fixture(autouse=True)
def _identity(project):
    project.register(station("007", IDENTITY))


@pytest.mark.parametrize(
    "name",
    [
        "007.parquet",
        "007/a.parquet",
        "007/a.parquet.gzip",
        "007/000000_0",
        "station=007/year=2020/x/part-0.snappy.parquet",
        "north/station=007/a.parquet",
    ],
)
def test_layouts(project, name):
    project.store(THREE, name)
    for litter in ("007/_SUCCESS", "007/_temporary/a.parquet", "007/.a.parquet", "notes.txt"):
        (project.archive / litter).parent.mkdir(exist_ok=True)
        (project.archive / litter).write_text("not data")
    assert project.computed().select("station", "discharge").rows() == [("007", 1), ("007", 2), ("007", 3)]


@pytest.mark.parametrize("kind", [pl.Float32, pl.Int16, pl.UInt64, pl.Decimal(8, 3)])
@pytest.mark.parametrize("time", [pl.Datetime("ms", "UTC"), pl.Datetime("ns", "Asia/Tokyo")])
def test_types(project, kind, time):
    project.store(THREE.cast({"stage": kind, "time": time}).with_columns(quality=pl.Series([1, None, 20])))
    flow = project.computed()
    assert flow.select("time", "stage").equals(THREE)
    assert flow["quality"].to_list() == ["1", None, "20"]


def test_other_files_are_named_and_a_column_of_one_station_is_harmless(project):
    project.store(THREE.with_columns(station=7, quality=pl.Series([1.0, math.nan, 2.5])))
    project.store(THREE, "station=007/b.parquet.bak")
    assert project.run().passed_over == ["station=007/b.parquet.bak"]
    assert project.table()["quality"].to_list() == ["1", None, "2.5"]


def test_a_column_that_an_ingested_year_gains_erases_nothing(project):
    project.register(station("007", CRUMP + 'second_gauge = "tailwater"'))
    project.store(readings("2020-01-01", [0.7], tailwater=[0.72], quality=["Good"]))
    (project.folder / "a.csv").write_text("time,stage (m)\n2020-01-01T00:00Z,0.8\n")
    (project.folder / "b.csv").write_text(
        "time,stage (m),tailwater (m),quality\n2020-06-01T00:00Z,0.8,0.1,Fair\n"
    )
    sf.ingest([project.folder / "a.csv", project.folder / "b.csv"], project.archive, station="007")
    rows = project.computed().select("discharge", "quality").rows()
    assert rows == [(pytest.approx(7.023814), "Good"), (pytest.approx(7.989958), "Fair")]


def test_legacy_timestamps(project):
    project.configure('timezone = "UTC"')
    project.archive.mkdir()
    pq.write_table(NAIVE.to_arrow(), project.archive / "007.parquet", use_deprecated_int96_timestamps=True)
    assert project.computed()["time"].equals(THREE["time"])


def test_renames_units_and_zone(project):
    project.configure('units = "mm"\ntimezone = "-05:00"\ncolumns = { time = "datetime", stage = "level" }')
    project.store(NAIVE.rename({"time": "datetime", "stage": "level"}))
    assert project.computed().select("time", "stage").row(1) == (utc("2020-01-01T05:15"), 0.002)


def test_row_order_settles_the_repeated_hour(project, monkeypatch):
    monkeypatch.setattr(station_archive, "PIECE_ROWS", 50)  # so that the night is read in two pieces
    true = readings("2020-10-24T12:00", np.arange(1.0, 100))
    project.configure('timezone = "Europe/London"')
    project.store(
        true.with_columns(pl.col("time").dt.convert_time_zone("Europe/London").dt.replace_time_zone(None))
    )
    assert project.computed().select("time", "stage").equals(true)


def test_a_bad_reading_is_a_flagged_row(project):
    project.configure('units = "ft"')
    project.store(
        readings("2020-01-01", [None, math.nan, math.inf, -777, -999, -9999, -99999, -999999, 99999, 1])
    )
    flow = project.computed()
    assert flow["flags"].to_list() == [Flag.MISSING] * 9 + [0]
    assert flow["stage"].to_list() == flow["discharge"].to_list() == [None] * 9 + [0.3048]


def test_the_later_row_wins_for_the_columns_that_its_file_has(project):
    project.store(readings("2020-01-01", [1, 2, 3, 4], [0, 15, 15, 30], quality=["a", "b", "c", "d"]))
    project.store(readings("2020-01-01", [9, None], [30, 0]), "station=007/b.parquet")
    summary = project.run()
    assert project.table().select("stage", "quality").rows() == [(None, "a"), (3, "c"), (9, "d")]
    assert (summary.duplicates, summary.records) == (3, 3)


def test_a_second_gauge_on_its_own_clock(project):
    project.register(station("007", CRUMP + 'second_gauge = "tailwater"'))
    project.store(readings("2020-01-01", [0.8] * 6))
    project.store(
        readings("2020-01-01", None, [5, 35, 66, 75], tailwater=[0.70, 0.76, 0.1, 0.72]), "007/t.parquet"
    )
    expected = sf.Crump(width=5.0, height=0.6).flow([0.8] * 6, [None, 0.72, 0.75, None, None, 0.72])
    flow = project.computed()
    assert flow["flags"].to_list() == [512, 64, 64, 512, 512, 64]
    np.testing.assert_allclose(flow["discharge"], expected.discharge, rtol=1e-12)


def test_an_undeclared_second_gauge_is_named_and_unused(project):
    project.register(station("007"), station("empty"))
    project.store(readings("2020-01-01", [0.8], tailwater=[0.76]))
    project.store(readings("2020-01-01", [0.8], tailwater=[math.nan]), "empty.parquet")
    assert project.run().undeclared_second_gauge == ["007"]
    assert project.table()["discharge"].to_list() == pytest.approx([7.989958] * 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "cannot be read as Parquet"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (THREE.rename({"stage": "level"}), "has no column 'stage', only 'time', 'level'"),
        (THREE.select("time", level="stage", tailwater="stage"), "has no column 'stage'"),
        (THREE.select("time", tailwater="stage"), "has no stage column"),
        (THREE.drop("time"), "has no column 'time'"),
        (NAIVE, "set timezone"),
        (THREE.with_columns(station=pl.Series(["bad", "bad", "other"])), "holds several stations"),
        (THREE.with_columns(quality=pl.Series([["a"]] * 3)), "one value in each row"),
        (THREE.cast({"time": pl.Int64}), "not timestamps"),
        (THREE.cast({"stage": pl.String}), "not numbers"),
        (THREE.with_columns(pl.col("time").shift(-1)), "row 3 has no time"),
        (
            THREE.with_columns(pl.col("time").cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))),
            "outside the calendar",
        ),
    ],
)
@pytest.mark.slow
def test_a_bad_file_fails_its_station_alone(project, content, message):
    project.register(station("007", IDENTITY), station("bad", IDENTITY))
    project.store(THREE)
    bad = project.archive / "bad.parquet"
    bad.write_bytes(content) if isinstance(content, bytes) else content.write_parquet(bad)
    (failure,) = sf.run(project.pipeline).failed
    assert failure["station"] == "bad" and str(bad) in failure["reason"] and message in failure["reason"]
    assert project.table()["station"].to_list() == ["007"] * 3


def test_the_command_reports_failures_and_strays(project, cli):
    project.register(station("007", IDENTITY), station("bad"), station("idle"), station("blank"))
    project.store(THREE)
    project.store(THREE, "stray.parquet")
    project.store(THREE.clear(), "blank.parquet")
    (project.archive / "bad.parquet").write_text("damaged")
    done = cli("run", project.pipeline, "--json")
    summary = json.loads(done.stdout)
    assert done.returncode == 1 and "station 'bad'" in done.stderr
    assert (summary["records"], summary["computed_records"], summary["flags"]) == (3, 3, {})
    assert (summary["unregistered"], summary["without_data"]) == (["stray"], ["idle", "blank"])
    text = cli("run", project.pipeline).stdout
    assert "not in the register: stray" in text and "without readings: idle, blank" in text


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_results_depend_on_neither_row_order_nor_files(project, tmp_path_factory, monkeypatch, seed):
    generator = np.random.default_rng(seed)
    stage = np.round(0.5 + np.cumsum(generator.normal(0, 0.002, 4000)), 3)
    stage[generator.integers(0, 4000, 100)] = np.nan
    minutes = np.cumsum(generator.choice([15, 15, 60, 500], 4000))
    whole = readings("2019-11-01", stage, minutes, tailwater=stage * generator.uniform(0.6, 0.95, 4000))
    rules = 'day_start = "09:00"\nscreening = { spike = 0.003, flat = "30min" }\nmin_coverage = 0.1'
    other = Project(tmp_path_factory.mktemp("split"))
    for one in (project, other):
        one.register(station("007", CRUMP + 'second_gauge = "tailwater"', rules))
    project.store(whole)
    project.run()

    # Small limits, so that files are read in pieces, set aside on disk, and cut into many windows.
    for module, name, value in [
        (station_archive, "PIECE_ROWS", 300),
        (survey, "MARK_EVERY", 16),
        (station_archive, "_ROWS_KEPT", 500),
        (flows, "BATCH_ROWS", 1000),
        (windows, "MOST_ROWS", 600),
    ]:
        monkeypatch.setattr(module, name, value)
    cuts = [0, *np.sort(generator.integers(0, 4000, 2 * seed)).tolist(), 4000]
    source = whole.sample(fraction=1, shuffle=True, seed=seed) if seed % 2 == 0 else whole
    for name, start, end in zip(generator.permutation(99), cuts, cuts[1:], strict=False):
        other.store(source[start:end].reverse(), f"007/{name}.parquet")
    other.run()
    assert len(other.files()) > 5
    assert other.table().equals(project.table())
    assert_same_results(project.output, other.output, exact=False)
