"""Neither weir has published flows. Expected values are identities, or come from separate calculations."""

import math

import numpy as np
import pytest
from pytest import approx

import stageflow as sf
from harness import baselines
from harness.cases import SECTIONS
from stageflow import Flag
from stageflow._register.load import load_station
from tests.project import readings, station
from tests.series.test_explain import as_toml

FLAT_V = {"width": 8.0, "height": 0.5, "cross_slope": 10}
CRUMP = {"method": "crump", "width": 4.0, "height": 0.8}
VEE = {"method": "flat_v", **FLAT_V}
NOSE = {"method": "round_nose", "width": 4.0, "height": 0.8, "length": 1.5}
UPPER_BOUND = Flag.DROWNED | Flag.UNREDUCED


def alone(section):
    kind = {"crump": sf.Crump, "flat_v": sf.FlatV, "round_nose": sf.RoundNose}[section["method"]]
    return kind(**{key: value for key, value in section.items() if key != "method"})


def control(**settings):
    return f"control = [{as_toml({'method': 'compound', **settings})}]"


def test_reference_values():
    """From a separate slow implementation."""
    assert sf.FlatV(**FLAT_V).flow([0.1, 0.3, 0.8]).discharge == approx([0.04777, 0.75911, 7.83165], abs=6e-6)
    compound = sf.Compound(sections=SECTIONS).flow([0.2, 0.5, 1.0])
    assert compound.discharge == approx([0.3630, 2.8347, 13.6952], abs=6e-5)
    assert not compound.flags.any()


def test_a_flat_v_without_its_v_is_a_crump_weir_up_to_the_critical_limit():
    shape, head = {"width": 30.0, "height": 0.5, "cd": 0.633, "coriolis": 1.05}, np.linspace(0.06, 3.5, 2000)
    flat, crump = (
        sf.FlatV(**shape, cross_slope=1e12, head_correction=0).flow(head),
        sf.Crump(**shape).flow(head),
    )
    assert np.isnan(crump.discharge[-1])
    np.testing.assert_allclose(flat.discharge, crump.discharge, rtol=1e-8)
    np.testing.assert_array_equal(flat.flags, crump.flags)


@pytest.mark.parametrize(
    ("slope", "correction", "cd", "flags"),
    [(20, 0.0005, 0.62, 0), (30, 0.00045, 0.6225, 0), (50, 0.0004, 0.625, Flag.NONSTANDARD)],
)
def test_the_figures_follow_the_cross_slope(slope, correction, cd, flags):
    flow = sf.FlatV(width=40, height=1e4, cross_slope=slope).flow(0.2)
    assert flow.discharge[0] == approx(0.8 * cd * 9.81**0.5 * slope * (0.2 - correction) ** 2.5)
    assert flow.flags[0] == flags


def test_a_cross_slope_typed_as_a_gradient_is_refused():
    with pytest.raises(sf.ConfigError, match="write 10 for a slope of 1:10"):
        sf.FlatV(**FLAT_V | {"cross_slope": 0.1})


@pytest.mark.slow
def test_a_tapping_reduces_a_flat_v_to_the_largest_root():
    generator = np.random.default_rng(3)
    head = generator.uniform(0.06, 2.0, 3000)
    tapping = head * generator.uniform(0.2, 0.99, head.size)
    weir = sf.FlatV(**FLAT_V)
    flow, modular = weir.flow(head, crest_tapping=tapping), weir.flow(head)
    np.testing.assert_allclose(flow.discharge, baselines.flat_v_tapped(head, tapping, 8.0, 0.5), rtol=1e-7)
    drowned = flow.flags & Flag.DROWNED > 0
    assert (
        drowned[~(flow.discharge > 0.99 * modular.discharge)].all()
        and not drowned[tapping < 0.39 * head].any()
    )
    assert not (flow.uncertainty < modular.uncertainty)[drowned].any()


def test_a_drowned_flat_v_has_the_slopes_of_its_own_discharge():
    """Against central differences."""
    weir, h, hp = sf.FlatV(**FLAT_V, uncertainty={"width": 0, "zero": 0, "sensor": 0.01}), 0.7, 0.6
    flow = weir.flow([h, h + 1e-6, h - 1e-6, h, h], crest_tapping=[hp, hp, hp, hp + 1e-6, hp - 1e-6])
    slopes = (flow.discharge[1::2] - flow.discharge[2::2]) / 2e-6 / flow.discharge[0]
    assert flow.uncertainty[0] == approx(2 * math.hypot(1.5, *slopes), rel=1e-5)


def test_a_tailwater_flags_a_flat_v_and_does_not_reduce_it():
    flow = sf.FlatV(**FLAT_V | {"height": 100}).flow([1.0, 1.0], tailwater=[0.69, 0.71])
    assert flow.flags.tolist() == [0, UPPER_BOUND] and flow.discharge[0] == flow.discharge[1]


@pytest.mark.parametrize(("section", "within"), [(CRUMP, 5e-4), (VEE, 1e-9), (NOSE, 3e-3)])
def test_two_equal_sections_give_twice_one_and_are_no_more_certain(section, within):
    """They differ only where Cd takes the total head in place of the gauged head."""
    head = np.linspace(0.1, 0.8, 50)
    one, two = alone(section).flow(head), sf.Compound(sections=[section, alone(section)]).flow(head)
    assert two.discharge == approx(2 * one.discharge, rel=within)
    assert (two.uncertainty > 0.98 * one.uncertainty).all()
    np.testing.assert_array_equal(two.flags, one.flags)


def test_two_equal_crump_sections_drown_as_one_does():
    tailwater = np.linspace(0.3, 0.795, 100)
    head, weir = np.full(100, 0.8), sf.Compound(sections=[CRUMP, CRUMP])
    one, two = alone(CRUMP).flow(head, tailwater), weir.flow(head, tailwater)
    np.testing.assert_allclose(two.discharge, 2 * one.discharge, rtol=1e-3)
    np.testing.assert_array_equal(two.flags, one.flags)
    assert not (two.uncertainty < weir.flow(0.8).uncertainty).any()


@pytest.mark.parametrize(
    ("other", "flags"),
    [
        (CRUMP | {"zero": -0.6}, Flag.DROWNED),
        (VEE | {"zero": -0.4}, UPPER_BOUND),
        (NOSE | {"zero": -0.4}, UPPER_BOUND),
    ],
)
def test_a_tailwater_that_drowns_only_an_ungauged_section_is_marked(other, flags):
    weir = sf.Compound(sections=[CRUMP, other])
    assert alone(CRUMP).flow(0.2, tailwater=0.1).flags[0] == 0
    flow = weir.flow([0.2, 0.2], tailwater=[0.1, -0.7])
    assert flow.flags.tolist() == [flags, 0]
    assert (flow.discharge[0] < flow.discharge[1]) == (flags == Flag.DROWNED)


def test_a_tapping_speaks_only_for_the_first_section():
    flow = sf.Compound(sections=SECTIONS).flow([0.2, 0.6, 0.6], crest_tapping=[0.15, 0.45, 0.05])
    assert flow.flags.tolist() == [Flag.DROWNED, UPPER_BOUND, 0]
    assert flow.discharge[0] == approx(alone(SECTIONS[0]).flow(0.2, crest_tapping=0.15).discharge[0])
    for other in (NOSE, CRUMP | {"zero": -0.1}):
        with pytest.raises(sf.ConfigError, match="cannot show that the others are modular"):
            sf.Compound(sections=[CRUMP, other], second_gauge="crest_tapping")
        with pytest.warns(UserWarning, match="no use for crest_tapping"):
            sf.Compound(sections=[CRUMP, other]).flow(0.5, crest_tapping=0.1)


def test_a_lower_section_flows_while_the_gauged_one_is_dry(project):
    project.register(station("007", control(zero=0.5, sections=[CRUMP, CRUMP | {"zero": 0.0}])))
    for stage in (0.3, 0.5):
        result = sf.explain(project.stations, "007", stage)
        assert result.discharge == approx(0.633 * 9.81**0.5 * 4 * (stage - 0.0003) ** 1.5)
        assert result.flags == ["BELOW_LIMIT"] and result.limits_broken[0].startswith("section 1: h >= 0.06")
        assert 2 * math.hypot(*(line.contribution for line in result.budget)) == approx(result.uncertainty)
    assert sf.explain(project.stations, "007", 0.0).flags == ["DRY"]


def test_explain_adds_up_the_sections_and_names_their_limits(project):
    sections = [VEE, CRUMP | {"zero": 0.3}, NOSE | {"zero": 0.57}, CRUMP | {"zero": 2.0}]
    project.register(station("007", control(sections=sections, second_gauge="tailwater")))
    result = sf.explain(project.stations, "007", 0.6, tailwater=0.1)
    flows = {step.name: step.value for step in result.steps if step.name.endswith(": discharge")}
    assert list(flows) == [f"section {number}: discharge" for number in (1, 2, 3)]
    assert sum(flows.values()) == approx(result.discharge)
    assert result.flags == ["BELOW_LIMIT"]
    assert {text.partition(":")[0] for text in result.limits_broken} == {"section 3"}
    assert "section (crump, zero 0.3, width 4, height 0.8)" in str(sf.history(project.pipeline).row(0))
    assert "flat-V weir's default cd" in "".join(sf.check(project.pipeline).unconfirmed)


def test_the_same_weir_on_another_datum_in_feet_and_in_a_spreadsheet(project):
    expected = sf.Compound(sections=[*SECTIONS, SECTIONS[1]]).flow(0.5)
    low, flank = ({key: value / 0.3048 for key, value in one.items() if key != "method"} for one in SECTIONS)
    sheet = project.folder / "stations.csv"
    sheet.write_text(
        "id,units,method,zero,sections.method,sections.width,sections.height,sections.zero\n"
        f"007,ft,compound,10,Crump,{low['width']},{low['height']},\n"
        + f",,,,crump,{flank['width']},{flank['height']},{10 + flank['zero']}\n"
        * 2
    )
    result = sf.explain(sheet, "007", 10 + 0.5 / 0.3048)
    assert (result.discharge, result.uncertainty) == approx((expected.discharge[0], expected.uncertainty[0]))
    (period,) = load_station(sheet, "007").periods
    settings = {key: value for key, value in period.settings().items() if key != "method"}
    assert sf.Compound(**settings).flow(3.548).discharge == approx(expected.discharge)


def test_a_new_datum_leaves_the_structures_errors_correlated(project):
    """Half a day under each of two controls, at the same head, is as uncertain as a day under one."""
    exact = {"method": "compound", "uncertainty": {"zero": 0, "sensor": 0}}
    first = as_toml(exact | {"sections": SECTIONS})
    second = as_toml(exact | {"zero": 1.0, "sections": [SECTIONS[0], SECTIONS[1] | {"zero": 1.3}]})
    project.register(station("007", f"control = [{first}, {{from = 2020-01-01T12:00:00Z, {second[1:]}]"))
    project.store(readings("2020-01-01", [0.5] * 48 + [1.5] * 49))
    assert project.computed("daily")["uncertainty"][0] == approx(project.table()["uncertainty"][0], rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sections": [CRUMP]}, "sections: must have at least 2"),
        (
            {"sections": [CRUMP, {"method": "v_notch"}]},
            r"sections\[2\]: method: a section cannot be 'v_notch'",
        ),
        ({"sections": [CRUMP, VEE | {"width": -1}]}, r"sections\[2\].width: must be greater than 0"),
        ({"sections": [CRUMP, CRUMP | {"zeor": 1}]}, r"sections\[2\].zeor: unknown key; did you mean 'zero'"),
        ({"sections": [CRUMP, CRUMP | {"second_gauge": "tailwater"}]}, "give it for the whole compound weir"),
        ({"sections": [CRUMP | {"zero": 1}, CRUMP], "zero": 2}, r"sections\[1\].zero differs"),
    ],
)
def test_mistakes_name_the_section(project, settings, message):
    project.register(station("007", control(**settings)))
    with pytest.raises(sf.ConfigError, match=message):
        sf.check(project.pipeline)


def test_a_crest_typed_as_a_height_above_the_first_is_warned_of(project):
    project.register(station("007", control(zero=10.0, sections=SECTIONS)))
    assert "the crest of section 2 is under the bed" in sf.explain(project.stations, "007", 10.5).warnings[0]
