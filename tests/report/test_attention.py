"""Which stations need attention. Each fault is put in by the test."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.project import IDENTITY
from tests.report.reading import figure_of, rows_of

DAY = 24


def test_stations_that_need_attention_come_first(network):
    network.add("a-sound")
    network.add("b-flood", [0.4] * 120 + [2.6] + [0.4] * 119)
    network.add("c-silent", [0.4] * 24)
    network.add("d-unread", [])
    network.add("e-broken")
    (network.folder / "archive/e-broken/all.parquet").write_bytes(b"not Parquet")
    report = network.publish()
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
    assert "true peak may be higher" in network.publish().attention["1"][0]


def test_attention_is_the_open_findings_however_old(network):
    network.add("old", [0.4] * DAY + [2.6] + [0.4] * 40 * DAY)
    network.add("sound", [0.4] * 41 * DAY)
    attention, findings = network.publish().attention, sf.review(network.pipeline)
    assert list(attention) == ["old"] and {*findings["kind"]} == {"spike", "beyond"}
    assert {*findings["message"]} < {*attention["old"]}
    sf.dismiss(network.pipeline, findings["id"], by="Hydrometry", reason="A real surge")
    assert sf.report(network.pipeline).attention == {}
    assert "highest flow on record comes with a level above" in network.page("old")


def test_a_station_whose_control_has_ended_has_not_stopped(network):
    network.add("closed", [0.4] * DAY, control=f"{IDENTITY}until = 2020-01-02\n")
    network.add("open", [0.4] * 400 * DAY)
    assert network.publish().attention == {}


def test_plain_gaugings_are_drawn_and_can_call_for_a_new_rating(network):
    """The gaugings follow Q = 1.3 h with 1 % of scatter, and the control says Q = h."""
    stage = np.linspace(0.3, 1.5, 16)
    discharge = 1.3 * stage * np.random.default_rng(0).normal(1, 0.01, stage.size)
    times = [f"2020-01-02T{hour:02d}:00:00Z" for hour in range(stage.size)]
    table = pl.DataFrame({"station": "a", "time": times, "stage": stage, "discharge": discharge})
    table.write_csv(network.folder / "gaugings.csv")
    network.pipeline.write_text(network.pipeline.read_text() + '[gaugings]\nfiles = "gaugings.csv"\n')
    network.add("a", control=IDENTITY)
    sf.compare(network.pipeline)
    assert "A fresh fit suits the gaugings better" in network.publish().attention["a"][0]
    page = network.page("a")
    assert figure_of(page, "hydrograph")["gaugings"]["discharge"] == pytest.approx(discharge)
    assert figure_of(page, "rating")["data"][-1]["y"] == pytest.approx(stage)
    assert [trace["name"] for trace in figure_of(page, "residuals")["data"]] == ["control", "fresh fit"]
    assert "Ratings to review" in (network.report / "compare.html").read_text(encoding="utf-8")


def test_once_a_station_is_approved_all_that_follows_is_under_review(network):
    network.add("1", [0.4] * (10 * DAY + 12) + [2.6] + [0.4] * 50 * DAY)
    sf.run(network.pipeline)
    sf.approve(network.pipeline, until="2020-01-05T00:00Z", by="Hydrometry")
    assert "above the method's limit on 1 of its 57 unapproved days" in str(network.publish().attention["1"])
    sf.approve(network.pipeline, until="2020-01-20T00:00Z", by="Hydrometry")
    assert sf.report(network.pipeline).attention == {}


def test_a_new_flood_needs_no_attention_once_it_is_approved(network):
    network.add("1", [0.4] * 2 * DAY + [2.6] + [0.4] * 5 * DAY)
    assert network.publish().attention
    sf.approve(network.pipeline, until="2020-01-05T00:00Z", by="Hydrometry")
    assert sf.report(network.pipeline).attention == {}


def test_approved_values_that_were_kept_are_not_called_a_failed_run(network):
    network.add("1", [1.0] * 10 * DAY, control=IDENTITY)
    sf.run(network.pipeline)
    sf.approve(network.pipeline, until="2020-01-05T00:00Z", by="Hydrometry")
    network.add("1", [1.0] * 10 * DAY, control=IDENTITY.replace("coefficient = 1", "coefficient = 2"))
    (reason,) = network.publish().attention["1"]
    assert "pproved" in reason and "run failed" not in reason
    days = rows_of(network.sheet("1", 2019), "days")
    assert (days["2"][3], days["7"][3]) == ("1.00", "2.00")
