"""Ingesting through kills and power cuts, and what it keeps of replaced readings. Records are synthetic."""

import datetime as dt
import hashlib
import itertools
import json
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._archive.merging import _Changes
from stageflow._archive.replaced_readings import revised_stations, revisions
from stageflow._storage import disk
from stageflow._storage.location import Draft, Location
from tests.archive.test_ingest import at, held, table
from tests.project import IDENTITY, station


@pytest.fixture
def ingest(project):
    """Each argument is the text of a file. The files are named 0.csv, 1.csv and so on, across calls."""
    names = (project.folder / f"{number}.csv" for number in itertools.count())

    def call(*contents):
        files = [next(names) for _ in contents]
        for file, content in zip(files, contents, strict=True):
            file.write_text(content)
        return sf.ingest(files, project.archive, station="007")

    return call


def replaced(project, *columns):
    rows = revisions(Location.of(project.archive), "007").select(*columns or ("stage", "new_stage"), "file")
    return [(*values, Path(file).name) for *values, file in rows.rows()]


def contents(archive):
    return {str(path.relative_to(archive)): path.read_bytes() for path in archive.glob("station=*/*")}


@pytest.mark.parametrize("steps", range(5))
def test_an_ingest_that_is_killed_and_repeated_ends_as_one_that_was_not(project, ingest, monkeypatch, steps):
    def prepare():
        ingest(table({0: 0.1, 1: 0.2, 3: 0.3}, "tailwater (m)"), table({2: 9}))

    def dying(act):
        def step(*arguments):
            if next(allowed, None) is None:
                raise SystemExit
            act(*arguments)

        return step

    prepare()
    allowed, delivery = iter(range(steps)), table({0: 1, 2: 3, 3: 2})
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Draft, "install", dying(Draft.install))
        patch.setattr(Location, "remove", dying(Location.remove))
        patch.setattr(_Changes, "discard", lambda _: None)  # a killed process tidies nothing
        ingest(delivery)
    assert held(project.archive, "tailwater").items() >= {0: 0.1, 1: 0.2, 3: 0.3}.items()
    ingest(delivery)
    assert [row[:2] for row in replaced(project)] == [(9, 3)]
    assert not list(project.archive.rglob("*.tmp"))

    killed, project.archive = contents(project.archive), project.folder / "unharmed"
    prepare()
    ingest(delivery)
    assert killed == contents(project.archive)
    assert "station=007/2021-second.parquet" not in killed


@pytest.mark.parametrize("many", [0, 1000])
def test_the_disk_has_a_reading_before_the_inbox_forgets_its_file(project, ingest, monkeypatch, many):
    """With `many` at 0, files are synced all at once."""
    project.register(station("007", IDENTITY))
    project.configure('[inbox]\nfiles = "new.csv"\nstation = "007"')
    ingest(table({0: 1}))
    (project.folder / "new.csv").write_text(table({0: 2}))
    unsynced, renames = set(), []
    replace, write, sync, sync_disks = disk.replace, Path.write_bytes, disk._sync, disk._sync_disks

    def renaming(draft, target):
        if target.is_relative_to(project.archive):
            renames.append(
                (target.suffix, {path for path in unsynced if path.suffix != ".tmp" or path == draft})
            )
            unsynced.add(target.parent)
        replace(draft, target)

    monkeypatch.setattr(disk, "_MANY", many)
    monkeypatch.setattr(disk, "replace", renaming)
    monkeypatch.setattr(Path, "write_bytes", lambda path, content: unsynced.add(path) or write(path, content))
    monkeypatch.setattr(disk, "_sync", lambda path, mode: unsynced.discard(path) or sync(path, mode))
    monkeypatch.setattr(disk, "_sync_disks", lambda folders: sync_disks(folders) and not unsynced.clear())
    project.run()
    # The replaced reading, the year, and the inbox's two memories.
    assert [suffix for suffix, _ in renames] == [".pq", ".parquet", ".bin", ".bin"]
    assert [waiting for _, waiting in renames] == [set()] * 4


def test_a_sync_that_fails_leaves_the_file_in_the_inbox(project, monkeypatch):
    project.register(station("007", IDENTITY))
    project.configure('[inbox]\nfiles = "new.csv"\nstation = "007"')
    (project.folder / "new.csv").write_text(table({0: 2}))
    sync = Location.sync

    def failing(place, names, **options):
        if place.path == project.archive:
            raise OSError(5, os.strerror(5))
        sync(place, names, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "sync", failing)
        assert "was not stored" in sf.run(project.pipeline).failed[0]["reason"]
    assert project.run().inbox["added"] == 1


@pytest.mark.parametrize("grows", ["before the upgrade", "after it"])
def test_the_inbox_remembers_what_earlier_releases_took(project, ingest, grows):
    """The digests are made as those releases made them, from their own spelling of the options."""

    def digest(*values):
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]

    project.register(station("007", IDENTITY))
    project.configure('[inbox]\nfiles = "old.csv"\nstation = "007"\nunits = "m"')
    (file := project.folder / "old.csv").write_text(table({0: 1}))
    options = (
        "Reading(timezone=None, units='m', date_order=None, decimal=None, time_column=None, "
        "stage_column=None, tailwater_column=None, crest_tapping_column=None, missing=())"
    )
    mark = ["another stamp", digest(hashlib.sha256(file.read_bytes()).hexdigest(), (options, "007"))]
    ingest(table({0: 1}))
    if grows == "after it":  # the first release kept no replaced readings
        shutil.rmtree(project.archive / "station=007")
    ingest(table({0: 2}))
    shutil.rmtree(project.archive / ".stageflow/inbox", ignore_errors=True)  # they had no such folder
    memory = project.archive / f".stageflow/inbox-{digest(str(project.pipeline))[:16]}.json"
    memory.write_text(json.dumps({str(file): mark}))
    if grows == "after it":
        assert project.run().inbox["files"] == 0
    file.write_text(table({0: 1, 1: 3}))
    assert project.computed()["stage"].to_list() == [2, 3]


def test_every_replaced_reading_is_kept(project, ingest):
    started = dt.datetime.now(dt.UTC)
    ingest(table({0: 1, 1: 2, 3: 4}))
    ingest(table({0: 0.5}, "tailwater (m)"), table({4: 5}))  # these replace nothing
    assert revised_stations(Location.of(project.archive)) == []
    ingest(table({0: 1.5, 1: 2, 3: "Ice"}))
    ingest(table({0: 1}))
    ingest(table({0: 1.5}))
    assert replaced(project, "time", "stage", "new_stage", "new_quality") == [
        (at(0), 1, 1.5, None, "3.csv"),
        (at(3), 4, None, "Ice", "3.csv"),
        (at(0), 1.5, 1, None, "4.csv"),
        (at(0), 1, 1.5, None, "5.csv"),
    ]
    kept = revisions(Location.of(project.archive), "007")
    assert started <= kept["replaced_at"].min() <= kept["replaced_at"].max() <= dt.datetime.now(dt.UTC)
    assert revised_stations(Location.of(project.archive)) == ["007"]
    project.register(station("007", IDENTITY))
    assert project.run().passed_over == []
    assert project.table()["stage"].to_list() == [1.5, 2, None, 5]


def test_files_that_come_together_leave_the_trail_that_they_would_apart(project, ingest):
    ingest(table({0: 1}))
    for _ in range(2):
        ingest(table({0: 2, 1: 7}), table({0: 3, 1: 8}))
        assert replaced(project) == [(1, 2, "1.csv"), (2, 3, "2.csv"), (7, 8, "2.csv")]


def test_a_night_that_only_appends_writes_what_a_single_ingest_would(project, ingest):
    first, second = {3: 1, 4: "---"}, {5: 2, 6: "---", 7: "2.o"}
    ingest(table(first))
    assert ingest(table(second)).added == 3
    appended, project.archive = contents(project.archive), project.folder / "at-once"
    ingest(table(first | second))
    assert appended == contents(project.archive)


def test_a_year_file_has_checksums(project, ingest):
    ingest(table(dict.fromkeys(range(20), 0.5)))
    damaged = bytearray((project.archive / "station=007/2021.parquet").read_bytes())
    damaged[pq.read_metadata(pa.BufferReader(damaged)).row_group(0).column(0).total_compressed_size] ^= 1
    with pytest.raises(OSError, match="checksum"):
        pq.read_table(pa.BufferReader(damaged), page_checksum_verification=True)
