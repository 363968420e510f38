"""Gaugings as agencies lay them out. The files are synthetic, made from the ratings that the tests name."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

CASES = Path(__file__).parent / "cases"
FOOT = 0.3048
STAGE = np.linspace(0.2, 0.9, 12)


def _rated(found, stage):
    return found.interval(stage)["discharge"][0]


def test_rivers_in_a_column_of_sites_are_not_pooled():
    with pytest.raises(sf.ConfigError, match=r"several stations \(A, B.*--station"):
        sf.fit(CASES / "site-column.csv")
    for site, coefficient in ("A", 2), ("B", 5):
        found = sf.fit(CASES / "site-column.csv", station=site)
        assert _rated(found, 0.6) == approx(coefficient * 0.6**1.7, rel=0.03)


def test_any_column_that_divides_the_ratings_is_named_and_the_remedy_works():
    table = pl.read_csv(CASES / "site-column.csv").rename({"site": "curso"})
    assert "'curso' divides the gaugings" in sf.fit(table).warnings[0]
    assert _rated(sf.fit(table, station_column=1, station="B"), 0.6) == approx(5 * 0.6**1.7, rel=0.03)
    one = table.filter(curso="A").with_columns(location=pl.Series(["bridge", "ford"] * 6))
    assert sf.fit(one).warnings == ()


def test_centimetres_are_refused_as_metres_until_their_unit_is_given(cli):
    with pytest.raises(sf.DataError, match="--stage-units cm"):
        sf.fit(CASES / "ana-layout.txt")
    found = sf.fit(CASES / "ana-layout.txt", stage_units="cm", discharge_units="m3/s")
    assert _rated(found, 8) == approx(20 * 7**1.6, rel=0.03)
    assert found.residuals["time"][0] == dt.datetime(2020, 3, 13, 10, tzinfo=dt.UTC)
    said = cli("fit", CASES / "ana-layout.txt", "--stage-units", "cm").stderr
    assert "Read stage from 'Cota' in cm and discharge from 'Vazao' in m3/s (assumed)." in said


@pytest.mark.parametrize(
    ("stage", "flow", "said", "options"),
    [(30, 1, "look like centimetres", {"stage_units": "cm"}), (1, 1000, "l/s", {"discharge_units": "l/s"})],
)
def test_sizes_that_suit_no_stream_are_warned_of(stage, flow, said, options):
    table = {"h": stage * STAGE, "Q": flow * 2 * STAGE**1.7}
    assert said in sf.fit(table).warnings[0]
    assert sf.fit(table, **options).warnings == ()


def test_a_stated_unit_beats_the_option_and_the_option_beats_a_hint():
    flow = 2 * STAGE**1.7
    found = sf.fit(
        {"Stage_cm_mean": 100 * STAGE, "Q_obs": 1000 * flow}, stage_units="mm", discharge_units="lps"
    )
    assert found.residuals.select("stage", "discharge").row(0) == approx((0.2, flow[0]))
    assert "is in cm, so --stage-units mm is not used" in found.warnings[0]
    hinted = {"ft_logger_stage": STAGE, "flow": flow}
    with pytest.raises(sf.DataError, match=r"may mean that its unit is ft.*--stage-units"):
        sf.fit(hinted)
    assert sf.fit(hinted, stage_units="m").residuals["stage"][0] == 0.2
    with pytest.raises(sf.DataError, match="--stage-column 1 or 2"):
        sf.fit({"stage_left": STAGE, "stage_right": STAGE, "flow": flow})
    with pytest.raises(sf.ConfigError, match="unit of discharge"):
        sf.fit(hinted, discharge_units="cm")


def test_gauge_and_a_pipelines_gaugings_take_the_same_units(tmp_path):
    table = {"distance": [0, 1, 2], "depth": [0, 1, 0], "velocity": [None, 0.5, None]}
    table |= {"stage": [120] * 3, "reported_discharge": [500] * 3}
    found = sf.gauge(table, stage_units="cm", discharge_units="l/s")
    assert found.select("stage", "discharge", "reported_discharge").row(0) == approx((1.2, 0.5, 0.5))

    time = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
    pl.DataFrame({"station": "s", "time": time, "stage": 1.2}).write_parquet(tmp_path / "levels.parquet")
    (tmp_path / "g.csv").write_text("station,time,h,Q\ns,2020-01-01T00:00Z,120,500\n")
    (tmp_path / "stations.toml").write_text(
        '[[station]]\nid = "s"\n[[station.control]]\nmethod = "rating_table"\npoints = [[1, 0.3], [2, 1]]\n'
    )
    (pipeline := tmp_path / "pipeline.toml").write_text(
        'stations = "stations.toml"\noutput = "out"\n[archive]\npath = "levels.parquet"\n'
        '[gaugings]\nfiles = "g.csv"\nstage_units = "cm"\ndischarge_units = "l/s"\n'
    )
    assert sf.compare(pipeline, workers=1).residuals.select("stage", "gauged").row(0) == approx((1.2, 0.5))


def test_an_uncertainty_in_fractions_is_not_taken_for_percent():
    found = sf.fit(CASES / "fraction-uncertainty.csv")
    assert "too small to be percentages" in found.warnings[0] and not found.residuals["uncertainty"].count()
    headed = pl.read_csv(CASES / "fraction-uncertainty.csv").rename({"Uncertainty": "uncertainty (fraction)"})
    assert sf.fit(headed).toml == sf.fit(CASES / "fraction-uncertainty-as-percent.csv").toml


def test_9999_is_a_flow_only_where_it_suits_its_neighbours():
    found = sf.fit(CASES / "real-9999.csv")
    assert found.residuals.height == 17 and 9999.0 in found.residuals.filter(outlier=False)["discharge"]
    with pytest.raises(sf.DataError, match=r"row 13: '9999' .* looks like a code"):
        sf.fit({"stage": [*STAGE, 0.5], "discharge": [*2 * STAGE**1.7, 9999]})


@pytest.mark.parametrize(("name", "metres"), [("wsc-field-visits", 1), ("usgs-long-form", FOOT)])
def test_a_log_of_field_visits_gives_its_gaugings(name, metres):
    found = sf.fit(CASES / f"{name}.csv", timezone="America/Vancouver")
    assert found.residuals.height == 12 and found.warnings == ()
    assert found.residuals["time"][0] == dt.datetime(2020, 1, 5, 18, tzinfo=dt.UTC)
    assert _rated(found, 3 * metres) == approx(40 * 3**1.7 * metres**3, rel=0.03)


def test_the_long_form_takes_a_visits_mean_gauge_height_and_not_a_passing_reading():
    table = pl.read_csv(CASES / "usgs-long-form.csv")
    readings = table.filter(parameter_code=65).with_columns(
        value=9.0, reading_type=pl.lit("ReferencePrimary")
    )
    assert sf.fit(pl.concat([readings, table.reverse()])).toml == sf.fit(table).toml


def test_an_uncertainty_of_stage_is_named_as_unused():
    assert any("'uH' is not used" in text for text in sf.fit(CASES / "stage-uncertainty.csv").warnings)


def test_the_only_heading_that_speaks_of_a_date_dates_the_gaugings():
    days = [f"2020-01-{day:02}" for day in range(1, 13)]
    found = sf.fit({"Date of visit": days, "stage": STAGE, "flow": 2 * STAGE**1.7})
    assert found.control.ageing.last_gauging.date() == dt.date(2020, 1, 12)
