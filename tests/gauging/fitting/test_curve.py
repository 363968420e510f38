"""Rating fits. Expected values are those of the synthetic ratings that made the gaugings."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import stageflow as sf
from stageflow._register.load import load_station


def _single(stage):
    return 12 * (stage - 0.2) ** 1.8


def _double(stage):
    return np.where(stage <= 1.2, _single(stage), 12 * (np.maximum(stage - 0.9, 0) / 0.3) ** 1.3)


def _gauged(rating, count, noise, seed=0, datum=0.0):
    generator = np.random.default_rng(seed)
    stage = generator.uniform(0.35, 3.0, count)
    return pl.DataFrame(
        {"stage": stage + datum, "discharge": rating(stage) * generator.lognormal(0, noise, count)}
    )


@pytest.mark.parametrize("datum", [0.0, -5.0, 397.0])
def test_exact_gaugings_give_back_both_segments_on_any_datum(datum):
    lower, upper = sf.fit(_gauged(_double, 60, 0, datum=datum)).control.segments
    assert [lower.coefficient, lower.offset - datum, lower.exponent] == approx([12, 0.2, 1.8], rel=1e-3)
    assert [lower.up_to - datum, upper.offset - datum, upper.exponent] == approx([1.2, 0.9, 1.3], rel=1e-3)


@pytest.mark.parametrize(("rating", "segments"), [(_single, 1), (_double, 2)])
def test_noisy_gaugings_give_the_rating_and_its_number_of_segments(rating, segments):
    control, stage = sf.fit(_gauged(rating, 120, 0.03)).control, np.linspace(0.45, 2.9, 50)
    assert len(control.segments) == segments
    assert control.flow(stage).discharge == approx(rating(stage), rel=0.04)
    assert control.uncertainty["rating"].value() == approx(np.hypot(3, 1), rel=0.2)


def test_an_uncertain_gauging_counts_for_less():
    good = _gauged(_single, 15, 0.002).with_columns(uncertainty=2.0)
    table = pl.concat(
        [good, pl.DataFrame({"stage": 3.0, "discharge": 1.5 * _single(3.0), "uncertainty": 60.0})]
    )
    weighted, plain = (
        sf.fit(each, segments=1).control.flow(3.0).discharge for each in (table, table.drop("uncertainty"))
    )
    assert weighted == approx(_single(3.0), rel=0.005)
    assert plain > 1.04 * _single(3.0)


@pytest.mark.slow
def test_the_interval_covers_95_percent_of_new_synthetic_gaugings():
    inside = []
    for seed in range(40):
        new = _gauged(_single, 200, 0.04, seed=1000 + seed)
        limits = sf.fit(_gauged(_single, 20, 0.04, seed), segments=1).interval(new["stage"])
        inside.append(new["discharge"].is_between(limits["lower"], limits["upper"]).mean())
    assert np.mean(inside) == approx(0.95, abs=0.02)


def _registered(fitted, units, folder):
    (path := folder / "stations.toml").write_text(f'[[station]]\nid = "007"\nunits = "{units}"\n\n{fitted}')
    return load_station(path, "007")


@pytest.mark.parametrize(("name", "units"), [("green_channel", "ft"), ("norn", "m")])
def test_the_register_accepts_the_printed_control_and_rates_by_it(real, tmp_path, name, units):
    fitted = sf.fit(real / "rating-sets" / f"{name}.csv", units=units, segments=2)
    assert _registered(fitted, units, tmp_path).units == units
    levels = pl.read_csv(real / "rating-sets" / f"{name}.csv").select(pl.col("^(stage|W)$").alias("stage"))
    times = pl.datetime_range(
        pl.datetime(2024, 1, 1), pl.datetime(2025, 1, 1), "1d", time_zone="UTC", eager=True
    )
    levels.with_columns(time=times[: levels.height]).write_csv(tmp_path / "levels.csv")
    flow = sf.flow(tmp_path / "levels.csv", stations=tmp_path / "stations.toml", station="007", units=units)
    assert flow["discharge"].to_numpy() == approx(fitted.residuals["rated"].to_numpy(), rel=1e-3)
    assert not (flow["flags"].to_numpy() & (sf.Flag.BELOW_LIMIT | sf.Flag.ABOVE_LIMIT)).any()
    assert flow["uncertainty"].null_count() == 0


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([0.0, 2000.0]))
@pytest.mark.slow
def test_the_printed_rating_is_continuous_rising_and_the_one_fitted(seed, segments, datum):
    fitted = sf.fit(_gauged(_double, 18, 0.08, seed, datum), segments=segments)
    stage, laws = fitted.residuals["stage"].sort().to_numpy(), fitted.control.segments
    assert len(laws) == segments
    for below, above in pairwise(laws):
        sides = [law.coefficient * (below.up_to - law.offset) ** law.exponent for law in (below, above)]
        assert sides[0] == approx(sides[1], rel=1e-6)
    discharge = fitted.control.flow(stage).discharge
    assert (np.diff(discharge) > 0).all()
    assert discharge == approx(fitted.interval(stage)["discharge"].to_numpy(), rel=1e-3)


def test_it_says_when_there_are_too_few_gaugings():
    with pytest.raises(sf.DataError, match=r"too few gaugings. There are 4 .* Add gaugings"):
        sf.fit(_gauged(_single, 4, 0.02))
    with pytest.raises(sf.DataError, match="Fit at most 2"):
        sf.fit(_gauged(_single, 12, 0.02), segments=3)
    assert "too few gaugings to trust segment 1: it has 6" in sf.fit(_gauged(_single, 6, 0.02)).warnings[0]
    assert sf.fit(_gauged(_single, 30, 0.02)).warnings == ()


def test_unusable_rows_are_left_out_and_named():
    extra = pl.DataFrame({"stage": [0.1, None], "discharge": [0.0, 3.0]})
    fitted = sf.fit(pl.concat([_gauged(_single, 20, 0.02), extra]))
    assert fitted.residuals.height == 20
    assert [text[-6:] for text in fitted.warnings] == ["row 22", "row 21"]


def test_few_gaugings_lean_on_hydraulics_and_many_do_not():
    """A steep rating, Q = 5 h^2.8. Over a short range, noisy gaugings cannot show that it is not ordinary."""
    generator = np.random.default_rng(3)
    for stage, exponent in (
        (np.linspace(1, 1.2, 6), approx(1.8, abs=0.2)),
        (np.geomspace(0.1, 2, 200), approx(2.8, abs=0.05)),
    ):
        table = {"stage": stage, "discharge": 5 * stage**2.8 * generator.lognormal(0, 0.03, stage.size)}
        assert sf.fit(table, segments=1).control.segments[0].exponent == exponent


def test_the_order_of_the_rows_and_the_unit_of_length_do_not_matter():
    table = _gauged(_double, 40, 0.03)
    in_feet = table.reverse().select(pl.col("stage") / 0.3048, pl.col("discharge") / 0.3048**3)
    stages = [0.4, 1.0, 3.0, 6.0]
    assert sf.fit(table).toml == sf.fit(table).toml
    assert sf.fit(in_feet, units="ft").interval(stages).to_numpy() == approx(
        sf.fit(table).interval(stages).to_numpy(), rel=1e-3
    )


def test_what_is_known_of_the_control_is_held():
    known = {"zero_flow": 0.2, "breakpoint": 1.2, "exponent": [1.8, None]}
    table = _gauged(_double, 25, 0.04)
    found = sf.fit(table, **known)
    lower, upper = found.control.segments
    assert (lower.offset, lower.up_to, lower.exponent) == approx((0.2, 1.2, 1.8), abs=1e-9)
    assert lower.coefficient == approx(12, rel=0.04) and upper.exponent == approx(1.3, abs=0.25)
    known, free = (each.interval(0.25).row(0, named=True) for each in (found, sf.fit(table)))
    assert known["upper"] / known["lower"] < free["upper"] / free["lower"]


def test_what_is_known_is_given_in_the_units_of_the_fit():
    lower, _ = sf.fit(
        _gauged(_double, 25, 0.04), units="ft", zero_flow=0.2, breakpoint=[1.2]
    ).control.segments
    assert (lower.offset, lower.up_to) == approx((0.2 * 0.3048, 1.2 * 0.3048))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zero_flow": 0.9}, "there is flow at or under --zero-flow"),
        ({"zero_flow": float("nan")}, "--zero-flow must be a number"),
        ({"breakpoint": 7}, "--breakpoint leaves a segment"),
        ({"breakpoint": [1.2, 1.2]}, "--breakpoint leaves a segment"),
        ({"breakpoint": 1.2, "exponent": 1.5}, "2 by --breakpoint, 1 by --exponent"),
        ({"exponent": 0}, "--exponent must be from"),
        ({"start": "2020-01-01"}, "has no dates"),
        ({"exclude": "G7"}, "no such gauging"),
    ],
)
def test_options_that_cannot_hold(options, message):
    with pytest.raises(sf.StageflowError, match=message):
        sf.fit(_gauged(_double, 25, 0.04), **options)


def test_a_wrong_gauging_and_a_dry_one_among_wet_ones_are_named():
    extra = pl.DataFrame({"stage": [2.0, 1.0], "discharge": [2 * _single(2.0), 0.0]})
    warnings = sf.fit(pl.concat([_gauged(_single, 40, 0.02), extra]), segments=1).warnings
    assert warnings[0].startswith("no flow was seen at row 42")
    assert warnings[1].startswith("far from the rating: row 41.")
