"""`sf.rate` on synthetic frames. The expected bits are those that `run` stores for the same readings."""

import datetime as dt
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.io.plugins import register_io_source
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow._frames import batch_rater
from tests.project import CRUMP, IDENTITY, Project, edit, readings, station

ADDED = ["discharge", "uncertainty", "flags"]
REBUILT = f"""{CRUMP}until = 2020-01-05T00:00:00Z
max_head = 0.7
second_gauge = "tailwater"
[[station.control]]
method = "broad_crested"
from = 2020-01-07T00:00:00Z
width = 4.0
height = 0.9
length = 1.2
zero = 0.1
[[station.correction]]
from = 2020-01-02T00:00:00Z
until = 2020-01-09T00:00:00Z
offset = [0.0, 0.02]
"""
SHIFTED = """[[station.control]]
method = "rating_table"
points = [[0.1, 0.2], [0.4, 2.0], [0.8, 7.0]]
uncertainty = { rating = 3.0 }
[[station.control.shift]]
from = 2020-01-03T00:00:00Z
points = [[0.2, 0.02], [0.6, 0.0]]
[[station.control.shift]]
from = 2020-01-06T00:00:00Z
until = 2020-01-08T00:00:00Z
points = [[0.2, -0.03]]
"""
CODED = 'quality = { exclude = "X", suspect = "S", estimated = "E" }'
STATIONS = {
    "007": station("007", REBUILT),
    "a/b": station("a/b", SHIFTED, CODED),
    "feet": station("feet", CRUMP + 'second_gauge = "crest_tapping"\n', 'units = "ft"'),
    "plain": station("plain"),
}


def record(seed, count=1000):
    generator = np.random.default_rng(seed)
    stage = generator.uniform(-0.05, 0.9, count).round(2)
    gauges = {name: stage * generator.uniform(0, 1.02, count) for name in ("tailwater", "crest_tapping")}
    stage[generator.choice(count, 24, replace=False)] = [np.nan, -9999, 999.9, -9.999, 250, np.inf] * 4
    gauges = {name: np.nan_to_num(level) for name, level in gauges.items()}
    quality = generator.choice(["A", "X", "S", "A:E"], count, p=[0.85, 0.05, 0.05, 0.05])
    return readings("2020-01-01", stage, **gauges, quality=quality).fill_nan(None)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The register, the readings in order of station and time, and the same with the run's results."""
    project = Project(tmp_path_factory.mktemp("frames"))
    project.register(*STATIONS.values())
    frames = {name: record(seed) for seed, name in enumerate(STATIONS)}
    for name, frame in frames.items():
        project.store(frame, f"station={name.replace('/', '%2F')}/all.parquet")
    whole = pl.concat(frame.with_columns(station=pl.lit(name)) for name, frame in frames.items())
    flow = project.computed().select("station", "time", *ADDED)
    return project.stations, whole, whole.join(flow, ["station", "time"], maintain_order="left")


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_exact=True)


def test_the_same_bits_as_a_run(network):
    register, frame, expected = network
    assert_same(sf.rate(frame, register), expected)
    met = sf.Flag(int(expected["flags"].bitwise_or()))
    tried = "MISSING NO_CONTROL DRY ABOVE_LIMIT DROWNED ADJUSTED SUSPECT IMPLAUSIBLE EXCLUDED ESTIMATED"
    assert [name for name in tried.split() if sf.Flag[name] not in met] == []


@settings(max_examples=25)
@given(st.lists(st.integers(0, 3999), max_size=60), st.booleans())
def test_a_row_s_result_does_not_depend_on_the_other_rows(network, rows, in_order):
    register, frame, expected = network
    rows = pl.Series(sorted(rows) if in_order else rows, dtype=pl.UInt32)
    assert_same(sf.rate(frame[rows], register), expected[rows])


def test_a_long_station_is_rated_in_pieces(network, monkeypatch):
    register, frame, expected = network
    monkeypatch.setattr(batch_rater, "_MOST_ROWS", 300)
    assert_same(sf.rate(frame.reverse(), register), expected.reverse())


KINDS = {
    "lazy": (pl.DataFrame.lazy, pl.LazyFrame.collect),
    "pandas": (pl.DataFrame.to_pandas, pl.from_pandas),
    "pandas on Arrow": (lambda frame: frame.to_pandas(use_pyarrow_extension_array=True), pl.from_pandas),
    "Arrow": (pl.DataFrame.to_arrow, pl.from_arrow),
    "Dask": (lambda frame: dd.from_pandas(frame.to_pandas(), 3), lambda lazy: pl.from_pandas(lazy.compute())),
}


@pytest.mark.parametrize("rows", [4000, 0])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_frame_comes_back_as_that_kind(network, kind, rows):
    register, _, expected = network
    expected, (make, back) = expected.sample(rows, shuffle=True, seed=0), KINDS[kind]
    frame = make(expected.drop(ADDED))
    rated = sf.rate(frame, register)
    assert type(rated) is type(frame)
    assert_same(back(rated), expected)


def test_a_lazy_frame_is_read_only_when_asked_and_then_in_batches(network, tmp_path, monkeypatch):
    register, frame, expected = network
    scans, sizes, rate = [], [], batch_rater.BatchRater.rate

    def source(columns, predicate, *_):
        scans.append(predicate)
        yield from (frame if predicate is None else frame.filter(predicate)).iter_slices(500)

    def counted(self, batch, threads):
        sizes.append(batch.height)
        return rate(self, batch, threads)

    monkeypatch.setattr(batch_rater.BatchRater, "rate", counted)
    rated = sf.rate(register_io_source(source, schema=frame.schema), register)
    assert scans == [] and sum(sizes) == 0
    rated.sink_parquet(tmp_path / "flow.parquet")
    assert_same(pl.read_parquet(tmp_path / "flow.parquet"), expected)
    assert sum(sizes) == frame.height and max(sizes) <= 500
    assert_same(rated.filter(station="plain").collect(), expected.filter(station="plain"))
    assert scans[-1] is not None, "the filter did not reach the scan"


@pytest.mark.slow
def test_streaming_needs_no_second_thread(network, tmp_path, monkeypatch):
    """A batch is rated inside a Polars query, and makes queries of its own."""
    register, frame, expected = network
    frame.sort("time").write_parquet(tmp_path / "in.parquet", row_group_size=500)
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    script = (
        "import sys, polars as pl, stageflow as sf; "
        "sf.rate(pl.scan_parquet('in.parquet'), sys.argv[1]).sink_parquet('out.parquet')"
    )
    subprocess.run([sys.executable, "-c", script, register], cwd=tmp_path, check=True, timeout=200)
    assert_same(pl.read_parquet(tmp_path / "out.parquet").sort("station", "time"), expected)


@pytest.mark.slow
def test_a_dask_frame_stays_lazy_and_runs_on_a_cluster(network, tmp_path):
    register, frame, expected = network
    (copy := tmp_path / "stations.toml").write_text(register.read_text())
    files = [tmp_path / f"{number}.parquet" for number in range(3)]
    rated = sf.rate(dd.from_map(pd.read_parquet, files, meta=frame.to_pandas().head(0)), copy)
    copy.unlink()  # the workers are sent the register, and the readings do not exist yet
    for file, part in zip(files, frame.iter_slices(1500), strict=True):
        part.to_pandas().to_parquet(file)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster, set_as_default=False) as client:
        assert_same(pl.from_pandas(client.compute(rated).result()), expected)


def test_columns_of_other_names_and_one_station(network):
    register, frame, expected = network
    names = {"time": "^when$", "stage": "level", "tailwater": "Tailwater", "station": "site"}
    columns = {role: name.lower() for role, name in names.items()}
    assert_same(
        sf.rate(frame.lazy().rename(names), register, columns=columns).collect(), expected.rename(names)
    )
    own = expected.filter(station="007").drop("station")
    assert_same(sf.rate(own.drop(ADDED), register, "007"), own)


def test_a_pandas_frame_keeps_its_index_and_is_not_changed(network):
    register, frame, expected = network
    indexed = frame.to_pandas().set_index(["station", "time"]).rename(columns={"quality": "Quality"})
    indexed[7] = [[]] * len(indexed)
    before, rated = indexed.copy(), sf.rate(indexed, register)
    pd.testing.assert_frame_equal(indexed, before)
    pd.testing.assert_frame_equal(rated.drop(columns=ADDED), before)
    assert_same(pl.from_pandas(rated[ADDED].reset_index(drop=True)), expected[ADDED])
    zone = dt.timezone(dt.timedelta(hours=5, minutes=30))
    one = sf.rate(indexed.loc["007"].tz_convert(zone).rename_axis(None), register, "007")
    assert_same(pl.from_pandas(one[ADDED]), expected.filter(station="007")[ADDED])


@pytest.mark.parametrize(
    "column",
    [
        pl.col("station").cast(pl.Categorical),
        pl.col("station").cast(pl.Enum(list(STATIONS)[::-1])),
        pl.col("time").dt.cast_time_unit("ns").dt.convert_time_zone("Pacific/Auckland"),
        pl.col("time").dt.cast_time_unit("ms"),
        pl.col("stage").cast(pl.Float32),
        pl.col("stage").cast(pl.String).cast(pl.Decimal(10, 3), strict=False),
    ],
    ids=str,
)
def test_other_types_give_the_same_bits(network, column):
    register, frame, expected = network
    assert_same(sf.rate(frame.with_columns(column), register)[ADDED], expected[ADDED])


@pytest.mark.parametrize("timeless", [False, True])
def test_rows_that_no_control_can_be_found_for(project, timeless):
    """Discharge equals stage here."""
    project.register(station("007", IDENTITY))
    frame = readings("2020-01-01", [1, 2, None, 4, 5], station=["007", "7", "other", None, "007"])
    frame = frame.with_columns(
        time=pl.when((pl.col("stage") != 5).fill_null(True) | (not timeless)).then("time")
    )
    rated, lacking = sf.rate(frame, project.stations), sf.Flag.NO_CONTROL
    assert rated["discharge"].to_list() == [1, None, None, None, None if timeless else 5]
    assert rated["flags"].to_list() == [0, lacking, lacking | sf.Flag.MISSING, lacking, lacking * timeless]


def test_stations_and_quality_codes_that_were_read_as_numbers(project):
    project.register(station("007", IDENTITY, "quality = { exclude = 50 }"))
    frame = readings("2020-01-01", [1, 1, 1, 1], station=[7, 7, 8, None], quality=[None, 50, 1, 1])
    expected = [0, sf.Flag.EXCLUDED, sf.Flag.NO_CONTROL, sf.Flag.NO_CONTROL]
    for numbered in (frame, frame.to_pandas(), frame.to_pandas().astype({"station": "category"})):
        assert list(sf.rate(numbered, project.stations)["flags"]) == expected
    project.register(station("007"), station("07"))
    with pytest.raises(sf.DataError, match="7 could be '007' or '07'"):
        sf.rate(frame.lazy(), project.stations)


def test_a_row_without_its_second_gauge_is_flagged(network):
    frame = readings("2020-01-01", [0.3] * 3, tailwater=[0.1, -9999, 0.1])
    assert sf.rate(frame, network[0], "007")["flags"].to_list() == [0, sf.Flag.NO_SECOND_GAUGE, 0]


def test_a_level_that_is_also_a_code(project):
    project.register(station("007", CRUMP + "zero = 999.5\n"))
    frame = readings("2020-01-01", [999.89, 999.9, 999.91])
    project.store(frame)
    assert_same(sf.rate(frame, project.stations, "007")[ADDED], project.computed()[ADDED])
    listed = sf.rate(frame, project.stations, "007", missing=[999.91])
    assert listed["flags"].to_list() == [0, 0, sf.Flag.MISSING]


@pytest.mark.filterwarnings("error")
def test_screening_and_edits_are_not_applied_and_a_warning_says_so(project):
    excluded = IDENTITY + edit("exclude", "2020-01-01T00:00", "2020-01-02T00:00")
    screened = station("a", IDENTITY, "screening = { spike = 0.1, exclude = true }")
    project.register(screened, station("b", excluded), station("c", IDENTITY))
    frame = readings("2020-01-01", [1, 3, 1, 2], station=list("aaab"))
    with pytest.warns(UserWarning, match="the screening of station 'a' or the edits of station 'b'"):
        rated = sf.rate(frame.lazy(), project.stations)
    assert rated.collect().select("discharge", "flags").rows() == [(1, 0), (3, 0), (1, 0), (2, 0)]
    sf.rate(frame, project.stations, "c")


@pytest.mark.parametrize("make", [pl.DataFrame.lazy, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop("station"), 'no column .station.*give station="ID"'),
        (lambda frame: frame.rename({"stage": "level"}), "no column 'stage', only 'time', 'level'"),
        (lambda frame: frame.with_columns(pl.col("time").dt.replace_time_zone(None)), "without a zone"),
        (lambda frame: frame.cast({"time": pl.String}), "'time' holds String, not times"),
        (lambda frame: frame.cast({"stage": pl.String}), "'stage' holds String, not numbers"),
        (lambda frame: frame.with_columns(station=True), "'station' holds Boolean"),
        (lambda frame: frame.with_columns(flags=0), "already has a column 'flags'"),
    ],
)
def test_a_frame_that_cannot_be_rated_is_refused_at_once(project, make, spoil, message):
    with pytest.raises(sf.DataError, match=message):
        sf.rate(make(spoil(readings("2020-01-01", [0.3], station=["007"]))), project.stations)


def test_mistaken_arguments(project):
    frame = readings("2020-01-01", [0.3], station=["007"])
    with pytest.raises(sf.ConfigError, match="there is no station '7'"):
        sf.rate(frame, project.stations, "7")
    with pytest.raises(sf.ConfigError, match="stag"):
        sf.rate(frame, project.stations, columns={"stag": "level"})
    with pytest.raises(sf.DataError, match="no column 'below'"):
        sf.rate(frame, project.stations, columns={"tailwater": "below"})
    with pytest.raises(sf.ConfigError, match="For a file of readings"):
        sf.rate("logger.csv", project.stations)
    with pytest.raises(sf.DataError, match="'stage' mixes kinds of value"):
        sf.rate(pl.concat([frame] * 2).to_pandas().assign(stage=[0.3, "ice"]), project.stations)
    assert isinstance(
        sf.rate(pa.RecordBatch.from_pandas(frame.to_pandas()), project.stations), pa.RecordBatch
    )
