"""Methods against synthetic gaugings of a known rating. Statistics are checked against scipy.stats."""

import datetime as dt

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import stageflow as sf
from stageflow._compare.scores import told_apart

A = '[[station]]\nid = "007"\n'
DAYS, STAGES = np.linspace(1, 700, 20), np.tile([0.6, 0.9, 1.3, 1.8], 5)


def scores(site):
    return {row["method"]: row for row in sf.compare(site.pipeline).scores.to_dicts()}


def test_the_method_that_made_the_gaugings_ranks_first(site, power):
    site.register(A + power(coefficient=12) + power("true") + power("narrow", 9))
    site.gaugings("007", DAYS, STAGES, 10 * STAGES)
    found = scores(site)
    assert list(found) == ["true", "narrow", "control"]
    assert [row["rank"] for row in found.values()] == [1, 2, 3]
    assert [row["bias"] for row in found.values()] == approx([0, -10, 20], abs=1e-9)
    assert [row["rmse"] for row in found.values()] == approx([0, 10, 20], abs=1e-9)
    assert (found["true"]["inside"], found["control"]["inside"]) == (1, 0)
    assert found["narrow"]["verdict"] == 'The gaugings fit "true" better than "narrow".'


def test_bias_drift_and_band_agree_with_scipy(site, power):
    percent = 3 * DAYS / 365.25 + np.random.default_rng(1).normal(0, 7, DAYS.size)
    site.register(A + power())
    site.gaugings("007", DAYS, STAGES, 10 * STAGES / (1 + percent / 100))
    row, line = scores(site)["control"], stats.linregress(DAYS / 365.25, percent)
    assert row["bias"] == approx(percent.mean())
    assert row["bias_uncertainty"] == approx(
        stats.ttest_1samp(percent, 0).confidence_interval().high - row["bias"]
    )
    assert row["rmse"] == approx(np.sqrt(np.mean(percent**2)))
    assert (row["drift"], row["drift_uncertainty"]) == approx(
        (line.slope, line.stderr * stats.t.ppf(0.975, 18))
    )
    gauged = sf.gauge(site.folder / "gaugings.csv")["uncertainty_iso"].to_numpy()
    assert 0 < row["inside"] == np.mean(abs(percent) <= np.hypot(gauged, 4 * (1 + percent / 100))) < 1


@pytest.mark.parametrize(
    ("count", "scatter", "meter", "other", "why"),
    [
        (20, 0.05, 1, 10.1, ""),
        (2, 0, 1, 15, "share only 2."),
        (20, 0, 1.01, 10.01, ""),
        (20, 0, 1, 10.2, "low could account for that."),
    ],
    ids=["lost in the scatter", "too few gaugings", "a meter that reads high", "within a meter's error"],
)
def test_it_says_when_the_gaugings_cannot_tell(site, power, count, scatter, meter, other, why):
    flows = 10 * STAGES * np.random.default_rng(2).normal(meter, scatter, STAGES.size)
    site.register(A + power() + power("other", other))
    site.gaugings("007", DAYS[:count], STAGES[:count], flows[:count])
    found = scores(site)
    assert found["other"]["verdict"].startswith('The gaugings cannot tell "other" from "control".')
    assert found["other"]["verdict"].endswith(why or '"control".')
    assert [row["distinct"] for row in found.values()] == [False, False]


def test_it_says_why_one_wild_miss_proves_nothing_and_fits_80_columns(site, power, cli):
    """The second rating is ten times too high on the last day only: an RMSE of 900 / sqrt(20) percent."""
    name, last_day = "the rating that the consultants drew up in 1998", DAYS[-1]
    start = site.start.date() + dt.timedelta(int(last_day))
    site.register(A + power() + power(name) + power(name, 100, more=f"from = {start}T00:00:00Z"))
    site.gaugings("007", DAYS, STAGES, 10 * STAGES)
    said = cli("compare", site.pipeline).stdout
    assert "are 201.2 % and 0.0 %, but most of that difference comes from 1 of the 20" in " ".join(
        said.split()
    )
    assert max(len(line) for line in said.splitlines() if str(site.folder) not in line) <= 80


def test_a_method_gains_no_rank_by_missing_the_hard_gaugings(site, power):
    site.register(A + power() + power("late", 10.5, more="from = 2021-10-01T00:00:00Z"))
    site.gaugings("007", DAYS, STAGES, 10 * STAGES * np.where(DAYS < 365, 1.5, 1))
    found = scores(site)
    assert [(name, row["gaugings"], row["unrated"]) for name, row in found.items()] == [
        ("control", 10, 0),
        ("late", 10, 10),
    ]


def test_a_gauging_without_a_stage_takes_the_corrected_record(site, power):
    site.register(A + power() + "[[station.correction]]\noffset = 0.1\n")
    site.record("007", 1 + np.arange(100) / 100)
    site.gaugings("007", [10.5 / 24, 1, 2, 50], [None, 1.34, 2.0, None], [12, 13, 20, 5])
    found = sf.compare(site.pipeline)
    assert found.residuals["discharge"].to_list() == approx([12.05, 13.4, 20, None])
    assert "1 of 4 gaugings the stage is over 0.05 m" in found.warnings[0]
    assert "1 of 4 gaugings neither the gauging nor the record gives a stage" in found.warnings[1]


def test_a_drowned_gauging_is_rated_with_the_recorded_tailwater(site):
    """An independent solution of ISO 4360 gives 7.023814 m3/s."""
    site.register(
        A + '[[station.control]]\nmethod = "crump"\nwidth = 5.0\nheight = 0.6\nsecond_gauge = "tailwater"'
    )
    site.record("007", [0.8, 0.8], tailwater=[0.71, 0.73])
    site.gaugings("007", [0.5 / 24], [0.8], [7.0])
    assert sf.compare(site.pipeline).residuals["discharge"][0] == approx(7.023814, 1e-6)


def test_gaugings_that_cannot_be_used_are_named(site, power):
    site.register(A + power() + power("other", 9))
    site.record("007", [1.0] * 5)
    site.gaugings("7", DAYS, STAGES, 10 * STAGES)
    (site.folder / "gaugings-notes.csv").write_text("remember the waders\n")
    found = sf.compare(site.pipeline)
    assert found.scores.is_empty() and found.alternatives.height == 1
    assert "20 gaugings" in found.warnings[0] and "not in the register" in found.warnings[0]
    assert "gaugings-notes.csv" in found.failed[0]["reason"]


@pytest.mark.parametrize(
    ("best", "other", "distinct"),
    [([0, 0], [3, 3], False), ([0, 0], [5, 5], True), ([0, 0], [3, -3], True), ([3, 3], [4, 4], True)],
)
def test_the_allowance_for_a_shared_error_is_as_the_manual_says(best, other, distinct):
    """For a constant difference, the means must be over 2 % from zero at their midpoint."""
    assert told_apart(np.tile(best, 500), np.tile(other, 500)) == distinct
