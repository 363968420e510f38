"""Delta, Iceberg and Hudi. What is expected of a Delta table is what was last written to it."""

import json
import sys

import polars as pl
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
def test_only_the_live_files_are_read(project, partitions):
    write_deltalake(project.archive, table(7.0, 480), partition_by=partitions)
    assert project.computed()["stage"].to_list() == [7.0] * 960
    write_deltalake(project.archive, table(0.5), partition_by=partitions, mode="overwrite")
    assert project.computed()["stage"].to_list() == [0.5] * 480
    DeltaTable(project.archive).delete("station = '007'")
    assert project.computed()["station"].to_list() == ["a b%"] * 240
    project.assert_as_if_fresh()


def test_a_later_commit_wins_and_compaction_recomputes_nothing(project):
    for level in range(1, 6):
        write_deltalake(project.archive, table(float(level), 1), mode="append")
    assert project.computed()["stage"].to_list() == [5, 5]
    write_deltalake(project.archive, table(1.0, 1), mode="overwrite")
    write_deltalake(project.archive, table(2.0, 1, "2022-01-02"), mode="append")
    project.run()
    DeltaTable(project.archive).optimize.compact()
    assert project.run().computed_records == 0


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
