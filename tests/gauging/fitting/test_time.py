"""Changes in time. The synthetic ones are made on purpose; those of Meyras are its authors'."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

ROSE = Path(__file__).parent / "cases" / "f07_bed_rose_in_2015.csv"
MONTH = np.arange(60)


def _monthly(bed=0.0, factor=1.0, seed=0):
    """Q = 10 (h - 0.2 - bed)^1.7, times `factor`, from January 2010."""
    generator = np.random.default_rng(seed)
    stage = 0.2 + generator.permutation(np.geomspace(0.3, 3, MONTH.size))
    discharge = factor * 10 * (stage - 0.2 - bed) ** 1.7 * generator.lognormal(0, 0.02, MONTH.size)
    dates = pl.date_range(dt.date(2010, 1, 15), dt.date(2014, 12, 15), "1mo", eager=True)
    return pl.DataFrame(
        {"date": dates, "gauging": [f"G{n}" for n in MONTH], "stage": stage, "discharge": discharge}
    )


def _rated(found, folder, stage, times, units="m"):
    (path := folder / "stations.toml").write_text(f'[[station]]\nid = "s"\nunits = "{units}"\n\n{found}')
    pl.DataFrame({"time": [f"{time}T00:00Z" for time in times], "stage": stage}).write_csv(folder / "h.csv")
    return sf.flow(folder / "h.csv", stations=path, station="s", units="m")["discharge"].to_list()


def test_a_bed_that_rose_is_warned_of_with_its_date():
    found = sf.fit(ROSE)
    (warning,) = found.warnings
    assert "changed in time, between 2014-10-15 and 2015-01-15" in warning and "less flow" in warning
    assert found.residuals["time"][0] == dt.datetime(2010, 1, 15, tzinfo=dt.UTC)
    assert len(found.plot().axes) == 3


def test_a_bed_that_rose_gives_one_rating_and_a_shift(tmp_path):
    found, times = sf.fit(ROSE, periods=True), ["2001-01-01", "2014-10-15", "2015-01-15", "2030-01-01"]
    expected = approx([2.770, 2.770, 2.060, 2.060], rel=0.015)
    assert found.toml.count("[[station.control]]") == found.toml.count("[[station.control.shift]]") == 1
    assert _rated(found, tmp_path, 0.7, times) == expected
    assert found.control.flow([0.7] * 4, time=times).discharge == expected
    assert [found.interval(0.7, time=time)["discharge"][0] for time in times] == expected
    assert found.warnings == ()


def test_a_passing_spell_gives_shifts_that_hold_and_keep_every_gauging_within_limits(tmp_path):
    table = _monthly(bed=0.08 * ((MONTH >= 20) & (MONTH < 35)))
    found = sf.fit(
        table.with_columns(pl.col("stage") / 0.3048, pl.col("discharge") / 0.3048**3),
        periods=True,
        units="ft",
    )
    assert found.periods["shift"].to_list() == approx([0, -0.08, 0], abs=0.01)
    rated = _rated(found, tmp_path, 0.6, ["2010-06-01", "2011-11-01", "2012-10-01", "2014-01-01"], "ft")
    assert rated == approx(10 * np.array([0.4, 0.32, 0.32, 0.4]) ** 1.7, rel=0.03)
    flags = found.control.flow(table["stage"], time=table["date"].to_list()).flags
    assert not (flags & (sf.Flag.BELOW_LIMIT | sf.Flag.ABOVE_LIMIT)).any()


def test_a_change_of_roughness_gives_dated_controls(tmp_path):
    found = sf.fit(_monthly(factor=np.where(MONTH < 30, 1, 0.8)), periods=True)
    assert found.toml.count("[[station.control]]") == 2 and "shift" not in found.toml
    assert found.periods["gaugings"].to_list() == [30, 30]
    assert _rated(found, tmp_path, 2.2, ["2012-06-15", "2012-07-15"]) == approx([32.49, 25.99], rel=0.02)


def test_a_drift_is_called_one():
    table = _monthly(bed=MONTH / 600)
    assert any("drifts in time" in text for text in sf.fit(table).warnings)
    assert (sf.fit(table, periods=True).periods["shift"].diff().drop_nulls() < 0).all()


@pytest.mark.slow
def test_stable_rivers_seldom_raise_an_alarm():
    alarms = [
        any("in time" in text for text in sf.fit(_monthly(seed=n), segments=1).warnings) for n in range(40)
    ]
    assert sum(alarms) <= 2
    assert sf.fit(_monthly(), periods=True).toml == sf.fit(_monthly()).toml


@pytest.mark.slow
def test_a_known_zero_flow_and_a_dry_visit_belong_to_their_own_periods():
    table = _monthly(bed=np.where(MONTH < 30, 0, 0.35) - 0.35)
    assert sf.fit(table, periods=True, zero_flow=0.2).controls[-1].segments[0].offset == approx(0.2, abs=1e-4)
    dry = pl.DataFrame([(dt.date(2014, 8, 1), "dry", 0.19, 0.0)], table.schema, orient="row")
    controls = sf.fit(pl.concat([table, dry]), periods=True).controls
    assert [one.segments[0].offset for one in controls] == approx([-0.15, 0.2], abs=0.03)


@pytest.mark.slow
def test_meyras_is_divided_where_its_authors_divide_it(real):
    """Their fourth change, of about a centimetre, is not found."""
    path = real / "more-rating-sets" / "meyras.tsv"
    theirs = pl.read_csv(path, separator="\t")["Period"].clip(upper_bound=4)
    assert sf.fit(path, periods=True).residuals["period"].to_list() == theirs.to_list()


@pytest.mark.slow
def test_the_low_flows_of_a_quebec_river_fall_over_the_decades(real):
    path = real / "more-rating-sets" / "quebec-50408.csv"
    repeats, change = sf.fit(path).warnings
    assert repeats.startswith(f"{194 - pl.read_csv(path).n_unique()} repeat")
    assert "in time" in change and "less flow" in change
    assert sf.fit(path, periods=True).periods["shift"][-1] < 0


def test_periods_need_dates_or_rows_in_order_of_time():
    with pytest.raises(sf.DataError, match="in order of stage"):
        sf.fit(_monthly().drop("date").sort("stage"), periods=True)
    ambiguous = _monthly().with_columns(pl.col("date").dt.to_string("%m/03/%Y"))
    assert "the dates could not be read" in sf.fit(ambiguous).warnings[0]
    with pytest.raises(sf.DataError, match="--date-order"):
        sf.fit(ambiguous, periods=True)
    assert sf.fit(ambiguous, periods=True, date_order="mdy").residuals["time"][1].month == 2


def test_gaugings_are_left_out_by_id_and_by_date():
    found = sf.fit(_monthly(), start="2011-01-15", until=dt.date(2014, 1, 15), exclude=["G20", "2012-01-15"])
    assert found.residuals["gauging"].to_list() == [f"G{n}" for n in range(12, 48) if n not in (20, 24)]
    assert found.warnings[:2] == (
        "left out 24 outside --from and --until",
        "left out 2 by --exclude: G20 (2011-09-15), G24 (2012-01-15)",
    )
    assert found.left_out.height == 26


def test_the_command_takes_the_options(cli, tmp_path):
    options = ["--from", "2011-01-01", "--exclude", "2012-01-15", "--exclude", "30", "--exponent", "1.7"]
    done = cli("fit", ROSE, *options, "--periods", "--json", "--residuals", tmp_path / "r.csv")
    found = json.loads(done.stdout)
    assert [period["gaugings"] for period in found["periods"]] == [15, 19]
    assert "exponent = 1.7 " in found["toml"]
    assert pl.read_csv(tmp_path / "r.csv")["time"][0] == "2011-01-15T00:00:00Z"


def test_a_small_change_of_the_curve_is_not_taken_for_two_more_periods():
    """The synthetic bed rose once, by 0.1 m."""
    found = sf.fit(ROSE.with_name("two-periods.csv"), periods=True)
    assert found.periods["shift"].to_list() == approx([0, -0.1], abs=0.005)
