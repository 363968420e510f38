"""Lakes. What is expected is the result of the same synthetic readings in an archive by station."""

import datetime as dt
import hashlib
import math
import os
import random
import shutil

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._archive import station_archive
from stageflow._archive.contents import archive_contents
from stageflow._archive.lake import copying as lake_update
from stageflow._archive.lake import lake_file
from stageflow._register.pipeline import load_pipeline
from stageflow._run.plan import out_of_date
from stageflow._storage.location import Draft, Location
from tests.project import CRUMP, IDENTITY, Project, assert_same_results, readings, station

IDS = ("007", "012", "a b/é")


@pytest.fixture(autouse=True)
def _register(project):
    project.register(*(station(name, IDENTITY) for name in IDS))


def long_table(start, rows=4, ids=IDS, level=1.0, minutes=360):
    """In order of time, with the stations mixed. Station n reads `level` + n + a hundredth for each row."""
    return pl.concat(
        readings(start, level + n + np.arange(rows) / 100, minutes).with_columns(station=pl.lit(name))
        for n, name in enumerate(ids)
    ).sort("time", maintain_order=True)


def on_the_wall(frame, zone):
    return frame.with_columns(pl.col("time").dt.convert_time_zone(zone).dt.replace_time_zone(None))


def assert_as_by_station(project, files, key="station"):
    """`files` are the lake's frames, of which a later one wins."""
    folder = project.folder / "by-station"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    twin = Project(folder)
    shutil.copy(project.stations, twin.stations)
    shutil.copy(project.pipeline, twin.pipeline)
    for number, frame in enumerate(files):
        for (name,), rows in frame.group_by(key):
            twin.store(rows.drop(key), f"station={name.replace('/', '%2F')}/{number:03d}.parquet")
    twin.run()
    assert twin.table().height
    assert_same_results(project.output, twin.output)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "names",
    [
        ("year=2021/part-0.parquet", "year=2022/part-0.parquet"),
        ("year=2021/month=12/a.snappy.parquet", "year=2022/month=1/a.snappy.parquet"),
        ("2021/12.parquet", "2022/01.parquet"),
        ("2021-12.parquet", "2022-01.parquet"),
        ("part-0.parquet", "part-1.parquet"),
    ],
)
@pytest.mark.slow
def test_layouts(project, names):
    frames = [long_table("2021-12-30", 12), long_table("2022-01-02", ids=(*IDS, "stranger"))]
    for frame, name in zip(frames, names, strict=True):
        project.store(frame, name)
    project.store(long_table("2021-12-30", level=9), "_staging/part-9.parquet")
    (project.archive / "_SUCCESS").touch()
    before = stamps(project.archive)
    summary = project.run()
    assert (summary.records, summary.unregistered, summary.passed_over) == (48, ["stranger"], [])
    assert_as_by_station(project, frames)
    assert stamps(project.archive) == before
    assert project.run().computed_records == 0


def test_a_lake_of_one_file(project):
    project.store(long_table("2022-01-01"), "all.parquet")
    project.pipeline.write_text(project.pipeline.read_text().replace('"archive"', '"archive/all.parquet"'))
    assert project.run().records == 12


def test_a_year_that_is_also_an_id(project):
    project.register(station("2022", IDENTITY), station("2023", IDENTITY))
    project.store(long_table("2022-01-01", ids=("2022", "2023")), "2022.parquet")
    assert project.computed().group_by("station").len().sort("station").rows() == [("2022", 4), ("2023", 4)]


def test_a_stray_table_does_not_make_an_archive_a_lake(project):
    project.store(readings("2022-01-01", [0.5]), "007.parquet")
    project.store(long_table("2022-01-01"), "all.parquet")
    assert project.run().unregistered == ["all"]
    assert project.table()["stage"].to_list() == [0.5]


def test_units_zone_names_and_codes(project, monkeypatch):
    monkeypatch.setattr(lake_file, "BATCH_ROWS", 7)
    project.register(*(station(name, CRUMP + 'second_gauge = "tailwater"') for name in IDS))
    project.configure(
        'units = "cm"\ntimezone = "Europe/London"\ncolumns = { station = "site", time = "at", stage = "h" }'
    )
    frame = long_table("2021-10-30T22:00", 24, level=80, minutes=15).select(
        site="station",
        at=pl.col("time").dt.convert_time_zone("Europe/London").dt.replace_time_zone(None),
        h=pl.when(pl.int_range(72) % 11 == 3).then(-9999).otherwise("stage").cast(pl.Float32),
        tailwater=(pl.col("stage") * 0.9).cast(pl.Decimal(8, 2)),
        Quality=pl.Series(["good", None, "é", "ice"] * 18),
        remark=pl.lit("unused"),
    )
    project.store(frame, "year=2021/a.parquet")
    assert project.run().duplicates == 0
    assert_as_by_station(project, [frame], key="site")


@pytest.mark.parametrize("piece_rows", [1_500_000, 7])
def test_each_file_settles_its_own_repeated_hour(project, monkeypatch, piece_rows):
    """One delivery ends in the hour that is repeated, and the next starts before that hour."""
    monkeypatch.setattr(station_archive, "PIECE_ROWS", piece_rows)
    project.configure('timezone = "Europe/London"')
    true = long_table("2023-10-28T12:00", 96, ids=["007"], minutes=15)
    frames = [on_the_wall(part, "Europe/London") for part in (true[:2], true[:51], true[40:])]
    for number, frame in enumerate(frames):
        project.store(frame, f"batch=1/{number}.parquet")
    assert project.computed().select("time", "stage").equals(true.drop("station"))


@pytest.mark.parametrize("zone", ["Australia/Brisbane", "America/Halifax"])
@pytest.mark.parametrize("local", [0, 1])
@pytest.mark.slow
def test_a_correction_on_another_clock_wins_at_new_year(project, zone, local):
    project.configure(f'timezone = "{zone}"')
    frames = [long_table("2022-12-31", 48, level=level, minutes=60) for level in (9, 3)]
    for number, frame in enumerate(frames):
        project.store(on_the_wall(frame, zone) if number == local else frame, f"batch=1/{number}.parquet")
    assert project.computed()["stage"].equals(frames[1].sort("station", "time")["stage"])


def test_a_time_that_never_was_fails_its_station_alone(project):
    project.configure('timezone = "Europe/London"')
    frame = pl.concat(
        [long_table("2023-03-26T01:30", 1, ["007"]), long_table("2023-03-26T03:30", 1, ["012"])]
    )
    project.store(on_the_wall(frame, "UTC"), "year=2023/a.parquet")
    (failure,) = sf.run(project.pipeline).failed
    assert "the lake's file year=2023/a.parquet, 2023-03-26 01:30:00 does not exist" in failure["reason"]
    assert (failure["station"], project.table()["station"].to_list()) == ("007", ["012"])


@pytest.mark.slow
def test_a_later_file_wins_for_the_columns_that_it_has(project):
    frames = [
        long_table("2022-01-01").with_columns(quality=pl.Series([1.0, math.nan, 2.5] * 4)),
        long_table("2022-01-01T06:00", 2, level=5).cast({"time": pl.Datetime("ns", "Asia/Tokyo")}),
        long_table("2022-01-01T12:00", 1, level=7).with_columns(quality=pl.lit("checked")),
    ]
    for number in (2, 0, 1):  # whatever the order in which they arrive
        project.store(frames[number], f"year=2022/{number}.parquet")
        project.run()
    assert project.table(station="007").select("stage", "quality").rows()[:3] == [
        (1, "1"),
        (5, "1"),
        (7, "checked"),
    ]
    assert_as_by_station(project, frames)


@pytest.mark.parametrize("kind", [pl.Int16, pl.Float64, pl.Categorical, pl.Binary])
@pytest.mark.slow
def test_ids_of_other_types(project, kind):
    ids = pl.col("station").cast(pl.Int64) if kind in (pl.Int16, pl.Float64) else pl.col("station")
    frame = long_table("2022-01-01", ids=IDS[:2])
    project.store(frame.with_columns(ids.cast(kind)), "year=2022/a.parquet")
    project.run()
    assert_as_by_station(project, [frame])


def test_a_number_that_could_be_two_stations_is_refused(project):
    project.register(station("07", IDENTITY), station("007", IDENTITY))
    project.store(readings("2022-01-01", [1.0], station=[7]), "year=2022/a.parquet")
    with pytest.raises(sf.StageflowError, match="could be '007' or '07'"):
        project.run()


def test_partitions_by_station_beside_long_files(project):
    project.configure('columns = { station = "site" }')
    project.store(readings("2021-01-01", [0.5]), "year=2021/site=007/a.parquet")
    assert project.computed()["stage"].to_list() == [0.5]
    project.store(long_table("2022-01-01", 1).rename({"station": "site"}), "year=2022/a.parquet")
    assert project.computed()["stage"].to_list() == [0.5, 1, 2, 3]


def test_int96_times(project):
    project.configure('timezone = "UTC"')
    (project.archive / "year=1600").mkdir(parents=True)
    frame = long_table("1600-01-01")
    pq.write_table(
        frame.to_arrow(), project.archive / "year=1600/a.parquet", use_deprecated_int96_timestamps=True
    )
    assert project.computed()["time"].min() == dt.datetime(1600, 1, 1, tzinfo=dt.UTC)


def test_a_new_partition_is_read_once_and_touches_only_its_own(project, monkeypatch):
    for year in (2020, 2021, 2022):
        project.store(long_table(f"{year}-06-01"), f"year={year}/a.parquet")
    project.run()
    copy, results = stamps(project.output / ".stageflow/lake"), project.files()
    project.store(long_table("2022-07-01", ids=["012"]), "year=2022/b.parquet")
    read, original = [], Location.read_bytes
    monkeypatch.setattr(Location, "read_bytes", lambda place: read.append(place.path) or original(place))
    assert project.run().computed_records == 8
    assert [path for path in read if path.is_relative_to(project.archive)] == [
        project.archive / "year=2022/b.parquet"
    ]
    rewritten = stamps(project.output / ".stageflow/lake").items() - copy.items()
    assert [path.parts[-2:] for path, _ in rewritten] == [("station=012", "2022.pq")]
    assert {name.split("/")[1] for name, _ in project.files().items() - results.items()} == {"012"}


def test_provenance_names_the_files_of_the_lake(project):
    project.store(long_table("2022-06-01"), "year=2022/a.parquet")
    project.store(long_table("2022-07-01", ids=["012"]), "year=2022/b.parquet")
    project.run()
    made = sf.provenance(project.output / "daily/007/daily.parquet")
    digest = hashlib.sha256((project.archive / "year=2022/a.parquet").read_bytes()).hexdigest()
    assert made["archive"]["path"] == str(project.archive)
    assert made["inputs"] == [{"file": "year=2022/a.parquet", "sha256": digest}]


@pytest.mark.slow
def test_a_dry_run_says_what_a_run_then_does(project):
    def as_foretold():
        before = stamps(project.output)
        foretold = project.run(dry_run=True)
        assert stamps(project.output) == before
        done = project.run()
        assert foretold.computed_records == done.computed_records > 0
        assert sorted(map(str, foretold.changes)) == sorted(map(str, done.changes))

    for year in (2020, 2021, 2022):
        project.store(long_table(f"{year}-06-01"), f"year={year}/a.parquet")
    as_foretold()
    project.store(long_table("2022-07-01", ids=["012"]), "year=2022/b.parquet")
    (project.archive / "year=2020/a.parquet").unlink()
    as_foretold()


def test_an_export_knows_that_the_lake_has_changed(project):
    project.store(long_table("2022-06-01"), "year=2022/a.parquet")
    project.run()
    project.store(long_table("2022-07-01"), "year=2022/b.parquet")
    pipeline = load_pipeline(project.pipeline)
    reason = "1 of the lake's files has changed since the last run"
    stale = out_of_date(pipeline, archive_contents(pipeline))
    assert {name: str(why) for name, why in stale.items()} == dict.fromkeys(IDS, reason)


LONG_TABLE = """timezone = "Australia/Brisbane"
columns = { unit = "uom", revision = "loaded" }
where = { parameter = "stage" }"""


def as_a_long_table(frame, chance):
    """With rows of discharge, two units, revisions that may be null or absent, and either clock."""
    unit = pl.Series(chance.choices(["m", "cm"], k=frame.height))
    loaded = pl.Series(
        chance.choices([None, 1, 2, 3], k=frame.height), dtype=chance.choice([pl.Int64, pl.Float64])
    )
    frame = frame.with_columns(parameter=pl.lit("stage"), uom=unit, loaded=loaded)
    frame = pl.concat([frame, frame.with_columns(parameter=pl.lit("discharge"), uom=pl.lit("m3/s"))])
    frame = frame.drop("loaded") if chance.random() < 0.2 else frame
    return on_the_wall(frame, "Australia/Brisbane") if chance.random() < 0.5 else frame


def winning_stages(frames, name):
    """The manual's rule for such tables, row by row: the greatest revision, and then the later row."""
    best = {}
    for row in (row for frame in frames for row in frame.iter_rows(named=True)):
        time = (
            row["time"]
            if row["time"].tzinfo
            else row["time"].replace(tzinfo=dt.timezone(dt.timedelta(hours=10)))
        )
        revision = row.get("loaded") or 0
        if (row["station"], row["parameter"]) == (name, "stage") and revision >= best.get(time, (0,))[0]:
            best[time] = revision, row["stage"] * {"m": 1, "cm": 0.01}[row["uom"]]
    return [best[time][1] for time in sorted(best)]


@pytest.mark.parametrize(("seed", "is_long"), [(0, False), (1, False), (2, True)])
@pytest.mark.slow
def test_any_history_ends_as_by_station(project, monkeypatch, seed, is_long):
    """Files come, change and go, the register changes, the copy is harmed, and runs are killed."""
    project.configure(LONG_TABLE if is_long else "")
    monkeypatch.setattr(lake_update, "_WAVE_BYTES", 0)
    monkeypatch.setattr(lake_update, "_GATHER_STATIONS", 2)
    chance, files, write = random.Random(seed), {}, Draft.write
    for step in range(14):
        for _ in range(6 if step == 0 else 2):
            name = f"year={chance.choice([2020, 2021, 2022])}/{chance.randrange(4)}.parquet"
            if name in files and len(files) > 2 and chance.random() < 0.5:
                (project.archive / name).unlink()
                del files[name]
                continue
            start = f"{chance.choice([2020, 2021])}-12-{chance.randint(29, 31)}"
            ids = ["007", *chance.sample(IDS[1:], chance.randint(0, 2))]
            files[name] = long_table(start, chance.randint(1, 12), ids, level=chance.random())
            files[name] = as_a_long_table(files[name], chance) if is_long else files[name]
            project.store(files[name], name)
        project.register(*(station(name, IDENTITY) for name in IDS if name == "007" or chance.random() < 0.8))
        if (copied := sorted(project.output.glob(".stageflow/lake/*/*"))) and chance.random() < 0.3:
            chance.choice([*copied, project.output / ".stageflow/lake.json"]).write_bytes(b"harmed")
        if chance.random() < 0.4:
            writes = iter(range(chance.randrange(14)))

            def dying(place, *arguments, writes=writes, **options):
                if next(writes, None) is None:
                    raise KeyboardInterrupt
                return write(place, *arguments, **options)

            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(Draft, "write", dying)
                project.run(workers=1)
                raise KeyboardInterrupt
            continue
        project.run(workers=1)
        in_order = [files[name] for name in sorted(files)]
        assert_as_by_station(project, in_order)
        if is_long:
            assert project.table(station="007")["stage"].to_list() == winning_stages(in_order, "007")
        assert not list(project.output.glob(".stageflow/work/*"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1 half an upload", "cannot be read as Parquet"),
        (long_table("2022-06-01").with_columns(pl.col("station").shift(-1)), "row 12 has no station"),
        (long_table("2022-06-01").with_columns(pl.col("time").shift(-1)), "row 12 has no time"),
        (long_table("2022-06-01").cast({"stage": pl.String}), "not numbers"),
        (long_table("2022-06-01").rename({"stage": "level"}), "has no column 'stage'"),
    ],
)
@pytest.mark.slow
def test_a_file_that_cannot_be_read_deletes_nothing(project, content, message):
    project.store(long_table("2021-06-01"), "year=2021/a.parquet")
    project.store(long_table("2022-06-01"), "year=2022/a.parquet")
    project.run()
    (project.archive / "year=2021/a.parquet").unlink()
    bad = project.archive / "year=2022/a.parquet"
    bad.write_bytes(content) if isinstance(content, bytes) else content.write_parquet(bad)
    project.store(long_table("2023-06-01"), "year=2023/a.parquet")
    for _ in range(2):
        (failure,) = sf.run(project.pipeline).failed
        assert failure["file"] == str(bad) and message in failure["reason"]
        assert project.table().height == 36
    bad.unlink()
    assert project.computed().height == 12


def test_damage_to_the_copy_that_keeps_its_size_and_time_is_not_carried_on(project):
    frames = [long_table("2022-06-01", level=1.234567), long_table("2022-07-01")]
    project.store(frames[0], "year=2022/a.parquet")
    project.run()
    file = project.output / ".stageflow/lake/station=007/2022.pq"
    status, content = file.stat(), file.read_bytes()
    bits = np.float64(1.234567).tobytes()
    assert bits in content
    file.write_bytes(content.replace(bits, np.float64(7.654321).tobytes()))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    project.store(frames[1], "year=2022/b.parquet")
    with pytest.raises(sf.DataError, match="was damaged; run again"):
        project.run()
    project.run()
    assert_as_by_station(project, frames)


def test_a_misnamed_station_column_is_an_error(project):
    project.store(long_table("2022-06-01").rename({"station": "site"}), "year=2022/a.parquet")
    with pytest.raises(sf.ConfigError, match=r"only 'time', 'stage', 'site'.*columns = { station = "):
        project.run()


def test_a_lake_with_none_of_the_register_is_an_error(project):
    project.store(long_table("2022-06-01", ids=["7", "12"]), "year=2022/a.parquet")
    for _ in range(2):
        with pytest.raises(sf.ConfigError, match="no station of the register, only 12, 7"):
            project.run()


@pytest.mark.parametrize("name", ["year=2022/a.parquet", "all.parquet"])
def test_nothing_is_ingested_into_a_lake(project, name):
    project.store(long_table("2022-06-01"), name)
    (project.folder / "new.csv").write_text("station,time,stage (m)\n007,2022-07-01T00:00Z,1\n")
    with pytest.raises(sf.ConfigError, match="is a lake"):
        sf.ingest(project.folder / "new.csv", project.archive)
    project.configure('[inbox]\nfiles = "new.csv"')
    with pytest.raises(sf.ConfigError, match="is a lake"):
        project.run()
    assert [path.name for path in project.archive.iterdir()] == [name.partition("/")[0]]


def test_empty_files_and_large_ones(project, monkeypatch):
    """A large file is read in pieces from the disk, and its row groups have dictionaries of their own."""
    monkeypatch.setattr(lake_file, "READ_WHOLE", 0)
    frame = long_table("2021-12-30", 40).with_columns(quality=pl.Series(["a", None, "b", "c", None] * 24))
    project.store(frame.clear(), "year=2021/empty.parquet")
    frame.sort("station", "time").write_parquet(project.archive / "year=2021/a.parquet", row_group_size=7)
    project.run()
    assert_as_by_station(project, [frame])
