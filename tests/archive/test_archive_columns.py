"""`where`, units, revisions, partitions and misnamed columns, each in a lake and in an archive by station.

The readings are synthetic. Expected stages are worked by hand from the rules in the manual, with 0.3048 m to
the foot.
"""

import datetime as dt
import decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._archive import station_archive
from tests.project import IDENTITY, readings, station, utc

EXCLUDES_X = 'quality = { exclude = ["X"] }'


@pytest.fixture(params=["station=007", "batch=1"], ids=["by station", "lake"])
def store(request, project):
    """Writes a file of station 007, at 15-minute steps unless `minutes` says otherwise."""
    project.register(station("007", IDENTITY))

    def write(name, stage, minutes=15, start="2022-01-01", **columns):
        rows = readings(start, stage, minutes).with_columns(station=pl.lit("007")).to_arrow()
        for heading, values in columns.items():
            rows = rows.append_column(heading, pa.array(values))
        file = project.archive / request.param / f"{name}.parquet"
        file.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(rows, file)
        return file

    return write


def stages(project):
    return project.computed()["stage"].to_list()


def refusal(project):
    """A lake is refused as a whole, and an archive by station one station at a time."""
    try:
        return sf.run(project.pipeline).failed[0]["reason"]
    except sf.ConfigError as problem:
        return str(problem)


@pytest.mark.slow
def test_a_long_table_is_refused_until_its_parameter_and_unit_are_given(project, store):
    store(
        "a", [0.3, 1.7, 2], [0, 0, 15], parameter=["stage", "discharge", "stage"], unit=["m", "m3/s", "Feet"]
    )
    assert "holds 'discharge', 'stage'" in refusal(project) and "where = { parameter =" in refusal(project)
    project.configure('columns = { unit = "unit" }')
    assert "where" in refusal(project)
    project.configure('where = { parameter = "stage" }')
    assert "holds 'ft', 'm'" in refusal(project) and 'columns = { unit = "unit" }' in refusal(project)
    assert not list(project.output.glob("flow/*/*"))
    project.configure('where = { parameter = "stage" }\ncolumns = { unit = "unit" }')
    assert stages(project) == [0.3, 0.6096]
    assert project.run().warnings == []
    project.configure('where = { parameter = ["stage", "discharge"] }\ncolumns = { unit = "unit" }')
    assert "has the unit 'm3/s'" in refusal(project)


@pytest.mark.parametrize("heading", ["Variable", "parameter_cd"])
def test_one_parameter_in_each_file_is_still_several(project, store, heading):
    store("a", [0.3], **{heading: ["H"]})
    assert stages(project) == [0.3]
    other = store("b", [1.7], **{heading: ["V"]})
    assert "holds 'H', 'V'" in refusal(project)
    assert project.table()["stage"].to_list() == [0.3]
    other.unlink()
    assert stages(project) == [0.3]


def test_a_table_of_discharge_alone_is_refused(project, store):
    store("a", [1.7], parameter=["Discharge"])
    assert "its rows may not be stage" in refusal(project)


@pytest.mark.parametrize(
    ("remedy", "stage"),
    [('units = "ft"', 0.6096), ('columns = { unit = "uom" }', 0.6096), ('columns = { unit = "none" }', 2)],
)
def test_one_unit_that_is_not_the_pipeline_s(project, store, remedy, stage):
    store("a", [2, 2], uom=["ft", "feet"])
    assert "holds 'ft', but every level would be read in m" in refusal(project)
    project.configure(remedy)
    assert (stages(project), project.run().warnings) == ([stage] * 2, [])


def test_a_blank_unit_needs_units_to_be_stated(project, store):
    store("a", [300, None, -9999, 40], u=["mm", None, "ft", None])
    project.configure('columns = { unit = "u" }\nunits = "m"')
    assert stages(project) == [0.3, None, None, 40]
    project.configure('columns = { unit = "u" }')
    assert "has no unit" in refusal(project)


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        ([65, 60, None, 72], "[65, 72]"),
        (["00065", "00060", None, "00065"], "65"),
        (pa.array([0.1, 0.2, None, 0.1], pa.float32()), "0.1"),
        ([True, False, None, True], "true"),
        (pa.array(["a", "A", "", "a"], pa.string_view()), '"a"'),
    ],
)
def test_where_on_a_column_of_any_type(project, store, values, wanted):
    store("a", [1, 2, 3, 4], series=values)
    project.configure(f"where = {{ series = {wanted} }}")
    assert stages(project) == [1, 4]


def test_where_on_a_partition_opens_no_other(project, store):
    store("parameter=65/a", [1, 2], sensor=["main", "spare"])
    store("parameter=60/a", [8, 9], sensor=["main", "spare"])
    assert "holds '60', '65'" in refusal(project)
    store("parameter=45/a", [0]).write_text("rainfall, in a format of its own")
    for sensor, stage in (("main", 1), ("spare", 2)):
        project.configure(f'where = {{ parameter = 65, sensor = "{sensor}" }}')
        assert stages(project) == [stage]
    assert sf.verify(project.pipeline).differing == []


def test_a_mistake_in_where_is_never_silent(project, store):
    store("a", [1], kind=["stage"])
    project.configure('where = { knid = "stage" }')
    assert "has no column 'knid'" in refusal(project)
    project.configure("where = { kind = [] }")
    assert "archive.where.kind: must be text, a number" in refusal(project)
    project.configure('where = { kind = "satge" }')
    try:
        (said,) = project.run().warnings
    except sf.ConfigError as problem:
        said = str(problem)
    assert "`where`" in said


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ([9], [10]),
        ([2**60], [2**60 + 1]),
        ([1.5], pa.array([2], pa.uint8())),
        ([None], [-5]),
        ([float("nan")], [decimal.Decimal("0.1")]),
        (pa.array([10**18], pa.timestamp("ns", "UTC")), pa.array([10**18 + 1], pa.timestamp("ns", "+05:30"))),
        (pa.array([utc("2022-03-01")], pa.timestamp("ms", "UTC")), ["2022-02-28T23:00-02:00"]),
        ([dt.date(2022, 3, 1)], pa.array([utc("2022-03-01T00:01")], pa.timestamp("us"))),
    ],
)
@pytest.mark.slow
def test_the_greatest_revision_wins_whatever_its_type(project, store, older, newer):
    project.configure('columns = { revision = "loaded" }')
    store("a", [0.3], loaded=newer)
    store("b", [0.9], loaded=older)
    assert stages(project) == [0.3]


@pytest.mark.slow
def test_a_revision_wins_across_files_and_years(project, store):
    project.configure('columns = { revision = "rev" }')
    store("2021", [1, 1], start="2021-12-31T23:30", rev=[1, 1], quality=["old"] * 2)
    store("2022", [1, 1, 1], rev=[1, 7, 2], quality=["old"] * 3)
    project.run()
    correction = store("0", [2] * 4, start="2021-12-31T23:45", rev=[2] * 4, quality=["new"] * 4)
    store("no-revision", [3] * 6, start="2021-12-31T23:30")
    flow = project.computed()
    assert flow["stage"].to_list() == [1, 2, 2, 1, 1, 3]  # at a tie, the later file wins
    assert flow["quality"].to_list() == ["old", "new", "new", "old", "old", None]
    project.assert_as_if_fresh()
    correction.unlink()
    assert stages(project) == [1, 1, 1, 1, 1, 3]


def test_revisions_that_cannot_be_compared_are_refused(project, store):
    project.configure('columns = { revision = "rev" }')
    store("a", [1], rev=["final"])
    assert "'final', which is neither a number nor a time" in refusal(project)
    store("a", [1], rev=[3])
    store("b", [1], rev=[utc("2022-03-01")])
    assert "holds numbers in some files and times with a zone in others" in refusal(project)


def test_an_ingested_correction_outranks_every_revision(project):
    project.register(station("007", IDENTITY))
    project.configure('columns = { revision = "rev", unit = "uom" }\nwhere = { parameter = "stage" }')
    project.store(readings("2022-01-01", [90, 90], rev=[5, 5], uom=["cm"] * 2, parameter=["stage"] * 2))
    sf.ingest(readings("2022-01-01", [0.3]), project.archive, station="007")
    (warning,) = project.run().warnings
    assert "the ingested reading is used whatever the revision" in warning
    assert stages(project) == [0.3, 0.9]


def test_folders_give_a_column_of_any_role(project, store):
    project.register(station("007", IDENTITY, EXCLUDES_X))
    project.configure('columns = { quality = "code", unit = "u", revision = "v" }')
    store("code=G%2F1/u=cm/v=10/a", [30])
    store("code=G/u=cm/v=9/a", [90])
    store("code=X/u=m/v=9/a", [2], [15])
    store("code=__HIVE_DEFAULT_PARTITION__/u=ft/v=9/a", [1], [30])
    store("code=X/u=m/v=9/own", [0.5], [45], code=["G"])
    assert project.run().warnings == []
    assert project.table().select("discharge", "quality").rows() == [
        (0.3, "G/1"),
        (None, "X"),
        (0.3048, None),
        (0.5, "G"),
    ]


def test_files_that_differ_only_in_their_folders(project, store):
    store("quality=a/part", [1])
    store("quality=b/part", [1], [15])
    assert project.computed()["quality"].to_list() == ["a", "b"]


@pytest.mark.parametrize("partitions", [["time"], ["station", "time", "stage"]])
def test_times_and_levels_in_folders(project, partitions):
    project.register(station("007", IDENTITY))
    frame = readings("2022-01-01", [0.5, None, 0.7], station=["007"] * 3, remark=["-"] * 3)
    pq.write_to_dataset(frame.to_arrow(), project.archive, partition_cols=partitions)
    assert project.computed().select("time", "stage").equals(frame.select("time", "stage"))


@pytest.mark.parametrize("role", ["quality", "tailwater", "unit", "revision"])
def test_a_column_that_no_file_has_is_named_by_every_run(project, store, role):
    store("a", [1])
    project.configure(f'columns = {{ {role} = "absent" }}')
    for _ in range(2):
        (warning,) = project.run().warnings
        assert f"archive.columns.{role} is 'absent', but no file" in warning


def test_a_column_that_only_one_station_has_is_no_mistake(project):
    project.register(station("007", IDENTITY), station("012", IDENTITY))
    project.configure('columns = { quality = "code", station = "site" }')
    project.store(readings("2022-01-01", [1], code=["G"]), "site=007/a.parquet")
    project.store(readings("2022-01-01", [1]), "site=012/a.parquet")
    assert project.run().warnings == project.run(station="012").warnings == []


def test_quality_rules_without_their_column(project, store):
    project.register(station("007", IDENTITY, EXCLUDES_X))
    store("a", [1, 2], code=["G", "X"])
    (warning,) = project.run().warnings
    assert "the `quality` rules have no effect" in warning
    for name in ("quality", "cdoe"):
        project.configure(f'columns = {{ quality = "{name}" }}')
        assert f"none of its files has the column '{name}'" in refusal(project)
    project.configure('columns = { quality = "code" }')
    assert project.computed()["discharge"].to_list() == [1, None]


@pytest.mark.parametrize("column", ["time", "unused"])
def test_a_zone_that_polars_lacks(project, capfd, column):
    project.register(station("007", IDENTITY))
    frame = readings("2022-01-01", [1.0]).with_columns(unused="time").to_arrow()
    place = frame.schema.get_field_index(column)
    project.archive.mkdir()
    pq.write_table(
        frame.set_column(place, column, frame[column].cast(pa.timestamp("us", "+05:30"))),
        project.archive / "007.parquet",
    )
    assert project.computed()["time"].to_list() == [utc("2022-01-01")]
    assert "panicked" not in capfd.readouterr().err


@pytest.mark.parametrize("role", ["unit", "revision"])
def test_rating_a_frame_refuses_the_keys_that_it_would_ignore(project, role):
    with pytest.raises(sf.ConfigError, match=f"no use for '{role}'"):
        sf.rate(readings("2022-01-01", [1], extra=[1]), project.stations, "007", {role: "extra"})


def test_where_in_a_file_that_is_read_in_pieces(project, monkeypatch):
    """The rows are in local time, through the repeated hour. A fault is named by its row in the file."""
    monkeypatch.setattr(station_archive, "PIECE_ROWS", 7)
    project.register(station("007", IDENTITY))
    project.configure('timezone = "Europe/London"\nwhere = { kind = "H" }\ncolumns = { revision = "rev" }')
    true = readings("2023-10-28T22:00", list(range(1, 30)))
    wall = pl.col("time").dt.convert_time_zone("Europe/London").dt.replace_time_zone(None)
    rows = pl.concat(true.with_columns(kind=pl.lit(kind), rev=1) for kind in "QH")
    rows = rows.sort("time", maintain_order=True).with_columns(wall)
    project.store(rows)
    assert project.computed().select("time", "stage").equals(true)
    project.store(rows.with_columns(pl.col("time").shift(-2)))
    assert "row 58 has no time" in refusal(project)
