"""The shape of a run: a graph with real edges, and a dry run that computes and writes nothing."""

import pickle
import threading

import pytest

import stageflow as sf
from stageflow._archive import merging, with_polars
from stageflow._workers.executors import Executor, Failure, executor
from stageflow._workers.tasks import Task
from tests.project import IDENTITY, edit, readings, station


@pytest.fixture
def river(project):
    """Station a flows to b, c borrows from a, and d stands alone. Each has a file in the inbox."""
    transfer = edit("transfer", "2020-01-02T00:00", "2020-01-02T06:00", 'donor = "a"')
    project.register(
        station("a", IDENTITY, 'downstream = "b"'),
        station("b", IDENTITY),
        station("c", IDENTITY + transfer),
        station("d", IDENTITY),
    )
    project.configure('[inbox]\nfiles = "*.csv"')
    for name in "abcd":
        sf.ingest(readings("2020-01-01", [0.5] * 72, 60), project.archive, station=name)
        (project.folder / f"{name}.csv").write_text(f"station,time,stage (m)\n{name},2020-01-04T00:00Z,0.6\n")
    return project


def test_a_station_needs_only_its_own_and_its_donors_inboxes(river, monkeypatch):
    graphs, run = [], Executor.run
    monkeypatch.setattr(
        Executor, "run", lambda pool, graph, done: graphs.append(graph) or run(pool, graph, done)
    )
    river.run()
    (graph,) = graphs

    def named(key):
        return f"{key.kind.name.lower()} {key.name}"

    assert {named(key): [*map(named, task.needs)] for key, task in graph.items() if task.needs} == {
        "station a": ["inbox a"],
        "station b": ["inbox b"],
        "station c": ["inbox c", "inbox a"],
        "station d": ["inbox d"],
        "balance b": ["station b", "station a"],
    }


def test_a_slow_merge_holds_up_no_other_station(river, monkeypatch):
    others_done, store = threading.Event(), merging.store_years

    def slow(lock, files, years):
        assert "d" not in files or others_done.wait(60)
        return store(lock, files, years)

    monkeypatch.setattr(merging, "store_years", slow)
    summary = river.run(workers=2, progress=lambda done, total: done == 3 and others_done.set())
    assert summary.inbox["added"] == 4


def test_the_year_that_the_inbox_merged_is_not_decoded_again(river, monkeypatch):
    river.register(station("d", IDENTITY))
    decoded, decode = [], with_polars.decode
    monkeypatch.setattr(
        with_polars, "decode", lambda files, *more: decoded.extend(files) or decode(files, *more)
    )
    assert river.run().records == 73 and decoded == []
    river.assert_as_if_fresh()
    assert sf.verify(river.pipeline).differing == []


def test_a_dry_run_computes_what_a_run_would_and_writes_nothing(river):
    river.run()
    sf.approve(river.pipeline, until="2020-01-02", by="Team", station="a")
    river.register(river.stations.read_text().replace("coefficient = 1", "coefficient = 2"))
    for path in river.output.glob("approved/values/*/*/*"):
        path.unlink()
    before = {path: path.stat().st_mtime_ns for path in river.folder.rglob("*")}
    rehearsal = sf.run(river.pipeline, dry_run=True)
    assert {path: path.stat().st_mtime_ns for path in river.folder.rglob("*")} == before
    done = sf.run(river.pipeline)
    for key in ("computed_records", "revised", "failed", "flags"):
        assert getattr(rehearsal, key) == getattr(done, key) and getattr(done, key)
    assert sorted(map(str, rehearsal.changes)) == sorted(map(str, done.changes))


@pytest.mark.parametrize("options", [{"workers": 2}, {"processes": 2}])
def test_tasks_get_the_results_that_they_need(options):
    def total(own, *earlier):
        return own + sum(100 if isinstance(one, Failure) else one for one in earlier)

    graph = {
        "a": Task(total, 1),
        "b": Task(pickle.loads, b"not a pickle"),
        "c": Task(total, 2, ("a",), in_brief=str),
        "d": Task(total, 4, ("c",)),
        "e": Task(total, 8, ("a", "b", "d")),
    }
    results = {}
    with executor(**options) as pool:
        pool.run(graph, results.__setitem__)
    assert isinstance(results.pop("b"), Failure)
    assert results == {"a": 1, "c": "3", "d": 7, "e": 116}
