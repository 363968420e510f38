"""How flags, edits and approvals are shown. Discharge equals stage, and each fault is put in by the test."""

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow._report.marks import marked
from tests.project import IDENTITY, readings
from tests.report.reading import drawn, figure_of, part, rows_of, text_of

DAY = 24
TABLE = """[[station.control]]
method = "rating_table"
points = [[0.1, 0.1], [2, 2]]
uncertainty = { rating = 2 }
"""


def january(network, station="1"):
    """The yearbook's column, by its rows' headings."""
    return {name: cells[3] for name, cells in rows_of(network.sheet(station, 2019), "days").items()}


def steady(hour=0, level=1.0):
    """January at a stage of 1, but for one reading."""
    stage = np.ones(31 * DAY + 1)
    stage[hour] = level
    return stage


def test_an_implausible_stage_is_on_no_axis(network):
    network.add("1", steady(84, 500.0), control=IDENTITY)
    assert "a stage that cannot be real on 1 of" in network.publish().attention["1"][0]
    page = network.page("1")
    stage, discharge = drawn(page, "stage", "discharge")
    assert stage.max() == discharge.max() == 1
    assert figure_of(page, "hydrograph")["excluded"]["stage"] == []
    assert max(max(trace["y"]) for trace in figure_of(page, "rating")["data"]) < 3
    assert [strip["name"] for strip in figure_of(page, "hydrograph")["strips"]] == ["Findings", "Implausible"]
    assert (january(network)["3"], january(network)["4"]) == ("1.00", "1.00e")


def test_a_flood_too_high_to_rate_marks_its_day_month_and_year(network):
    network.add("1", steady(36, 3.0), control=TABLE)
    network.publish()
    shown = january(network)
    assert (shown["2"], shown["Mean"], shown["Peak"], shown["± %"]) == ("1.00i+x", "1.00i+", "1.00i+", "-")
    assert shown["Volume"].endswith("i+")
    page = network.page("1")
    assert "left out of 2019/20, whose figures may be too low" in page
    assert rows_of(page, "annual-figures")["2019/20"][3] == "1.00i+"
    assert np.nanmax(drawn(page, "stage")[0]) == 3


@pytest.mark.parametrize(("flood", "peak"), [(1.0, "9.00i?"), (12.0, "12.0i")])
def test_a_maximum_is_suspect_only_if_its_own_record_is(network, flood, peak):
    stage = steady(36, 9.0)
    stage[200:301] = np.interp(np.arange(101), [0, 50, 100], [1, flood, 1])
    network.add("1", stage, control="screening = { spike = 1.0 }\n" + IDENTITY)
    network.publish()
    assert rows_of(network.page("1"), "annual-figures")["2019/20"][3] == peak
    assert ("annual maximum is suspect in 2019/20" in network.page("1")) == ("?" in peak)


def test_a_mean_across_absent_rows_is_marked(network):
    network.add("1", steady(), control=IDENTITY)
    file = network.folder / "archive/1/all.parquet"
    pl.read_parquet(file).filter(~pl.int_range(pl.len()).is_between(30, 33)).write_parquet(file)
    network.publish()
    assert [january(network)[day] for day in "123"] == ["1.00", "1.00e", "1.00"]
    assert pl.read_csv(network.report / "daily/1.csv")["flags"][1] == "BRIDGED"


@pytest.mark.parametrize(("lost", "mark"), [(1, ""), (44, "i")])
def test_a_gap_marks_the_figures_of_the_whole_record(network, lost, mark):
    stage = steady()
    stage[100 : 100 + lost] = np.nan
    network.add("1", stage, control=IDENTITY)
    network.publish()
    tiles = text_of(network.page("1"))
    assert all(f"{name}1.00{mark} m" in tiles for name in ("Mean flow", "Q95", "Peak"))


def test_an_unreduced_flow_is_an_upper_bound_with_no_band(network):
    weir = '[[station.control]]\nmethod = "parshall"\nwidth = 0.6096\nsecond_gauge = "tailwater"\n'
    network.add("1", [0.4] * 49, control=weir)
    file = network.folder / "archive/1/all.parquet"
    pl.read_parquet(file).with_columns(tailwater=0.36).write_parquet(file)
    network.publish()
    assert january(network)["1"].endswith("u")
    assert np.isnan(drawn(network.page("1"), "uncertainty")[0]).all()
    assert "rating states no uncertainty, so" not in network.page("1")


def test_the_history_says_who_did_what_and_why(network):
    register = """
[[station.control]]
name = "rating 14"
reason = "After the flood"
by = "Ratings team"
method = "rating_power"
segments = [{ coefficient = 1, offset = 0, exponent = 1 }]
[[station.correction]]
from = 2020-01-20
offset = 0.01
reason = "Levelled <again>"
[[station.edit]]
action = "exclude"
from = 2020-01-02
until = 2020-01-04
reason = "Float <b>stuck</b>"
by = "Field team"
"""
    network.add("1", np.linspace(1, 2, 31 * DAY), control=register)
    network.publish()
    page = network.page("1")
    history = rows_of(page, "history")
    assert history["Control"][2:] == ["rating 14 (rating power)", "After the flood", "Ratings team"]
    assert history["Correction"][:4] == [
        "2020-01-20 00:00",
        "no end",
        "0.01 m added to stage",
        "Levelled <again>",
    ]
    assert history["Edit"][2:] == ["readings excluded", "Float <b>stuck</b>", "Field team"]
    plot = figure_of(page, "hydrograph")
    edits = next(strip for strip in plot["strips"] if strip["name"] == "Edits")
    assert np.array(edits["spans"], "datetime64[ms]").astype("datetime64[D]").astype(str).tolist() == [
        ["2020-01-02", "2020-01-04"]
    ]
    assert "&lt;b&gt;stuck" in edits["text"][0]
    assert len(plot["excluded"]["stage"]) == 2 * DAY
    assert "Float <b>stuck</b> (Field team)" in text_of(network.sheet("1", 2019))


def test_a_stage_fall_rating_shows_its_fall(network):
    rating = IDENTITY.replace("rating_power", "stage_fall") + "reference_fall = 0.5\n"
    network.add("1", [1.0] * 49, control=rating)
    file = network.folder / "archive/1/all.parquet"
    pl.read_parquet(file).with_columns(tailwater=0.5).write_parquet(file)
    network.publish()
    relation = text_of(part(network.page("1"), "relation"))
    assert "Q = 1 h^1 (F / Fr)^0.5" in relation and "reference fall 0.5 m" in relation
    assert "free flow" not in network.page("1")


def test_duration_figures_are_those_of_export(network):
    network.add("1", 1 + np.sin(np.arange(100 * DAY) / 200) ** 2, control=TABLE)
    network.publish()
    sf.export(network.pipeline, table="duration", output=network.folder / "duration.csv")
    exported = dict(pl.read_csv(network.folder / "duration.csv").select("exceedance", "discharge").rows())
    (first, headings), (highest, cells) = rows_of(network.page("1"), "duration-figures").items()
    for heading, cell in zip([first, *headings], [highest, *cells], strict=True):
        assert cell.split()[0] == f"{exported[int(heading[1:])]:.2f}"


def test_the_figures_of_the_record_and_why_some_are_lacking(network):
    network.add("1", [0.5] * 24 * 40)
    network.publish()
    ((mean, cells),) = list(rows_of(network.page("1"), "record-figures").items())[1:]
    assert cells == [mean] * 3 + ["-"] * 3 + ["1.00"]  # a steady river is all baseflow
    assert "MAM7, Median annual flood: needs a complete water year" in " ".join(network.page("1").split())


def test_an_estimate_is_marked(network):
    edit = """[[station.edit]]
action = "discharge"
from = 2020-01-03
until = 2020-01-05
points = [[2020-01-03, 0.5], [2020-01-05, 0.5]]
reason = "Ice"
"""
    network.add("1", steady(), control=IDENTITY + edit)
    network.publish()
    assert [january(network)[day] for day in "136"] == ["1.00", "0.500e", "1.00"]
    discharge, flags = drawn(network.page("1"), "discharge", "flags")
    assert set(discharge[flags & sf.Flag.ESTIMATED.value != 0]) == {0.5}


def test_a_yearbook_page_keeps_the_settings_of_its_approval_and_names_the_approver(network):
    network.add("1", np.ones(700 * DAY), control=IDENTITY, area_km2=50)
    sf.run(network.pipeline)
    sf.approve(network.pipeline, until="2020-12-01", by="Hydrometry <team>")
    network.add("1", np.ones(700 * DAY), control=IDENTITY, area_km2=80, day_start="09:00")
    network.publish()
    whole, part_approved, later = (text_of(network.sheet("1", year)) for year in (2019, 2020, 2021))
    for text in (whole, part_approved):
        assert "Approved by Hydrometry <team> on 20" in text and "50 km²" in text
        assert "Days start at 00:00" in text
    assert "80 km²" not in whole and "09:00" not in whole
    assert "Provisional days start at 09:00 UTC" in part_approved and "runoff is for 80 km²" in part_approved
    assert "Days start at 09:00" in later and "50 km²" not in later and "Approved by" not in later


def test_records_from_before_an_approval_are_shown_as_provisional(network):
    network.add("1", np.ones(20 * DAY), control=IDENTITY)
    sf.run(network.pipeline)
    sf.approve(network.pipeline, until="2020-01-11", by="Hydrometry")
    readings("2019-12-20", [1.0] * DAY, 60).write_parquet(network.folder / "archive/1/charts.parquet")
    network.publish()
    status, page = text_of(part(network.sheet("1", 2019), "status")), network.page("1")
    assert status == "Provisional, then approved from 2020-01-01 to 2020-01-10, then provisional"
    assert "Approved from 2020-01-01 00:00 up to 2020-01-11 00:00" in text_of(page)
    start, _ = figure_of(page, "hydrograph")["strips"][0]["spans"][0]
    assert start == np.datetime64("2020-01-01", "ms").astype(int)


def test_approved_is_told_from_provisional(network):
    network.add("1", np.ones(70 * DAY), control=IDENTITY)
    sf.run(network.pipeline)
    sf.approve(network.pipeline, until="2020-02-11T00:00Z", by="Hydrometry <team>", reason="Checked")
    sf.report(network.pipeline)
    sheet, page = network.sheet("1", 2019), network.page("1")
    assert text_of(part(sheet, "status")) == "Approved to 2020-02-10, then provisional"
    days = sheet.partition('id="months"')[0]
    assert (days.count("<td>1.00"), days.count('<td class="provisional">1.00')) == (41, 29)
    assert pl.read_csv(network.report / "daily/1.csv")["approved"].to_list() == [True] * 41 + [False] * 29
    (strip,) = figure_of(page, "hydrograph")["strips"]
    assert (strip["name"], strip["spans"][0][1]) == (
        "Approved",
        np.datetime64("2020-02-11", "ms").astype(int),
    )
    assert rows_of(page, "approvals")["Approved up to 2020-02-11 00:00"][1:] == [
        "Checked",
        "Hydrometry <team>",
    ]

    sf.reopen(network.pipeline, "1", start="2020-01-21T00:00Z", by="Auditor", reason="New survey")
    sf.report(network.pipeline)
    assert "Approved to 2020-01-20," in text_of(network.sheet("1", 2019))
    assert "Reopened from 2020-01-21 00:00" in rows_of(network.page("1"), "approvals")


def test_records_of_an_unconfirmed_formula_are_counted(network):
    network.add(
        "1", [0.2] * 49, control='[[station.control]]\nmethod = "thin_plate"\nwidth = 1\nheight = 1\n'
    )
    network.publish()
    assert "49 records were computed with an unconfirmed formula" in network.page("1")
    assert "unconfirmed formula" in network.sheet("1", 2019)


def test_a_year_that_lacks_one_reading_and_an_empty_cell_have_no_mark():
    assert marked(1.0, 0, coverage=1 - 1 / (365 * 96)).marks == ""
    assert marked(1.0, 0, coverage=1 - 1 / 365).marks == "i"
    assert marked(None, sf.Flag.INCOMPLETE.value, coverage=0.7) == ("-", "")
