"""Rating fits. Expected values are known synthetic ratings, and agencies' gaugings left out of the fit."""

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


def test_the_interval_covers_95_percent_of_new_synthetic_gaugings():
    inside = []
    for seed in range(60):
        new = _gauged(_single, 200, 0.04, seed=1000 + seed)
        limits = sf.fit(_gauged(_single, 20, 0.04, seed), segments=1).interval(new["stage"])
        inside.append(new["discharge"].is_between(limits["lower"], limits["upper"]).mean())
    assert np.mean(inside) == approx(0.95, abs=0.02)


def test_the_interval_covers_close_to_95_percent_of_real_gaugings_left_out(real):
    """Five folds; benchmarks/test_gauging.py leaves each gauging out in turn."""
    inside = []
    for path in sorted((real / "rating-sets").glob("*.csv")):
        table = sf.fit(path, segments=1).residuals.select("stage", "discharge", "uncertainty").sort("stage")
        for fold in range(5):
            out = np.arange(table.height) % 5 == fold
            new = table.filter(out)
            limits = sf.fit(table.filter(~out)).interval(new["stage"], new["uncertainty"])
            inside += new["discharge"].is_between(limits["lower"], limits["upper"]).fill_null(False).to_list()
    assert len(inside) == 250
    assert 0.91 <= np.mean(inside) <= 0.99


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


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([0.0, 2000.0]))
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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage,q\n1,1\n2,x\n", "row 3: 'x' in the column 'q'"),
        ('stage,q\n1,950\n2,"1,200"\n', "may group thousands"),
        ("stage,q,uncertainty (m3/s)\n1,1,0.1\n", "Convert the column to percent"),
        ("stage,q,uncertainty\n1,1,0\n", "must be over 0"),
        ("stage,q\n1,9\n2,7\n3,5\n4,3\n5,1\n", "does not rise"),
        ("stage,q\n", "too few gaugings"),
        ("a,b\n1,2\n", "--stage-column"),
    ],
)
def test_a_table_that_cannot_be_fitted(tmp_path, text, message):
    (path := tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(sf.DataError, match=message):
        sf.fit(path)


def test_a_standard_error_in_units_of_discharge_becomes_percent():
    table = _gauged(_single, 12, 0.02).select(h="stage", Q="discharge", q_sigma=0.03 * pl.col("discharge"))
    for each in table, table.rename({"Q": "Q (l/s)"}):
        assert sf.fit(each, units="ft").residuals["uncertainty"].to_list() == approx([6] * 12)
