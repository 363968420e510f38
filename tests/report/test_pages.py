"""What the pages say, and which files the report touches. Each fault is put in by the test."""

import html
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl
import pytest

import stageflow as sf


def publish(network):
    sf.run(network.pipeline)
    return sf.report(network.pipeline)


def test_without_results_it_refuses_and_writes_nothing(network):
    network.add("1")
    with pytest.raises(sf.ConfigError, match=r"no results yet.*stageflow run"):
        sf.report(network.pipeline)
    assert not network.results.exists()


def test_stations_that_need_attention_come_first(network):
    network.add("a-sound")
    network.add("b-flood", [0.4] * 120 + [2.6] + [0.4] * 119)
    network.add("c-silent", [0.4] * 24)
    network.add("d-unread", [])
    network.add("e-broken")
    (network.folder / "archive/e-broken/all.parquet").write_bytes(b"not Parquet")
    report = publish(network)
    assert "stopped reporting" in report.attention["c-silent"][0]
    assert "last run failed" in report.attention["e-broken"][0]
    assert "highest" in report.attention["b-flood"][0]
    assert "no readings" in report.attention["d-unread"][0]
    order = re.findall(r'href="stations/(.)', Path(report.index).read_text(encoding="utf-8"))
    assert order == ["c", "e", "b", "d", "a"]
    sf.run(network.pipeline, station="a-sound")  # a later run of another station hides no failure
    assert "last run failed" in sf.report(network.pipeline).attention["e-broken"][0]


def test_a_flood_without_a_discharge_is_not_passed_over(network):
    table = '[[station.control]]\nmethod = "rating_table"\npoints = [[0.1, 1], [1, 9]]\n'
    network.add("1", [0.5] * 100 + [1.5] + [0.5] * 100, control=table)
    assert "true peak may be higher" in publish(network).attention["1"][0]


def test_results_that_are_out_of_date_are_said_to_be(network):
    network.add("1")
    assert publish(network).attention == {}
    network.add("1", [0.5] * 300)
    assert "out of date" in sf.report(network.pipeline).attention["1"][0]


@pytest.mark.parametrize("edit", ["alternative", "readings"])
def test_a_comparison_is_shown_only_while_it_holds(network, edit):
    def pages():
        publish(network)
        return network.page("1"), (network.report / "compare.html").read_text(encoding="utf-8")

    title = "Alternatives against the control"
    network.add("1", alternative="narrow")
    assert all(title not in page and "stageflow compare" in page for page in pages())
    sf.compare(network.pipeline)
    assert all(title in page for page in pages())
    if edit == "readings":
        network.add("1", [0.5] * 300, alternative="narrow")
    else:
        network.register_file("1").write_text(network.register_file("1").read_text().replace("4.5", "4.4"))
    assert all(title not in page and "ut of date" in page for page in pages())


def test_a_reprocessing_is_shown_only_while_it_holds(network):
    network.add("1")
    sf.run(network.pipeline, output=network.folder / "old")
    network.add("1", [0.5] * 240)
    sf.run(network.pipeline)
    sf.compare_results(network.folder / "old", network.results, save=True)
    publish(network)
    assert "What changed" in network.page("1")
    network.add("1", [0.6] * 240)
    publish(network)
    assert "What changed" not in network.page("1")


def test_every_link_leads_to_a_file_whatever_the_ids(network):
    ids = ["007", "a/b", "../up", "Rhône 1", "50%", "x#y?z", "index", ".", "CON"]
    for station, downstream in zip(ids, [*ids[1:], "nowhere"], strict=True):
        network.add(station, downstream=downstream, alternative="narrow")
    sf.compare(network.pipeline)
    assert not publish(network).failed
    pages = list(network.report.rglob("*.html"))
    assert len(pages) == len(ids) + 2
    reached = set()
    for page in pages:
        for link in re.findall(r'(?:href|src)="(?!data:|#)([^"#]+)', page.read_text(encoding="utf-8")):
            reached.add((page.parent / unquote(html.unescape(link))).resolve(strict=True))
    assert reached >= set(pages)


def test_it_removes_only_its_own_pages(network):
    network.add("1")
    network.add("2")
    publish(network)
    copy = network.report / "stations/my copy.html"
    copy.write_text(network.page("2"), encoding="utf-8")
    network.register_file("2").unlink()
    publish(network)
    assert {file.name for file in copy.parent.iterdir()} == {"1.html", "my copy.html"}


def test_it_overwrites_nothing_of_anyone_else(network):
    network.add("1")
    sf.run(network.pipeline)
    (network.folder / "index.html").write_text("mine")
    with pytest.raises(sf.ConfigError, match="not from a stageflow report"):
        sf.report(network.pipeline, output=network.folder)
    assert (network.folder / "index.html").read_text() == "mine"
    for folder in ("archive/pages", "results", "results/flow"):
        with pytest.raises(sf.ConfigError, match="cannot go there"):
            sf.report(network.pipeline, output=network.folder / folder)


def test_a_damaged_station_fails_alone_and_loses_its_old_page(network, cli):
    network.add("1")
    network.add("2")
    publish(network)
    next((network.results / "flow/1").iterdir()).write_bytes(b"cut short")
    done = cli("report", network.pipeline)
    assert (done.returncode, done.stdout) == (1, f"{network.report / 'index.html'}\n")
    assert "station '1'" in done.stderr
    assert "could not be drawn" in network.page("1") and "Hydrograph" not in network.page("1")
    assert "Hydrograph" in network.page("2")


def test_the_flood_of_december_2015_is_drawn_as_published(tmp_path, real, drawn):
    """The Environment Agency's own peak at Mytholmroyd, to its three figures."""
    pipeline = tmp_path / "real.toml"
    pipeline.write_text(
        f"stations = '{real}/stations.toml'\noutput = 'results'\n[archive]\npath = '{real}/archive'\n"
    )
    sf.run(pipeline)
    report = sf.report(pipeline, output=tmp_path / "pages")
    _, discharge = drawn((tmp_path / "pages/stations/F1204.html").read_text(encoding="utf-8"))
    published = pl.read_parquet(next((real / "published").glob("F1204*.parquet")))["discharge"].max()
    assert float(f"{np.nanmax(discharge):.3g}") == published
    assert "01047200" in report.warnings[0]
