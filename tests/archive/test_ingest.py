"""Merging into the archive. Records are synthetic; expected values are those written, or a dictionary's."""

import datetime as dt
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stageflow as sf
from stageflow._archive import staging
from stageflow._archive.listing import list_archive
from stageflow._storage.location import Location
from stageflow._tables import text

START = dt.datetime(2020, 12, 31, 21, tzinfo=dt.UTC)  # hour 3 is in the next year


def at(hour):
    return START + dt.timedelta(hours=hour)


def table(levels, heading="stage (m)"):
    return f"time,{heading}\n" + "".join(
        f"{at(hour).isoformat()},{level}\n" for hour, level in levels.items()
    )


def held(archive, column="stage", station="007"):
    """What a reader finds by the archive's rule: files in name order, and the later row wins."""
    place, found = Location.of(archive), {}
    for name in list_archive(place).get(station, ()):
        frame = pl.read_parquet((place / name).read_bytes())
        if column in frame.columns:
            found |= {(time - START) / dt.timedelta(hours=1): it for time, it in frame["time", column].rows()}
    return found


def counts(summary):
    assert summary.failed == []
    return summary.added, summary.revised, summary.unchanged


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive"


@pytest.fixture
def ingest(saved, archive):
    return lambda content, **options: sf.ingest(saved(content), archive, **{"station": "007", **options})


def test_layout_and_metadata(ingest, archive):
    assert counts(ingest(table({0: 10, 3: 20}, "stage (ft)"))) == (2, 0, 0)
    assert (
        list(Location.of(archive).files().keys() ^ {"station=007/2020.parquet", "station=007/2021.parquet"})
        == []
    )
    file = archive / "station=007" / "2021.parquet"
    assert pl.read_parquet_schema(file) == {"time": pl.Datetime("us", "UTC"), "stage": pl.Float64}
    mark = json.loads(pl.read_parquet_metadata(file)["stageflow"])
    assert mark == {"format": 1, "table": "archive", "units": "m", "timezone": "UTC"}
    assert held(archive) == {0: 3.048, 3: 6.096}


def test_only_files_that_change_are_written(ingest, archive):
    content = table({0: 1, 1: "Ice", 2: "smudge", 3: 2})
    ingest(content)
    before = Location.of(archive).files()
    assert counts(ingest(content)) == (0, 0, 4)
    assert Location.of(archive).files() == before
    assert counts(ingest(table({0: 100, 3: 250, 4: 300}, "stage (cm)"))) == (1, 1, 1)
    after = Location.of(archive).files()
    assert [name for name in after if after[name] != before[name]] == ["station=007/2021.parquet"]
    assert held(archive) == {0: 1, 1: None, 2: None, 3: 2.5, 4: 3}


def test_a_gap_replaces_a_reading_but_a_garbled_cell_does_not(ingest, archive):
    ingest(table({0: 1, 1: 2, 2: "Ice"}))
    summary = ingest(table({0: "Eqp", 1: "2.o", 2: 3}))
    assert counts(summary) == (0, 2, 1)
    assert "replaced by missing" in summary.warnings[-1]
    assert held(archive) == {0: None, 1: 2, 2: 3}
    assert held(archive, "quality") == {0: "Eqp", 1: None, 2: None}


def test_a_second_gauge_in_its_own_file_joins_the_record(ingest, archive):
    ingest(table({0: 0.1, 0.5: 0.2}, "value"), tailwater_column="value", units="m")
    assert held(archive) == {}
    ingest(table({0: 1}))
    assert pl.read_parquet(archive / "station=007/2020.parquet").rows() == [(at(0), 1, 0.1)]
    assert pl.read_parquet(archive / "station=007/2020-second.parquet").rows() == [(at(0.5), 0.2)]
    ingest(table({0.5: "2,"}, "stage (m),tailwater (m)"))
    assert (held(archive), held(archive, "tailwater")) == ({0: 1, 0.5: 2}, {0: 0.1, 0.5: 0.2})
    assert not (archive / "station=007/2020-second.parquet").exists()


_LEVELS = st.dictionaries(st.integers(0, 6), st.sampled_from([0.5, 1.25, "---"]), min_size=1)
_DELIVERY = st.lists(st.tuples(st.sampled_from(["stage", "tailwater"]), _LEVELS), min_size=1, max_size=3)


@settings(max_examples=30)
@given(st.lists(_DELIVERY, min_size=1, max_size=3))
@pytest.mark.slow
def test_any_deliveries_merge_as_a_dictionary_does(deliveries):
    model = {"stage": {}, "tailwater": {}}
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "archive")
        for delivery in deliveries:
            files = [Path(folder, f"{number}.csv") for number in range(len(delivery))]
            for file, (gauge, levels) in zip(files, delivery, strict=True):
                file.write_text(table(levels, f"{gauge} (m)"))
                model[gauge] |= {hour: None if it == "---" else it for hour, it in levels.items()}
            distinct = len({hour for _, levels in delivery for hour in levels})
            assert sum(counts(sf.ingest(files, archive, station="007"))) == distinct
            assert counts(sf.ingest(files, archive, station="007")) == (0, 0, distinct)
        assert held(archive) == model["stage"]
        tailwater = held(archive, "tailwater")
        assert all(tailwater.get(hour) == model["tailwater"].get(hour) for hour in range(7))


def test_a_bad_file_fails_alone_even_if_most_of_it_was_read(saved, archive, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 500)
    monkeypatch.setattr(staging, "ROWS_IN_MEMORY", 20)
    good = {hour: hour / 8 for hour in range(100)}
    bad = saved(table(dict.fromkeys(range(200), 9)) + "2021-06-01 00:00,9\n")
    summary = sf.ingest([saved(table(good)), bad, archive.with_name("absent.csv")], archive, station="007")
    assert [Path(it["file"]).name for it in summary.failed] == [bad.name, "absent.csv"]
    assert (summary.files, summary.added, held(archive)) == (3, 100, good)


@pytest.mark.parametrize(
    ("content", "words"), [(table({0: 1}, "stage"), "--units"), (table({0: 1}), "--station")]
)
def test_a_refusal_writes_nothing(ingest, archive, content, words):
    assert words in ingest(content, station=None).failed[0]["reason"]
    assert not archive.exists()


def test_a_long_table_with_awkward_ids(ingest, archive):
    ids = ["007", "7", "../up", "a/b", "..", "Río Sé", "=1+1", "100%", "x.parquet"]
    lines = [f"{name},{START.isoformat()},{number}" for number, name in enumerate(ids)]
    assert ingest("\n".join(["station,time,stage (m)", *lines]), station=None).stations == sorted(ids)
    assert [held(archive, station=name) for name in ids] == [{0: number} for number in range(len(ids))]


def test_two_stations_never_become_one(saved, archive):
    one, other = (
        saved(f"station,time,stage (m)\n{name},{START.isoformat()},{name}\n") for name in ("1", "2")
    )
    assert len(sf.ingest([one, other], archive, station="007").failed) == 2
    assert "taken as '007'" in sf.ingest(one, archive, station="007").warnings[0]
    sf.ingest(other, archive)
    assert "holds apart" in sf.ingest(other, archive, station="007").failed[0]["reason"]
    assert held(archive) == {0: 1}


def users_file(archive, name):
    (archive / name).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"time": [at(0), at(1)], "stage": [7.0, 8.0]}).write_parquet(archive / name)
    return (archive / name).read_bytes()


@pytest.mark.parametrize("ingested_before", [False, True])
@pytest.mark.parametrize(
    "name", ["station=007/2020.parquet", "station=007/2021.parquet", "station=007/old/part.pq", "007.parquet"]
)
def test_users_files_are_kept_and_give_way(ingest, archive, name, ingested_before):
    if ingested_before:
        ingest(table({0: 1}))
    content = users_file(archive, name)
    assert counts(ingest(table({0: 2, 2: 3})))[2] == 0
    assert held(archive) == {0: 2, 1: 8, 2: 3}
    assert (archive / name).read_bytes() == content
    assert counts(ingest(table({0: 2, 2: 3}))) == (0, 0, 2)


def test_a_users_file_that_still_wins_is_named(ingest, archive):
    users_file(archive, "station=007/zzz.parquet")
    assert "zzz.parquet" in ingest(table({0: 2})).warnings[0]
    assert ingest(table({2: 2})).warnings == []


def test_a_damaged_year_is_left_as_it_is(ingest, archive):
    ingest(table({0: 1}))
    file = archive / "station=007/2020.parquet"
    file.write_bytes(damaged := file.read_bytes()[:-9])
    assert "2020.parquet cannot be merged into" in ingest(table({1: 2})).failed[0]["reason"]
    assert file.read_bytes() == damaged


def test_writers_take_turns(saved, archive):
    files = [saved(table({hour: hour})) for hour in range(3, 9)]
    with ThreadPoolExecutor(6) as pool:
        summaries = list(pool.map(lambda file: sf.ingest(file, archive, station="007"), files))
    assert [counts(summary) for summary in summaries] == [(1, 0, 0)] * 6
    assert held(archive) == {hour: hour for hour in range(3, 9)}


def test_a_pattern_may_start_at_the_home_folder(saved, archive, tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    saved(table({0: 1}), "a.csv")
    saved(table({0: 2, 1: 3}), "b.csv")
    assert counts(sf.ingest("~/*.csv", archive, station="007")) == (2, 0, 0)
    assert held(archive) == {0: 2, 1: 3}


def test_an_object_store(saved, tmp_path):
    url = f"memory://{tmp_path.name}/archive"
    assert counts(sf.ingest(saved(table({0: 1, 3: 2})), url, station="007")) == (2, 0, 0)
    assert counts(sf.ingest(saved(table({0: 1, 3: 5})), url, station="007")) == (0, 1, 1)
    assert held(url) == {0: 1, 3: 5}


def test_the_command(cli, saved, tmp_path, archive):
    good, _ = saved(table({0: 150, 1: -1}, "stage")), saved("nothing here", "notes.txt")
    content = good.read_bytes()
    done = cli(
        "ingest", tmp_path, "--archive", archive, "--station", "007", "--units", "cm", "--missing", "-1"
    )
    assert (done.returncode, held(archive), good.read_bytes()) == (1, {0: 1.5, 1: None}, content)
    assert "1 of 2 files" in done.stdout
    assert "notes.txt" in done.stderr


def test_the_summary_as_json(cli, saved, archive):
    done = cli("ingest", saved(table({0: 1, 1: 2})), "--archive", archive, "--station", "007", "--json")
    summary = json.loads(done.stdout)
    assert (summary["added"], summary["stations"], summary["failed"]) == (2, ["007"], [])
