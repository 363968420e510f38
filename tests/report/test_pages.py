"""What the pages say, and which files the report touches. Each fault is put in by the test."""

import html
import re
from urllib.parse import unquote

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.report.reading import drawn, figure_of, part, rows_of, text_of


def test_without_results_it_refuses_and_writes_nothing(network):
    network.add("1")
    with pytest.raises(sf.ConfigError, match=r"no results yet.*stageflow run"):
        sf.report(network.pipeline)
    assert not network.results.exists()


def test_results_that_are_out_of_date_are_said_to_be(network):
    network.add("1")
    assert network.publish().attention == {}
    network.add("1", [0.5] * 300)
    assert "out of date" in sf.report(network.pipeline).attention["1"][0]


@pytest.mark.parametrize("edit", ["alternative", "readings"])
def test_a_comparison_is_shown_only_while_it_holds(network, edit):
    def pages():
        network.publish()
        return network.page("1"), (network.report / "compare.html").read_text(encoding="utf-8")

    title = "Alternatives against the control"
    network.add("1", alternative="narrow")
    assert all(title not in page and "stageflow compare" in page for page in pages())
    sf.compare(network.pipeline)
    assert all(title in page and "records/s" not in page for page in pages())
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
    network.publish()
    assert "What changed" in network.page("1")
    network.add("1", [0.6] * 240)
    network.publish()
    assert "What changed" not in network.page("1")


def test_every_link_leads_to_a_file_whatever_the_ids(network):
    ids = ["007", "a/b", "../up", "Rhône 1", "50%", "x#y?z", "index", ".", "CON"]
    for station, downstream in zip(ids, [*ids[1:], "nowhere"], strict=True):
        network.add(station, downstream=downstream, alternative="narrow")
    sf.compare(network.pipeline)
    assert not network.publish().failed
    pages = list(network.report.rglob("*.html"))
    assert len(pages) == 2 * len(ids) + 2
    reached = set()
    for page in pages:
        for link in re.findall(r'(?:href|src)="(?!data:|#)([^"#]+)', page.read_text(encoding="utf-8")):
            reached.add((page.parent / unquote(html.unescape(link))).resolve(strict=True))
    assert reached >= set(pages)


def test_it_removes_only_its_own_pages(network):
    network.add("1")
    network.add("2")
    network.publish()
    copy = network.report / "stations/my copy.html"
    copy.write_text(network.page("2"), encoding="utf-8")
    network.register_file("2").unlink()
    network.publish()
    assert {file.name for file in copy.parent.iterdir()} == {"1.html", "my copy.html"}
    assert [folder.name for folder in (network.report / "yearbook").iterdir()] == ["1"]
    assert [file.name for file in (network.report / "daily").iterdir()] == ["1.csv"]


@pytest.mark.parametrize("name", ["index.html", "yearbook/1/2019.html", "daily/1.csv"])
def test_it_overwrites_nothing_of_anyone_else(network, name):
    network.add("1")
    sf.run(network.pipeline)
    (network.folder / name).parent.mkdir(parents=True, exist_ok=True)
    (network.folder / name).write_text("mine")
    with pytest.raises(sf.ConfigError, match="not from a stageflow report"):
        sf.report(network.pipeline, output=network.folder)
    assert (network.folder / name).read_text() == "mine"
    for folder in ("archive/pages", "results", "results/flow"):
        with pytest.raises(sf.ConfigError, match="cannot go there"):
            sf.report(network.pipeline, output=network.folder / folder)


def test_a_damaged_station_fails_alone_and_loses_its_old_page(network, cli):
    network.add("1")
    network.add("2")
    network.publish()
    next((network.results / "flow/1").iterdir()).write_bytes(b"cut short")
    done = cli("report", network.pipeline)
    assert (done.returncode, done.stdout) == (1, f"{network.report / 'index.html'}\n")
    assert "station '1'" in done.stderr
    assert "could not be drawn" in network.page("1") and "Hydrograph" not in network.page("1")
    assert "Hydrograph" in network.page("2")
    assert not (network.report / "yearbook/1").exists()


def test_the_flood_of_december_2015_is_drawn_as_published(tmp_path, real):
    """The Environment Agency's own peak at Mytholmroyd, to its three figures."""
    pipeline = tmp_path / "real.toml"
    pipeline.write_text(
        f"stations = '{real}/stations.toml'\noutput = 'results'\n[archive]\npath = '{real}/archive'\n"
    )
    sf.run(pipeline)
    report = sf.report(pipeline, output=tmp_path / "pages")
    (discharge,) = drawn((tmp_path / "pages/stations/F1204.html").read_text(encoding="utf-8"), "discharge")
    published = pl.read_parquet(next((real / "published").glob("F1204*.parquet")))["discharge"].max()
    assert float(f"{np.nanmax(discharge):.3g}") == published
    assert "01047200" in report.warnings[0]


def test_a_station_in_feet_is_shown_in_feet(network):
    """The archive holds 0.9144 m, which is 3 ft. The rating, as typed, then gives 20 (3 - 1)^2 = 80 ft3/s."""
    segments = "{ up_to = 4.5, coefficient = 20, offset = 1, exponent = 2 }, "
    segments += "{ coefficient = 49, offset = -0.5, exponent = 1 }"
    rating = f'[[station.control]]\nmethod = "rating_power"\nsegments = [{segments}]\n'
    network.add("1", [0.9144] * 49, control=rating, alternative="narrow", units="ft")
    sf.compare(network.pipeline)
    network.publish()
    page = network.page("1")
    stage, discharge = drawn(page, "stage", "discharge")
    assert stage == pytest.approx(3) and discharge == pytest.approx(80)
    assert figure_of(page, "hydrograph")["units"] == {"stage": "ft", "discharge": "ft³/s"}
    relation = text_of(part(page, "relation"))
    assert "Q = 20 (h - 1)^2 for h above 1 ft up to 4.5 ft" in relation
    assert "Q = 49 (h + 0.5)^1 for h above 4.5 ft" in relation
    assert rows_of(page, "rating-table")["2.00"][0] == "20.00"
    assert rows_of(network.sheet("1", 2019), "days")["1"][3] == "80.0"
    assert "m³" not in page + network.sheet("1", 2019) and "m\\u00b3" not in page
    assert "80.0 ft³/s" in text_of((network.report / "index.html").read_text(encoding="utf-8"))
    daily = pl.read_csv(network.report / "daily/1.csv")
    assert daily["mean (ft3/s)"].to_list() == [80, 80, None]


def test_a_short_rating_table_is_shown_as_typed(network):
    table = '[[station.control]]\nmethod = "rating_table"\npoints = [[0.1, 1], [0.455, 4], [1, 9]]\n'
    network.add("1", control=table)
    network.publish()
    shown = {stage: row[0] for stage, row in rows_of(network.page("1"), "rating-table").items()}
    assert shown == {"Stage m": "Discharge m³/s", "0.100": "1.000", "0.455": "4.000", "1.000": "9.000"}
