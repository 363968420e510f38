"""The table layer that all readers share. Sizes follow from the foot being 0.3048 m."""

import datetime as dt

import pytest

import stageflow as sf
from stageflow._storage.location import Location
from stageflow._tables.heading_search import Search
from stageflow._tables.scales import scales
from stageflow._tables.unit_names import unit_of
from stageflow._tables.whole_table import has_headings, read_tables

CUBIC_FOOT = 0.028316846592


def table_of(file, **options):
    search = Search(has_headings(["stage", "gage_height_va"]), **options)
    return read_tables(Location.of(file), search, "a stage")[0]


@pytest.mark.parametrize(
    ("spellings", "quantity", "size"),
    [
        ("m|Metres|mAOD|m NAP|m ü. NN|m above datum", "length", 1),
        ("cm t.o.v. NAP|centimeter", "length", 0.01),
        ("ft|ft.|Feet|ft NAVD88", "length", 0.3048),
        ("m3/s|m³/s|m^3/s|m3.s-1|m³ s⁻¹|m3_s|cumecs|cms|cubic meter per second", "discharge", 1),
        ("cfs|ft^3/s|cubic feet per second|cusecs", "discharge", CUBIC_FOOT),
        ("l/s|L/sec|lps", "discharge", 0.001),
        ("ML/d|Ml/day|megalitres per day", "discharge", 1 / 86.4),
        ("m/s|m s-1|mps", "velocity", 1),
        ("sq ft|ft²|ft^2", "area", 0.09290304),
    ],
)
def test_spellings_of_units(spellings, quantity, size):
    for spelling in spellings.split("|"):
        assert (unit_of(spelling).quantity, unit_of(spelling).size) == (quantity, pytest.approx(size)), (
            spelling
        )


@pytest.mark.parametrize("spelling", ["mgd", "ml/s", "psi", "1000 cfs", ""])
def test_what_is_not_surely_a_unit_is_none(spelling):
    assert unit_of(spelling) is None


@pytest.mark.parametrize(
    ("top", "units", "expected"),
    [
        ("Stage (ft),Q (l/s)", None, ["ft heading", "l/s heading"]),
        ("Stage,Q\nft,cfs", None, ["ft units row", "ft3/s units row"]),
        ("# Stage in feet, discharge in cfs\nStage,Q", None, ["ft title", "ft3/s title"]),
        ("Units: cm; l/s\nStage,Q", "ft", ["cm title", "l/s title"]),
        ("# Gauge zero 120 ft; highest flow 900 cfs\nStage,Q", None, ["m assumed", "m3/s assumed"]),
        ("gage_height_va,discharge_va", "m", ["ft format", "ft3/s format"]),
        ("Stage (ft),Q", "ft", ["ft heading", "ft3/s assumed"]),
    ],
)
def test_where_a_unit_comes_from(saved, top, units, expected):
    found = scales(table_of(saved(f"{top}\n1,10\n")), [(0, "length"), (1, "discharge")], units)
    assert [f"{scale.unit.symbol} {scale.origin}" for scale in found.values()] == expected


@pytest.mark.parametrize(
    ("top", "units", "words"),
    [
        ("Stage (ft),Q", None, "may be ft3/s or m3/s"),
        ("Stage,Q (m3/s)", "ft", "may be m or ft"),
        ("Stage (m),Q (m2)", None, "unit of area, not of discharge"),
    ],
)
def test_no_unit_is_assumed_across_systems(saved, top, units, words):
    with pytest.raises(sf.DataError, match=words):
        scales(table_of(saved(f"{top}\n1,10\n")), [(0, "length"), (1, "discharge")], units)


@pytest.mark.parametrize(
    ("cells", "time_format"),
    [
        ("14/06/2021,09:30", None),
        ("2021-06-14,30/12/1899 09:30", None),
        ("44361,0930", None),
        ("44361,44361.3958333", None),
        ("2021165,09:30", "%Y%j"),
        ("2021-165,930", "%Y-%j %H%M"),
    ],
)
def test_a_date_and_a_time(saved, cells, time_format):
    table = table_of(saved(f"stage,date,time\n1,{cells}\n"))
    (times, errors), _ = table.times(2, 1, timezone="+01:00", time_format=time_format)
    assert (times.to_list(), errors) == ([dt.datetime(2021, 6, 14, 8, 30, tzinfo=dt.UTC)], None)
