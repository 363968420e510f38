"""Which stations need attention. Each fault is put in by the test."""

import re
from pathlib import Path

import stageflow as sf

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


def test_an_old_flood_is_only_a_note(network):
    network.add("old", [0.4] * DAY + [2.6] + [0.4] * 40 * DAY)
    network.add("new", [0.4] * 40 * DAY + [2.6] + [0.4] * DAY)
    assert list(network.publish().attention) == ["new"]
    assert "highest flow on record comes with a level above" in network.page("old")


def test_a_record_that_ended_long_ago_is_not_news(network):
    network.add("closed", [0.4] * DAY + [2.6] + [0.4] * DAY)
    network.add("open", [0.4] * 400 * DAY)
    assert network.publish().attention == {}
    assert "stopped reporting" in network.page("closed")
