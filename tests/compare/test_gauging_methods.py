"""Gauging methods on a rectangular section, where each difference has a closed form."""

import shutil

import pytest
from pytest import approx

import stageflow as sf

# v = 1 - p^2. The trapezoidal mean over six points is 0.66.
PROFILE = {point: 1 - point**2 for point in (0, 0.2, 0.4, 0.6, 0.8, 1)}


def section(name, verticals, profile):
    known = {"gauging": name, "depth": 2.0}
    points = [
        known | {"distance": x, "point": point, "velocity": velocity}
        for x in range(1, verticals + 1)
        for point, velocity in profile.items()
    ]
    return [known | {"distance": 0}, *points, known | {"distance": verticals + 1}]


@pytest.fixture
def found(site, power):
    site.register('[[station]]\nid = "1"\n' + power())
    site.points([*section("full", 40, PROFILE), *section("quick", 30, {0.6: 1.0})])
    return sf.compare(site.pipeline)


def rows(found, comparison):
    return {row["variant"]: row for row in found.gauging_methods.filter(comparison=comparison).to_dicts()}


@pytest.mark.parametrize(("comparison", "samples"), [("points", 1), ("vertical", 40)])
@pytest.mark.slow
def test_reduced_points_against_the_profile(found, comparison, samples):
    """The formulas are those of ISO 748, 7.1."""
    means = {"surface": 0.85, "one_point": 0.64, "two_point": 0.66, "three_point": 0.65, "five_point": 0.652}
    own = rows(found, comparison)
    for method, mean in means.items():
        assert own[method]["bias"] == approx(100 * (mean / 0.66 - 1), abs=1e-9)
        assert (own[method]["gaugings"], own[method]["samples"]) == (1, samples)


def test_thinning_stands_beside_table_d6(found):
    """With uniform flow, all that is lost is half the gap between each wall and its nearest vertical."""
    own = rows(found, "thinning")
    assert {int(count): row["iso_748"] for count, row in own.items()} == approx(
        {5: 7.5, 10: 4.5, 15: 3.0, 20: 2.5, 25: 2.0, 30: 1.5}
    )
    assert {row["gaugings"] for row in own.values()} == {1}  # the other has only 30 verticals
    for count in (5, 10, 20):  # one vertical in each `step` is kept, so the end gaps add up to step + 1
        step = 40 / count
        assert own[str(count)]["bias"] == approx(100 * ((41 - (step + 1) / 2) / 40 - 1))


def test_mean_section_against_mid_section(site, power):
    """One vertical between dry edges: the mid-section gives b d v, and the mean-section half of that."""
    site.register('[[station]]\nid = "1"\n' + power())
    site.points([row | {"depth": 2.0 if "point" in row else 0.0} for row in section("v", 1, {0.6: 1.0})])
    assert rows(sf.compare(site.pipeline), "section")["mean_section"]["bias"] == approx(-50)


def test_the_estimators_are_those_that_gauge_prints(found, site):
    gauged = sf.gauge(site.folder / "gaugings.csv")
    assert found.estimators["estimator"].to_list() == ["iso", "ive", "bed_slope"]
    for row in found.estimators.to_dicts():
        own = gauged[f"uncertainty_{row['estimator']}"]
        assert (row["lowest"], row["median"], row["highest"]) == approx((own.min(), own.median(), own.max()))


def test_instrument_files_are_compared_too(site, power, real):
    site.register('[[station]]\nid = "1"\n' + power())
    shutil.copytree(real / "gaugings", site.folder / "field", ignore=shutil.ignore_patterns("*.csv"))
    site.pipeline.write_text(site.pipeline.read_text() + '[gaugings]\nfiles = "field/**"\n')
    found = sf.compare(site.pipeline)
    assert not found.failed
    assert rows(found, "section")["mean_section"]["gaugings"] == sf.gauge(site.folder / "field").height
