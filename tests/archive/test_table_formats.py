"""Delta, Iceberg and Hudi. What is expected of a Delta table is what was last written to it."""

import json
import random
import shutil
import sys

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import stageflow as sf
from tests.project import IDENTITY, readings, station, utc


@pytest.fixture(autouse=True)
def _register(project, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    project.register(station("007", IDENTITY), station("a b%", IDENTITY))


def table(level, rows=240, start="2022-01-01"):
    frames = (
        readings(start, [level] * rows).with_columns(station=pl.lit(name), year=2022)
        for name in ("007", "a b%")
    )
    return pl.concat(frames).to_arrow()


@pytest.mark.parametrize("partitions", [None, ["year"], ["station"], ["year", "station"]])
@pytest.mark.slow
def test_only_the_live_files_are_read(project, partitions):
    write_deltalake(project.archive, table(7.0, 480), partition_by=partitions)
    assert project.computed()["stage"].to_list() == [7.0] * 960
    write_deltalake(project.archive, table(0.5), partition_by=partitions, mode="overwrite")
    assert project.computed()["stage"].to_list() == [0.5] * 480
    DeltaTable(project.archive).delete("station = '007'")
    assert project.computed()["station"].to_list() == ["a b%"] * 240
    project.assert_as_if_fresh()


def test_compaction_recomputes_nothing(project):
    for start in ("2022-01-01", "2022-01-02"):
        write_deltalake(project.archive, table(2.0, 1, start), mode="append")
    project.run()
    DeltaTable(project.archive).optimize.compact()
    assert project.run().computed_records == 0


def append(project, frame, **options):
    write_deltalake(project.archive, frame.to_arrow(), mode="append", schema_mode="merge", **options)


def stages_and_flags(project):
    return project.table(station="007").select("stage", "flags").rows()


def test_maintenance_does_not_undo_a_correction_with_a_revision(project):
    """The table gains its revision column with the correction, so the first rows have none."""
    project.configure('columns = { revision = "loaded_at" }')
    write_deltalake(project.archive, table(0.9, 3))
    append(project, readings("2022-01-01T00:15", [0.3], station=["007"], loaded_at=[utc("2022-02-01")]))
    for maintain in (str, lambda it: it.delete("station = 'a b%'"), lambda it: it.optimize.compact()):
        maintain(DeltaTable(project.archive))
        assert project.run().warnings == []
        assert stages_and_flags(project) == [(0.9, 0), (0.3, 0), (0.9, 0)]


def test_rows_that_differ_are_suspect_until_one_is_deleted(project):
    write_deltalake(project.archive, table(0.9, 3))
    project.run()
    append(project, readings("2022-01-01", [0.9, 0.3], station=["007"] * 2))  # only the second row differs
    for _ in range(2):
        (warning,) = project.run().warnings
        assert "station '007'" in warning and "columns.revision" in warning
        assert stages_and_flags(project) == [(0.9, 0), (0.9, sf.Flag.SUSPECT), (0.9, 0)]
    assert project.table("daily", "007")["flags"][0] & sf.Flag.SUSPECT
    DeltaTable(project.archive).delete("stage < 0.5")
    assert project.run().warnings == []
    assert stages_and_flags(project) == [(0.9, 0)] * 3


@pytest.mark.parametrize("revised", [False, True])
@pytest.mark.slow
def test_results_do_not_depend_on_the_order_of_a_table(project, revised):
    """What is expected is the manual's rule, worked row by row. The times run over New Year."""
    project.configure('columns = { revision = "version" }' if revised else "")
    chance, times = random.Random(revised), readings("2021-12-31T19:00", [0] * 40)["time"].to_list()
    rows = [
        (
            time,
            chance.choice([None, 1, 2]),
            chance.choice([0.5, 0.5, 0.7, None]),
            chance.choice([None, *"AAAB"]),
        )
        for time in times
        for _ in range(chance.randint(1, 4))
    ]
    expected = []
    for time in times:
        own = [(revised and (row[1] or 0), *row[2:]) for row in rows if row[0] == time]
        newest = {row[1:] for row in own if row[0] == max(one[0] for one in own)}
        stage, code = max(newest, key=lambda row: (row[0] or 0, row[1] or ""))
        expected.append((stage, code, len(newest) > 1 and stage is not None))  # a blank is only MISSING
    for _ in range(3):
        chance.shuffle(rows)
        frame = pl.DataFrame(rows, ["time", "version", "stage", "quality"], orient="row")
        shutil.rmtree(project.archive, ignore_errors=True)
        for part in frame.with_columns(station=pl.lit("007")).iter_slices(chance.randint(30, 60)):
            append(project, part)
        suspect = pl.col("flags") & int(sf.Flag.SUSPECT) > 0
        assert project.computed().select("stage", "quality", suspect).rows() == expected
    project.assert_as_if_fresh()


def test_a_code_for_no_reading_is_judged_by_time_and_not_by_row_order(project):
    """9999 mm fits between 9990 and 10010, but not between the rows that lie beside it in the file."""
    project.configure('units = "mm"')
    frame = readings("2022-01-01", [500, 510, 9980, 9990, 9999, 10010], station=["007"] * 6)
    append(project, frame[[0, 1, 4]])
    append(project, frame[[2, 3, 5]])
    for _ in range(2):
        assert project.computed()["stage"][4] == pytest.approx(9.999)
        write_deltalake(project.archive, frame[[4, 0, 1, 2, 3, 5]].to_arrow(), mode="overwrite")


@pytest.mark.parametrize(
    "partitions",
    [["quality"], ["time"], ["stage", "uom"], ["code", "loaded"], ["station", "time", "quality"]],
)
def test_a_partition_column_of_any_role(project, partitions):
    project.configure('columns = { unit = "uom", revision = "loaded" }\nwhere = { code = "00065" }')
    frame = readings(
        "2022-01-01",
        [90, 30, 2, 8],
        [0, 0, 15, 15],
        station=[7] * 4,
        quality=["a", "b/c d", None, "e"],
        uom=["cm", "cm", "m", "m3/s"],
        code=[65, 65, 65, 60],
        loaded=[utc(f"2022-02-0{day}") for day in (1, 2, 1, 3)],
    )
    write_deltalake(project.archive, frame.to_arrow(), partition_by=partitions)
    assert project.run().warnings == []
    assert project.table().select("time", "stage", "quality").rows() == [
        (utc("2022-01-01"), 0.3, "b/c d"),
        (utc("2022-01-01T00:15"), 2, None),
    ]


def test_a_table_in_local_time_within_a_partition(project):
    project.configure('timezone = "Europe/London"\nwhere = { parameter = "stage" }')
    true = readings("2023-10-28T22:00", list(range(1, 30)), station=["007"] * 29)
    wall = true.with_columns(pl.col("time").dt.convert_time_zone("Europe/London").dt.replace_time_zone(None))
    for part in (wall[5:], wall[:11]):  # they overlap, and the second ends in the repeated hour
        write_deltalake(project.archive / "parameter=stage", part.to_arrow(), mode="append")
    write_deltalake(project.archive / "parameter=flow", table(99.0))
    assert project.run().warnings == []
    assert project.table().select("time", "stage", "station").equals(true)


def test_a_table_for_each_station(project):
    for level in (7.0, 0.5):
        write_deltalake(project.archive / "007", readings("2022-01-01", [level]).to_arrow(), mode="overwrite")
    assert project.computed().select("station", "stage").rows() == [("007", 0.5)]


def write_log(folder, fields, protocol, configuration=None, **add):
    """One commit, by the Delta protocol, that adds `a.parquet`."""
    schema = [{"name": name, "type": kind, "nullable": True, "metadata": more} for name, kind, more in fields]
    metadata = {
        "id": "1",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": schema}),
        "partitionColumns": [],
        "configuration": configuration or {},
    }
    size = (folder / "a.parquet").stat().st_size
    added = {
        "path": "a.parquet",
        "partitionValues": {},
        "size": size,
        "modificationTime": 1,
        "dataChange": True,
    }
    (folder / "_delta_log").mkdir()
    actions = ({"protocol": protocol}, {"metaData": metadata}, {"add": added | add})
    (folder / f"_delta_log/{0:020d}.json").write_text("\n".join(map(json.dumps, actions)))


def test_a_table_as_spark_writes_it(project):
    """Its columns are mapped to other names, and its times are INT96, which the protocol says are UTC."""
    project.configure('timezone = "Asia/Tokyo"')
    project.archive.mkdir()
    stored = table(0.5, 1).select(["time", "stage", "station"]).rename_columns(["col-1", "col-2", "col-3"])
    pq.write_table(
        stored, project.archive / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    fields = [
        (name, kind, {"delta.columnMapping.id": n, "delta.columnMapping.physicalName": f"col-{n}"})
        for n, (name, kind) in enumerate(
            [("time", "timestamp"), ("stage", "double"), ("station", "string")], 1
        )
    ]
    mapping = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"}
    write_log(project.archive, fields, {"minReaderVersion": 2, "minWriterVersion": 5}, mapping)
    assert project.computed().select("time", "stage").rows() == [(utc("2022-01-01"), 0.5)] * 2


@pytest.mark.parametrize(
    ("mode", "stored"),
    [
        ("id", ["col-1", "col-2", "col-3", "code"]),
        ("id", ["stage", "time", "quality", "station"]),
        ("name", ["col-1", "col-2", "col-3", "col-4"]),
        ("none", ["time", "stage", "station", "quality"]),
    ],
)
def test_column_mapping_modes(project, mode, stored):
    """By the protocol's reader requirements, the mode alone says how a file's columns are found."""
    rows = readings("2022-01-01", [0.5], station=["007"], quality=["ice"]).to_arrow()
    schema = pa.schema(
        pa.field(name, kind, metadata={"PARQUET:field_id": str(number)})
        for number, (name, kind) in enumerate(zip(stored, rows.schema.types, strict=True), 1)
    )
    project.archive.mkdir()
    pq.write_table(pa.table(rows.columns, schema=schema), project.archive / "a.parquet")
    kinds = zip(rows.column_names, ["timestamp", "double", "string", "string"], strict=True)
    fields = [
        (name, kind, {"delta.columnMapping.id": n, "delta.columnMapping.physicalName": f"col-{n}"})
        for n, (name, kind) in enumerate(kinds, 1)
    ]
    mapping = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "4"}
    write_log(project.archive, fields, {"minReaderVersion": 2, "minWriterVersion": 5}, mapping)
    assert project.computed().select("station", "stage", "quality").rows() == [("007", 0.5, "ice")]
    if mode == "id":
        pq.write_table(rows, project.archive / "a.parquet")
        assert "has no field ids" in sf.run(project.pipeline).failed[0]["reason"]


def test_rows_that_a_deletion_vector_hides_are_never_used(project):
    """The vector is the inline example of the Delta protocol."""
    project.store(pl.from_arrow(table(0.5, 20)).drop("year"), "a.parquet")
    fields = [("time", "timestamp", {}), ("stage", "double", {}), ("station", "string", {})]
    features = {"readerFeatures": ["deletionVectors"], "writerFeatures": ["deletionVectors"]}
    inline = "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    vector = {"storageType": "i", "pathOrInlineDv": inline, "sizeInBytes": 44, "cardinality": 6}
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, **features}
    write_log(project.archive, fields, protocol, deletionVector=vector, stats='{"numRecords":40}')
    with pytest.raises(sf.ConfigError, match="Delta table with deletion vectors"):
        project.run()


def test_a_live_file_that_is_lost_is_no_deletion(project):
    write_deltalake(project.archive, table(0.5), partition_by=["station"])
    project.run()
    next(project.archive.glob("station=007/*")).unlink()
    assert "cannot be opened" in sf.run(project.pipeline).failed[0]["reason"]
    assert project.table().height == 480


def test_without_the_extra_it_is_refused_by_name(project, monkeypatch):
    write_deltalake(project.archive, table(0.5), partition_by=["station"])
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(sf.ConfigError, match=r"is a Delta table.*stageflow\[delta\]"):
        project.run()
    assert not project.output.exists()


@pytest.mark.parametrize("path", ["archive", "archive/data"])
@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("metadata/00001-9c12.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_delta_log/00000000000000000000.json", "Delta table"),
    ],
)
def test_other_formats_and_parts_of_a_table_are_refused_by_name(project, path, marker, message):
    project.store(readings("2022-01-01", [0.5]), "data/station=007/a.parquet")
    (project.archive / marker).parent.mkdir()
    (project.archive / marker).write_text("{}")
    project.pipeline.write_text(project.pipeline.read_text().replace('"archive"', f'"{path}"'))
    with pytest.raises(sf.ConfigError, match=message):
        project.run()
