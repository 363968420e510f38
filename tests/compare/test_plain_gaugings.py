"""Tables of stage and discharge under [gaugings], and the fresh fit. All are synthetic, of known ratings."""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

CASES = Path(__file__).parent / "cases"


def _station(name):
    return f'[[station]]\nid = "{name}"\n'


def _pairs(site, station, factor=1.0, count=30):
    """Q = 10 h^2, times `factor`, gauged to 2 % every ten days."""
    generator = np.random.default_rng(1)
    stage = generator.permutation(np.linspace(0.5, 3, count))
    times = [(site.start + dt.timedelta(days=10 * n)).isoformat() for n in range(count)]
    discharge = factor * 10 * stage**2 * generator.lognormal(0, 0.02, count)
    return pl.DataFrame({"station": station, "time": times, "stage": stage, "discharge": discharge})


def test_a_plain_table_is_scored(site):
    site.register((CASES / "p02.toml").read_text())
    site.points({"to be replaced": [1]})
    shutil.copy(CASES / "c01_pairs.csv", site.folder / "gaugings.csv")
    found = sf.compare(site.pipeline)
    assert found.residuals["residual"].to_list() == approx([0, -2.44, 2.27], abs=0.005)
    assert found.scores.select("method", "gaugings").rows() == [("control", 3)]
    assert found.review.is_empty() and not found.failed


def test_the_output_of_gauge_scores_as_its_verticals_do_and_is_not_counted_twice(site, power):
    site.register(_station("007") + power())
    site.gaugings("007", [1, 2, 3], [1.0, 2.0, 3.0], [10, 21, 29])
    direct = sf.compare(site.pipeline).residuals.drop("file")
    sf.gauge(site.folder / "gaugings.csv").write_csv(site.folder / "gaugings-done.csv")
    both = sf.compare(site.pipeline)
    assert both.residuals.height == 3 and "repeats another" in both.warnings[0]
    (site.folder / "gaugings.csv").unlink()
    assert sf.compare(site.pipeline).residuals.drop("file").equals(direct)


def test_an_ehsn_summary_is_scored_and_a_bad_table_fails_alone(site, power):
    site.register(_station("99ZZ001") + power())
    site.points({"station": ["99ZZ001"], "stage": ["deep"], "discharge": [3]})
    shutil.copy(CASES.parents[1] / "gauging/cases/g08_ehsn_summary.xml", site.folder / "gaugings-notes.csv")
    found = sf.compare(site.pipeline)
    assert found.residuals.select("stage", "gauged").rows() == [(1.25, 7.4)]
    assert "row 2: 'deep' in the column 'stage'" in found.failed[0]["reason"]


def test_a_station_in_feet_needs_the_units_of_its_table_and_ice_is_left_out(site, power):
    site.register(_station("007") + 'units = "ft"\n' + power(exponent=2) + power("other"))
    site.record("007", [1.0] * 3)
    site.points(_pairs(site, "007", count=6).with_columns(ice=pl.int_range(6) == 2))
    found = sf.compare(site.pipeline)
    assert found.scores.is_empty() and "give units under [gaugings]" in found.warnings[0]
    site.pipeline.write_text(site.pipeline.read_text() + 'units = "ft"\n')
    found = sf.compare(site.pipeline)
    assert found.scores.select("method", "gaugings", "bias").row(0) == ("control", 5, approx(0, abs=2))
    assert "marked as under ice" in found.warnings[0]


def test_the_advice_for_half_stated_units_works(site, power):
    site.record("007", [1.0] * 3)
    site.register(_station("007") + power() + power("other"))
    site.points(_pairs(site, "007", count=3).rename({"stage": "stage (ft)"}))
    assert 'give units = "ft" under [gaugings]' in sf.compare(site.pipeline).failed[0]["reason"]
    site.pipeline.write_text(site.pipeline.read_text() + 'units = "ft"\n')
    assert sf.compare(site.pipeline).residuals["stage"].max() == approx(3 * 0.3048)


@pytest.mark.slow
def test_a_fresh_fit_shows_which_ratings_most_need_review(site, power):
    coefficients = {"good": 10, "poor": 11, "worst": 13}
    site.register("".join(_station(name) + power(None, value, 2) for name, value in coefficients.items()))
    site.points(pl.concat([_pairs(site, name) for name in coefficients]))
    found = sf.compare(site.pipeline)
    assert found.review["station"].to_list() == ["worst", "poor", "good"]
    assert found.review["avoidable"].to_list() == approx([30, 10, 0], abs=1.5)
    assert found.review["distinct"].to_list() == [True, True, False]
    assert found.scores.filter(station="worst")["method"].to_list() == ["fresh fit", "control"]


def test_the_fresh_fit_never_sees_the_gauging_that_it_rates(site, power):
    site.register(_station("007") + power(exponent=2))
    pairs = _pairs(site, "007", count=12).sort("stage")
    rated = []
    for factor in 1, 1.5:
        site.points(
            pairs.with_columns(discharge=pairs["discharge"] * np.where(np.arange(12) == 6, factor, 1))
        )
        fresh = sf.compare(site.pipeline).residuals.filter(method="fresh fit").sort("stage")
        rated.append(fresh["discharge"])
    assert rated[0][6] == rated[1][6] and rated[0][5] != rated[1][5]


@pytest.mark.slow
def test_each_control_period_has_a_fresh_fit_of_its_own(site, power):
    later = power(None, 15, 2, more="from = 2021-02-25T00:00:00Z")
    site.register(_station("007") + power(exponent=2) + later)
    site.points(_pairs(site, "007", factor=np.where(np.arange(30) < 15, 1, 1.5)))
    assert sf.compare(site.pipeline).review["fit_rmse"][0] < 4
