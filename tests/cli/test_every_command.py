"""Each method through the register, in feet, in a table, in a simulation and as an alternative."""

import numpy as np
import pytest

import stageflow as sf
from harness.cases import CASES
from stageflow._controls import monte_carlo
from tests.project import readings, station
from tests.series.test_explain import as_toml

FOOT = 0.3048
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def settings_of(case):
    return case.control._settings() | ({"second_gauge": "tailwater"} if case.submergence else {})


@every_case
@pytest.mark.slow
def test_a_table_spans_the_control_and_a_simulation_is_near_the_budget(project, monkeypatch, case):
    monkeypatch.setattr(monte_carlo, "DRAWS", 1000)
    project.register(station("007", f"control = [{as_toml(settings_of(case))}]"))
    table = sf.table(project.stations, "007").filter(flags=0)
    assert table.height > 40 and table["uncertainty"].null_count() == 0
    stage = table["stage"][table.height // 3]
    result = sf.explain(
        project.stations, "007", stage, tailwater=0.8 * stage if case.submergence else None, monte_carlo=True
    )
    assert result.monte_carlo.uncertainty == pytest.approx(result.uncertainty, rel=0.15)
    assert result.monte_carlo.low < result.discharge < result.monte_carlo.high

    flags = sum(sf.Flag[name] for name in result.flags)
    declared = type(case.control)(
        **{key: value for key, value in settings_of(case).items() if key != "method"}
    )
    assert any(one.used_by(flags) for one in declared._unconfirmed()) == bool(result.unconfirmed)


@pytest.mark.parametrize(
    ("lengths", "others"),
    [
        ({"height": 1, "approach_width": 2, "head_correction": 0.002}, {"method": "v_notch", "angle": 60}),
        ({"width": 1, "height": 0.5, "approach_width": 2, "max_head": 0.19}, {"method": "thin_plate"}),
        ({"width": 1, "height": 0.5, "approach_width": 1.7}, {"method": "cipolletti"}),
        (
            {"notch_depth": 0.1, "crest_width": 0.9},
            {"method": "compound_notch", "angle": 90, "crest_coefficient": 1.8},
        ),
        ({"width": 3 * FOOT}, {"method": "parshall"}),
        ({"width": 1}, {"method": "parshall"}),
        (
            {"width": 0.5, "length": 1, "height": 0.1, "approach_width": 1},
            {"method": "long_throated", "side_slope": 0.5},
        ),
    ],
)
def test_a_structure_in_feet_is_the_same_structure(project, lengths, others):
    in_feet = {key: value / FOOT for key, value in lengths.items()}
    project.register(
        station("m", f"control = [{as_toml(lengths | others)}]"),
        station("ft", f"control = [{as_toml(in_feet | others)}]", 'units = "ft"'),
    )
    metric, imperial = sf.explain(project.stations, "m", 0.2), sf.explain(project.stations, "ft", 0.2 / FOOT)
    assert (imperial.discharge, imperial.uncertainty) == pytest.approx((metric.discharge, metric.uncertainty))
    assert imperial.flags == metric.flags


@pytest.mark.parametrize(
    ("settings", "tailwater", "cfs"),
    [
        ({"method": "parshall", "width": 1, "coefficient": 3.95, "exponent": 1.55}, None, 3.95 * 2**1.55),
        ({"method": "parshall", "width": 1, "coefficient": 3.95}, None, 3.95 * 2**1.522),
        ({"second_zero": 1}, 2.75, 200),
        ({"reference_fall": 4}, 1, 200),
        ({"reference_fall": [[1, 3], [3, 5]]}, 1, 200),
    ],
)
def test_a_rating_in_feet_gives_cubic_feet(project, settings, tailwater, cfs):
    fall = {"method": "stage_fall", "segments": [{"coefficient": 100, "offset": 0, "exponent": 2}]}
    control = settings if "method" in settings else fall | settings
    project.register(station("007", f"control = [{as_toml(control)}]", 'units = "ft"'))
    assert sf.explain(project.stations, "007", 2, tailwater=tailwater).discharge == pytest.approx(
        cfs * FOOT**3
    )


def test_every_method_can_be_an_alternative(project):
    alternatives = ", ".join(as_toml(settings_of(case) | {"name": name}) for name, case in CASES.items())
    identity = {"method": "rating_power", "segments": [{"coefficient": 1, "offset": 0, "exponent": 1}]}
    project.register(station("007", f"control = [{as_toml(identity)}]\nalternative = [{alternatives}]"))
    project.store(readings("2020-01-01", [0.5] * 200, tailwater=[0.4] * 200))
    found = sf.compare(project.pipeline)
    assert found.failed == []
    for name, bias in found.alternatives.select("method", "bias").rows():
        case = CASES[name]
        discharge = case.baseline(*np.array([[0.5], [0.4]])[: 2 if case.submergence else 1])[0][0]
        assert bias == pytest.approx(100 * (discharge / 0.5 - 1), rel=1e-4)
    assert found.alternatives.height == len(CASES)
