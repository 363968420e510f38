"""Writing the report again. The expected pages are those of a report written afresh."""

import json
import re

import pytest

import stageflow as sf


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
