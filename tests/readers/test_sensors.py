"""Pressure loggers and distance sensors. Synthetic pressures are made from known depths, by p = rho g h."""

import csv
import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.readers.test_deciding import CASES
from tests.readers.test_distrust import START, record, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

READINGS = record(13)
DEPTHS = [depth for _, depth in READINGS]
# Pascals in each unit, from NIST Special Publication 811, appendix B.
PASCALS = {"Pa": 1, "hPa": 100, "mbar": 100, "kPa": 1000, "bar": 1e5, "psi": 6894.757, "mmHg": 133.3224}
PASCALS |= {"inHg": 3386.389, "cmH2O": 98.0665, "m": 9806.65, "cm": 98.0665, "ft": 2989.067}


def air(time):
    """A barometer that falls steadily, through 999.9 hPa, so that interpolating it is exact."""
    return 100_090 - 100 * (time - START) / dt.timedelta(hours=1)


def logger(heading="Abs Pres (kPa)", unit="kPa", density=1000):
    totals = [(time, (air(time) + density * 9.80665 * depth) / PASCALS[unit]) for time, depth in READINGS]
    return written(f"time,{heading}", "%FT%RZ,{h:.7f}", totals)


def barometer(hours=range(7), heading="Pressure (hPa)", unit="hPa"):
    times = [START + dt.timedelta(hours=hour) for hour in hours]
    return written(f"time,{heading}", "%FT%RZ,{h:.7f}", [(time, air(time) / PASCALS[unit]) for time in times])


def stages(file, **options):
    return sf.read_stage(file, **options)["stage"].to_list()


@pytest.mark.parametrize("unit", PASCALS)
def test_any_unit_on_either_side(saved, unit):
    own, usual = saved(logger(f"LEVEL ({unit})", unit)), saved(logger())
    assert stages(own, barometer=saved(barometer())) == pytest.approx(DEPTHS, abs=1e-5)
    other = saved(barometer(heading=f"LEVEL ({unit})", unit=unit))
    assert stages(usual, barometer=other) == pytest.approx(DEPTHS, abs=1e-5)


@pytest.mark.parametrize("unit", ["kPa", "m"])
def test_density_and_offset(saved, unit):
    file = saved(logger(f"Pressure ({unit})", unit, density=1025))
    found = stages(file, barometer=saved(barometer()), density=1025, offset=0.25)
    assert found == pytest.approx([depth + 0.25 for depth in DEPTHS], abs=1e-6)


def test_units_that_the_files_do_not_state(saved):
    file, options = saved(logger("pressure")), {"barometer": saved(barometer(heading="baro"))}
    with pytest.raises(sf.DataError, match="--barometer-units"):
        stages(file, **options)
    with pytest.raises(sf.DataError, match="Give --units its unit, such as kPa"):
        stages(file, **options, barometer_units="hPa")
    with pytest.raises(sf.DataError, match="between 50 and 110 kPa"):
        stages(file, **options, barometer_units="kPa", units="kPa")
    assert stages(file, **options, barometer_units="hPa", units="kPa") == pytest.approx(DEPTHS, abs=1e-6)


def test_the_barometer_is_neither_extrapolated_nor_drawn_across_a_long_gap(saved):
    with pytest.warns(UserWarning, match="11 readings are missing for lack of a barometer"):
        table = sf.read_stage(saved(logger()), barometer=saved(barometer([1, 5])))
    assert table["stage"].is_not_null().arg_true().to_list() == [2, 10]
    assert table["quality"].to_list()[:3] == ["no barometer", "no barometer", None]


def test_a_barometer_in_several_files_with_a_code_for_no_reading(saved, tmp_path):
    saved(barometer([0, 3]), "baro-1.csv")
    saved(barometer([4, 6]) + "\n2021-06-14T06:00Z,-9999", "baro-2.csv")
    assert stages(saved(logger()), barometer=tmp_path / "baro-*.csv") == pytest.approx(DEPTHS, abs=1e-6)


def test_a_barometer_on_rows_of_its_own(saved):
    rows = [f"{line}," for line in logger().splitlines()[1:]]
    rows += [line.replace(",", ",,") for line in barometer([-0.25, 2.75, 5.75, 6.25]).splitlines()[1:]]
    file = saved("\n".join(["time,Abs Pres (kPa),Air (hPa)", *sorted(rows)]))
    with pytest.raises(sf.DataError, match="--barometer-column"):
        stages(file)
    assert stages(file, barometer_column="Air") == pytest.approx(DEPTHS, abs=1e-6)


def test_each_station_has_its_own_barometer_column(saved):
    file = saved("station,time,level (m),baro (m)\na,2021-03-04T12:00Z,11,10\nb,2021-03-04T12:00Z,11,9.5\n")
    assert stages(file, barometer_column="baro") == [1, 1.5]
    assert stages(file, barometer_column="baro", station="b") == [1.5]


def test_a_diver_with_its_barometer(saved):
    lines = (CASES / "diver-pressure.mon").read_text().replace("=beck", "=baro").splitlines()
    file = saved("\n".join(f"{line[:22]} 1030.0 9.1" if line.startswith("2021") else line for line in lines))
    found = sf.inspect(CASES / "diver-pressure.mon", timezone="UTC", barometer=file)
    assert (found.format, found.stations) == ("Diver .mon", ["beck"])
    assert found.first_rows["stage"].to_list() == [0.412, 0.418, 0.431, 0.455, 0.487]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (written("time,level (m)", "%FT%RZ,{h}", READINGS), "already compensated"),
        (logger("Pressure (psig)", "psi"), "already been taken off"),
        ("time,flow (l/s)\n2021-06-14T01:00Z,3", "known to be the total pressure"),
    ],
    ids=["compensated", "vented", "no pressure"],
)
def test_what_is_no_total_pressure(saved, content, words):
    with pytest.raises(sf.DataError, match=words):
        stages(saved(content), barometer=saved(barometer()))


def test_the_barometer_must_be_one_other_instrument(saved, tmp_path):
    file = saved(logger())
    with pytest.raises(sf.DataError, match="also one of the barometer's files"):
        stages(file, barometer=tmp_path)
    two = [saved(f"Station: {name}\n{barometer(range(30))}") for name in ("hill", "vale")]
    with pytest.raises(sf.DataError, match="'hill' and 'vale' cover the same days"):
        stages(file, barometer=two)


@pytest.mark.parametrize(
    "options",
    [
        {"density": 1025},
        {"units": "psi"},
        {"barometer": "a", "distance_from": 1},
        {"barometer": "a", "density": 1.025},
        {"wide": True, "station_column": 1},
        {"where": "sensor"},
        {"offset": float("nan")},
    ],
)
def test_options_that_make_no_sense(saved, options):
    with pytest.raises(sf.ConfigError):
        stages(saved(logger()), **options)


@pytest.mark.parametrize(
    "heading", ["Distance (cm)", "Depth to water, cm", "radar_range_cm", "Water level below ground [cm]"]
)
def test_a_distance_needs_its_point(saved, heading):
    file = saved(f'time,"{heading}"\n2021-03-04T12:00Z,350\n2021-03-04T12:15Z,-9999\n2021-03-04T12:30Z,340\n')
    for options in ({}, {"stage_column": 2}):
        with pytest.raises(sf.DataError, match="--distance-from"):
            stages(file, **options)
    assert stages(file, distance_from=4) == [0.5, None, 0.6]
    assert stages(file, distance_from=0, offset=4) == [0.5, None, 0.6]


def test_a_second_gauges_own_logger(saved):
    table = sf.read_stage(saved(logger()), barometer=saved(barometer()), tailwater_column=2)
    assert table["tailwater"].to_list() == pytest.approx(DEPTHS, abs=1e-6)


def test_solinsts_own_compensation(real):
    folder, zone = real / "pressure", {"timezone": "-05:00"}
    with pytest.warns(UserWarning, match="96 readings are missing"):  # the barometer ends a day early
        ours = sf.read_stage(folder / "solinst-raw.lev", barometer=folder / "solinst-barometer.lev", **zone)
    theirs = sf.read_stage(folder / "solinst-compensated.lev", **zone)
    np.testing.assert_allclose(ours["stage"][:-96], theirs["stage"][:-96], rtol=0, atol=0.0003)
    assert ours["stage"][-96:].null_count() == 96


def test_hobos_own_compensation(real):
    """The maker's level is the depth plus 0.4635 ft."""
    file = real / "pressure" / "hobo-16396.csv"
    with pytest.warns(UserWarning, match="9 readings are missing"):  # the barometer starts later
        ours = sf.read_stage(file, barometer_column="Abs Pres Barom.", offset=0.4635 * 0.3048)
    both = ours.join(sf.read_stage(file), on="time", how="right")
    rows = list(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))[2:]
    assert both.height == sum(bool(row[6]) for row in rows)
    assert both["stage"].null_count() == 0
    assert both.select((pl.col("stage") - pl.col("stage_right")).abs().max()).item() <= 0.0003


def test_a_levelogger_without_its_barometer_is_doubted():
    with pytest.warns(UserWarning, match="the weight of the air.*--barometer"):
        stages(Path(__file__).parents[2] / "data-samples/pressure/logger.xle", timezone="UTC")
