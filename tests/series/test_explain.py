"""`explain` and `table`. Expected values are the standards' own examples."""

import json
import math

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from harness.cases import CASES
from tests.project import CRUMP, IDENTITY, readings, station

ISO_3846_EXAMPLE = """[[station.control]]
method = "broad_crested"
width = 1.2725
height = 0.3
length = 0.5
uncertainty.width = { triangular = [1.265, 1.280] }
uncertainty.height = 0.002
uncertainty.zero = 0.0016
uncertainty.sensor = { bimodal = [-0.0019, 0.0019] }
"""


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def test_the_budget_of_iso_3846_table_3(project):
    project.register(station("007", ISO_3846_EXAMPLE))
    result = sf.explain(project.stations, "007", 0.4)
    budget, steps = ({line.name: line for line in lines} for lines in (result.budget, result.steps))
    assert budget["coefficient"].relative == pytest.approx(1.64, abs=0.005)
    assert (budget["width"].evaluation, budget["sensor"].evaluation) == ("B/triangular", "B/bimodal")
    assert budget["width"].relative == pytest.approx(0.24, abs=0.005)
    assert math.hypot(budget["zero"].relative, budget["sensor"].relative) == pytest.approx(0.62, abs=0.005)
    assert [line.sensitivity for line in result.budget] == pytest.approx([1, 1, 0, 1.5, 1.5])
    assert steps["C"].value == pytest.approx(1.043, abs=0.0005)
    total = 0.4 + (0.5726 / (1.2725 * 0.7)) ** 2 / (2 * 9.81)  # Annex B
    assert steps["Cv"].value == pytest.approx((total / 0.4) ** 1.5, rel=1e-4)
    assert steps["Cd"].value * steps["Cv"].value == pytest.approx(steps["C"].value)
    assert all(step.clause for step in result.steps)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.slow
def test_its_numbers_are_those_of_a_run(project, case):
    settings = case.control._settings() | ({"second_gauge": "tailwater"} if case.submergence else {})
    correction = "[[station.correction]]\nfrom = 2019-01-01\nuntil = 2021-01-01\noffset = [0, 0.01]"
    project.register(station("007", correction, f"control = [{as_toml(settings)}]"))
    levels = np.column_stack([case.levels(12), [[-1, 200, math.nan]] * (2 if case.submergence else 1)])
    project.store(readings("2020-01-01", levels[0], **({"tailwater": levels[1]} if case.submergence else {})))
    for row, (stage, *second) in zip(project.computed().rows(named=True), levels.T, strict=True):
        result = sf.explain(
            project.stations, "007", stage, tailwater=next(iter(second), None), time=row["time"]
        )
        assert (result.stage, result.discharge) == (row["stage"], row["discharge"])
        assert sum(sf.Flag[name] for name in result.flags) == row["flags"]
        assert bool(result.limits_broken) == bool(row["flags"] & 56)
        json.dumps(result.to_dict(), allow_nan=False)
        if result.discharge:
            assert result.steps[-1].value == result.discharge
            assert 2 * math.hypot(*(line.contribution for line in result.budget)) == pytest.approx(
                row["uncertainty"]
            )


@pytest.mark.parametrize(
    ("control", "levels", "named"),
    [
        (CRUMP, {}, []),
        (CRUMP, {"tailwater": 0.72}, ["f"]),
        (CRUMP, {"crest_tapping": 0.56}, ["f"]),
        ('control = [{ method = "end_depth_trapezoidal", width = 1, side_slope = 1 }]', {}, ["discharge"]),
        (
            'control = [{ method = "end_depth_parabolic", semi_latus_rectum = 0.025 }]',
            {},
            ["critical depth Dc", "systematic uncertainty"],
        ),
    ],
)
def test_unconfirmed_formulas_are_named(project, control, levels, named):
    project.register(station("007", control))
    assert [
        text.partition(":")[0] for text in sf.explain(project.stations, "007", 0.8, **levels).unconfirmed
    ] == named


@pytest.mark.slow
def test_monte_carlo_finds_what_the_shortcut_leaves_out(project):
    """With only the head in doubt, the true exponent of a weir exceeds the standard's 1.5."""
    project.register(
        station(
            "007",
            CRUMP
            + "uncertainty = { width = 0, coefficient = 0, zero = 0, sensor.rectangular = [-0.01, 0.01] }",
        )
    )
    result = sf.explain(project.stations, "007", 0.8, monte_carlo=True)
    exact = sf.Crump(width=5.0, height=0.6).flow([0.8 - 0.0095, 0.8 + 0.0095]).discharge
    assert (result.monte_carlo.low, result.monte_carlo.high) == pytest.approx(exact, rel=3e-4)


def test_monte_carlo_is_seeded_and_agrees_where_the_equation_is_simple(project):
    project.register(
        station("007", IDENTITY + "uncertainty = { rating = 3, zero = 0.04, sensor = 0 }"),
        station("bare", IDENTITY),
    )
    one, again, other = (
        sf.explain(project.stations, "007", 1, monte_carlo=True, seed=n).monte_carlo for n in (1, 1, 2)
    )
    assert one == again != other
    assert one.uncertainty == pytest.approx(1.96 * 5, rel=0.02)
    assert sf.explain(project.stations, "bare", 1, monte_carlo=True).monte_carlo is None


def test_the_command(project, cli):
    project.register(
        station(
            "007",
            CRUMP.replace("5.0", f"{5 / 0.3048}").replace("0.6", f"{0.6 / 0.3048}") + "from = 2000-01-01",
            'units = "ft"',
        )
    )
    options = ["explain", "--stations", project.stations, "--station", "007", "--stage", 0.8 / 0.3048]
    text = cli(*options, "--tailwater", 0.72 / 0.3048, "--monte-carlo").stdout
    for expected in ("7.02381 m3/s", "2.92 %", "Monte Carlo", "ISO 4360 9.2.1", "Unconfirmed", "DROWNED"):
        assert expected in text
    early = json.loads(cli(*options, "--time", "1999-01-01", "--json").stdout)
    assert (early["discharge"], early["flags"]) == (None, ["NO_CONTROL"])
    refused = cli(*options, "--time", "2001-01-01T09:00")
    assert refused.returncode == 2 and "no time zone" in refused.stderr


def test_a_table_spans_the_control(project, cli):
    project.register(station("007", CRUMP + 'zero = 10\nsecond_gauge = "tailwater"'))
    table = pl.read_csv(cli("table", "--stations", project.stations, "--station", "007").stdout.encode())
    assert table.row(0) == (10, 0, None, "DRY") and table["stage"][-1] == 12.5
    assert table.row(by_predicate=pl.col("stage") == 10.8) == (
        10.8,
        pytest.approx(7.989958),
        pytest.approx(2.4572, rel=1e-4),
        None,
    )


def test_a_table_has_the_shift_of_its_time(project):
    shift = "from = 2000-01-01\n[[station.control.shift]]\nfrom = 2010-01-01\npoints = [[0, 0.5]]"
    project.register(station("007", IDENTITY + shift))
    for time, expected in (("2005-01-01", [1, 2, 3]), (None, [1.5, 2.5, 3.5])):
        assert (
            sf.table(project.stations, "007", time=time, low=1, high=3, step=1)["discharge"].to_list()
            == expected
        )
    with pytest.raises(sf.ConfigError, match="no control at 1999"):
        sf.table(project.stations, "007", time="1999-01-01")
    with pytest.raises(sf.ConfigError, match="step must be positive"):
        sf.table(project.stations, "007", step=0)
