"""Writing the report again. The expected pages are those of a report written afresh."""

import json
import re

import polars as pl
import pytest

import stageflow as sf
from harness.synthetic.network import record
from stageflow._report.station import saved_outline
from tests.project import CRUMP, edit, readings, station, utc


def pages(folder):
    files = [file for file in folder.rglob("*") if file.suffix in (".html", ".csv")]
    return {file.relative_to(folder): re.sub(rb"Drawn on \S+ \S+", b"", file.read_bytes()) for file in files}


def rewrite(network, station, old, new):
    file = network.register_file(station)
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def gauge(network):
    (network.folder / "gaugings.csv").write_text(
        "station,gauging,time,stage,distance,depth,velocity\n"
        + "".join(f"a,g,2020-01-02T12:00:00Z,0.4,{x},{d},{d}\n" for x, d in enumerate([0, 1, 1, 1, 0]))
    )
    network.pipeline.write_text(network.pipeline.read_text() + '[gaugings]\nfiles = "gaugings.csv"\n')


# What is done to a network in which a flows to b, and the stations whose pages it changes.
CHANGES = {
    "nothing": (lambda network: None, ""),
    "a name": (lambda network: rewrite(network, "a", "Alder", "Elder"), "a"),
    "units": (lambda network: rewrite(network, "c", 'id = "c"', 'id = "c"\nunits = "ft"'), "c"),
    "an alternative": (lambda network: rewrite(network, "c", "4.5", "4.4"), "c"),
    "a link": (lambda network: rewrite(network, "a", 'downstream = "b"', 'downstream = "c"'), "abc"),
    "readings upstream": (lambda network: network.add("a", [0.3] * 240, name="Alder", downstream="b"), "ab"),
    "one more reading": (lambda network: network.add("c", [0.3] * 241, alternative="narrow"), "c"),
    "the others fall silent": (lambda network: network.add("d", [0.3] * 480), "abcd"),
    "a comparison": (lambda network: sf.compare(network.pipeline), "c"),
    "an approval": (
        lambda network: sf.approve(network.pipeline, station="c", until="2020-01-03", by="Us"),
        "c",
    ),
    "a reason": (lambda network: rewrite(network, "b", "width", 'reason = "Rebuilt"\nwidth'), "b"),
    "a gauging": (gauge, "a"),
    "a lost page": (lambda network: (network.report / "yearbook/b/2019.html").unlink(), "b"),
    "a spoilt page": (lambda network: (network.report / "stations/b.html").write_text("oops"), "b"),
    "a spoilt memory": (lambda network: (network.report / ".stageflow/drawn.json").write_text("[1"), "abc"),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.slow
def test_only_the_stations_that_changed_are_redrawn(network, name):
    change, expected = CHANGES[name]
    network.add("a", name="Alder", downstream="b")
    network.add("b")
    network.add("c", alternative="narrow")
    assert network.publish().redrawn == ["a", "b", "c"]
    times = {file: file.stat().st_mtime_ns for file in network.report.glob("stations/*")}
    change(network)
    again = network.publish()
    assert again.redrawn == list(expected)
    assert {file.stem for file, time in times.items() if file.stat().st_mtime_ns != time} <= set(expected)
    fresh = sf.report(network.pipeline, output=network.folder / "fresh")
    assert pages(network.report) == pages(network.folder / "fresh")
    assert again.attention == fresh.attention


def test_another_process_finds_nothing_to_redraw(network, cli):
    network.add("a", alternative="narrow")
    sf.compare(network.pipeline)
    network.publish()
    sf.compare(network.pipeline)  # which differs only in its timings
    assert json.loads(cli("report", network.pipeline, "--json").stdout)["redrawn"] == []


def test_a_year_that_is_gone_loses_its_page(network):
    network.add("a", year_start_month=1)
    network.publish()
    network.add("a", year_start_month=10)
    network.publish()
    assert [file.name for file in (network.report / "yearbook/a").iterdir()] == ["2019.html"]


@pytest.fixture
def years(project, monkeypatch):
    """Four years in a file each, with gaps, excluded and missing readings. The plot must thin them."""
    monkeypatch.setattr(saved_outline, "_FEWEST_SAVED", 1000)
    settings = 'day_start = "09:00"\nyear_start_month = 1'
    project.register(
        station("007", CRUMP + edit("exclude", "2021-03-01T00:00", "2021-03-09T00:00"), settings)
    )
    whole = record(0, 4).filter(pl.col("time").dt.ordinal_day() % 50 != 1, pl.col("time") < utc("2024-01-20"))
    frames = {year: frame for (year,), frame in whole.group_by(pl.col("time").dt.year())}

    def store(year, frame):
        project.store(frame, f"station=007/{year}.parquet")

    for year, frame in frames.items():
        store(year, frame)
    project.run()
    sf.report(project.pipeline)
    return frames, store


def spoil_outline(project):
    file = project.output / "report/.stageflow/outlines/007.npz"
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def rename(project):
    project.stations.write_text(
        project.stations.read_text().replace("\nday_start", '\nname = "A"\nday_start')
    )


# What is done, the flow files that must be read again, and the yearbook pages that must be written again.
ALL = [2021, 2022, 2023, 2024]
LONG_CHANGES = {
    "a night": (lambda *_: None, [2024], [2024]),
    "a revised year": (
        lambda _, frames, store: store(2022, frames[2022][:9000].vstack(frames[2022][9500:])),
        ALL,
        [2022, 2024],
    ),
    "a spoilt outline": (lambda project, *_: spoil_outline(project), ALL, [2024]),
    "a spoilt page": (
        lambda project, *_: (project.output / "report/yearbook/007/2022.html").write_text(""),
        [2024],
        [2022, 2024],
    ),
    "a name": (lambda project, *_: rename(project), [2024], ALL),
    "a new year": (
        lambda _, __, store: store(2025, readings("2025-01-05", [0.3] * 99)),
        [2024, 2025],
        [2024, 2025],
    ),
    "longer runs": (
        lambda _, __, store: store(2025, readings("2025-01-05", [0.3] * 30_000)),
        [*ALL, 2025],
        [2024, 2025],
    ),
}


@pytest.mark.parametrize("name", LONG_CHANGES)
@pytest.mark.slow
def test_a_long_record_is_read_and_drawn_again_only_where_it_changed(project, years, monkeypatch, name):
    (change, expected_read, expected_written), (frames, store), read = LONG_CHANGES[name], years, []
    report, read_columns = project.output / "report", saved_outline.read_columns
    store(2024, pl.concat([frames[2024], readings("2024-01-20", [0.9] * 96)]))
    change(project, frames, store)
    project.run()
    times = {file: file.stat().st_mtime_ns for file in report.glob("yearbook/007/*")}

    def noted(file, *arguments):
        read.append(int(file.path.stem[-4:]))
        return read_columns(file, *arguments)

    monkeypatch.setattr(saved_outline, "read_columns", noted)
    assert sf.report(project.pipeline).failed == []
    written = [file for file in report.glob("yearbook/007/*") if file.stat().st_mtime_ns != times.get(file)]
    assert (read, sorted(int(file.stem) for file in written)) == (expected_read, expected_written)
    sf.report(project.pipeline, output=project.folder / "fresh")
    assert pages(report) == pages(project.folder / "fresh")


@pytest.mark.slow
def test_worker_processes_draw_the_same_pages_and_agree_on_what_has_changed(project, years):
    frames, store = years
    store(2024, frames[2024][:-96])
    project.run()
    sheet = project.output / "report/yearbook/007/2022.html"
    written = sheet.stat().st_mtime_ns
    assert sf.report(project.pipeline, processes=1).redrawn == ["007"]
    sf.report(project.pipeline, output=project.folder / "fresh")
    assert pages(project.output / "report") == pages(project.folder / "fresh")
    assert sheet.stat().st_mtime_ns == written


def test_a_station_that_leaves_the_register_loses_its_saved_outline(project, years):
    outlines = project.output / "report/.stageflow/outlines"
    assert [file.name for file in outlines.iterdir()] == ["007.npz"]
    project.register(station("008"))
    sf.report(project.pipeline)
    assert list(outlines.iterdir()) == []


def test_a_cluster_draws_the_pages_that_threads_draw(network):
    from distributed import Client

    network.add("a", alternative="narrow")
    network.publish()
    with Client(
        processes=False, n_workers=1, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as client:
        assert sf.report(network.pipeline, output=network.folder / "other", client=client).failed == []
    assert pages(network.report) == pages(network.folder / "other")
