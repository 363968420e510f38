"""Each kernel beside its plain NumPy equivalent: one thread, unquantised heads, uncertainty and flags."""

import re

import numpy as np
import pytest

import stageflow as sf
from harness import baselines
from harness.cases import CASES, POINTS
from stageflow._controls import terms
from stageflow._controls.weirs import crump

RECORDS = 1_000_000
TARGETS = {"crump": 60, "crump, whole range": 60, "crump, drowned": 15}


@pytest.mark.parametrize("name", CASES)
def test_kernel(name, speedup):
    case = CASES[name]
    levels = case.levels(RECORDS)
    np.testing.assert_allclose(case.control.flow(*levels).discharge, case.baseline(*levels)[0], rtol=1e-3)
    target = TARGETS.get(name, 10 if case.iterates else 2)
    speedup(name, lambda: case.control.flow(*levels), lambda: case.baseline(*levels), f"{target}x", rounds=15)


def test_flat_v_drowned_by_its_tapping(speedup):
    """The NumPy version gives the discharge alone."""
    weir, (head,) = CASES["flat_v"].control, CASES["flat_v"].levels(RECORDS)
    tapping = head * np.random.default_rng(1).uniform(0.4, 0.9, RECORDS)

    def baseline():
        return baselines.flat_v_tapped(head, tapping, weir.width, weir.height)

    np.testing.assert_allclose(weir.flow(head, crest_tapping=tapping).discharge, baseline(), rtol=1e-6)
    speedup("flat_v, drowned", lambda: weir.flow(head, crest_tapping=tapping), baseline, "10x")


def test_the_crump_loop_is_vectorised(figure):
    head, flags = np.ones(8), np.zeros(8, np.uint32)
    compiled = crump._modular.uncached()
    compiled(head, 0.6, 0.0003, 1.0, 0.4, np.empty(8), flags, np.empty((terms.TERM_ROWS, 8)))
    (assembly,) = compiled.inspect_asm().values()
    roots = set(re.findall(r"v?sqrtpd\s+\S*?([xyz]mm)|fsqrt\s+v\d+\.(2d)", assembly))
    assert roots, "no square root of several doubles at once"
    figure(
        "crump: registers of the packed square roots", ", ".join(sorted("".join(found) for found in roots))
    )


@pytest.mark.parametrize(("interpolation", "lookup"), [("log", "LOGARITHMIC"), ("linear", "LINEAR")])
def test_table_beside_hec(interpolation, lookup, speedup, figure):
    """That library has no offsets, so it is given stage less the offset. It computes no uncertainty."""
    hec = pytest.importorskip("hec.rating", reason="needs the optional bench dependencies")
    from lxml import etree

    points = "".join(f"<point><ind>{h - 0.2!r}</ind><dep>{q!r}</dep></point>" for h, q in POINTS)
    name = "Site.Stage;Flow.Table.Test"
    element = etree.fromstring(
        f'<simple-rating office-id="NONE"><rating-spec-id>{name}</rating-spec-id><units-id>m;cms</units-id>'
        "<effective-date>2000-01-01T00:00:00Z</effective-date><active>true</active><description>A</description>"
        f"<rating-points>{points}</rating-points></simple-rating>"
    )
    template = hec.RatingTemplate("Stage;Flow.Table", office="NONE", lookup=[[lookup, "NULL", "NULL"]])
    theirs = hec.TableRating.from_element(
        element, hec.RatingSpecification(name, template=template, office="NONE")
    )
    ours = sf.RatingTable(
        points=POINTS, offsets=[0.2], interpolation=interpolation, uncertainty={"rating": 3}
    )
    stage = np.random.default_rng(0).uniform(0.26, 4.99, 5000)

    def rate_with_hec():
        return [theirs.rate_value([depth]) for depth in (stage - 0.2).tolist()]

    difference = np.abs(ours.flow(stage).discharge / rate_with_hec() - 1).max()
    assert difference < 1e-4  # it snaps a stage to a point of the table that is within 1e-5 of it
    figure(f"rating_table, {interpolation}: largest difference from hec", f"{difference:.1e}")
    speedup(
        f"rating_table, {interpolation}: beside hec",
        lambda: ours.flow(stage),
        rate_with_hec,
        "",
        baseline_rounds=1,
    )
