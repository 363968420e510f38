"""What a file states, what it only hints, and when the reader must ask. Every file is synthetic.

`more-cases/cases.tsv` has the readings that each of its files was made from.
"""

import csv
import datetime as dt
import random
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest

import stageflow as sf
from stageflow._readers.stage import empty_cells
from stageflow._tables import text
from tests.readers.test_distrust import record, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CASES = Path(__file__).parent / "more-cases"
ROWS = list(
    csv.DictReader((CASES / "cases.tsv").read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE)
)
# For each refused file: the words of its cause, and the advice to follow, if an option helps.
REFUSED = {
    "maker-named-meter-no-unit.csv": ("'meter' may be only part of a name", "--units mm"),
    "station-named-head.csv": ("only a word in its heading", '--wide --station "Alder Bridge"'),
    "below-ground-mbgs.csv": ("is a distance down to the water", "--distance-from 4"),
    "range-to-water.csv": ("is a distance down to the water", "--distance-from 4"),
    "two-sensors-no-headings.csv": ("column 2 splits the rows", "--where 2=gauge_0"),
    "waterml-raw-after-checked.xml": ("level 1, level 0", "--where 'series=level 1'"),
    "datum-changes-in-column.csv": ("different datums", None),
    "diver-pressure.mon": ("is a pressure.*--barometer", None),
    "pegelonline-day-blocks.txt": ("a time of day but no date", None),
    "clock-without-date.csv": ("a time of day but no date", None),
    "year-per-row.csv": ("a whole year, with a column for each month", None),
    "donar-blocks.dia": ("DONAR", None),
    "vusitu.html": ("a web page", None),
}
WARNED = {
    "hydstra-three-rows.csv": "is a mean",
    "zeitbezug-mez-named-zone.csv": "read in \\+01:00, as the file",
    "clock-reset-to-2000.csv": "line 6.*reset of the clock",
}


def options_in(flags):
    words = shlex.split(flags.replace("--wide", "--wide true"))
    return {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


@pytest.mark.parametrize("case", ROWS, ids=lambda case: f"{case['file']} {case['must be']}")
def test_a_case(case):
    name, options = case["file"], options_in(case["options"])
    if case["must be"] != "read" and name in REFUSED:
        words, advice = REFUSED[name]
        with pytest.raises(sf.DataError, match=words) as refusal:
            sf.read_stage(CASES / name, **options)
        if advice is None:
            return
        assert advice.split()[0] in str(refusal.value)
        case, options = ROWS[0], options | options_in(advice)  # all these files hold the first one's record
    assert case["must be"] != "refused"
    if name in WARNED:
        with pytest.warns(UserWarning, match=WARNED[name]):
            table = sf.read_stage(CASES / name, **options)
    else:
        table = sf.read_stage(CASES / name, **options)
    assert table.height == int(case["rows"])
    for end, at in (("first", 0), ("last", -1)):
        assert table["time"][at] == dt.datetime.fromisoformat(case[f"{end} time"])
        assert table["stage"][at] == pytest.approx(float(case[f"{end} stage"]), abs=1e-9)


def one_reading(saved, heading, **options):
    return sf.read_stage(saved(f'time,"{heading}"\n2021-03-04T12:00Z,100\n'), **options)["stage"][0]


@pytest.mark.parametrize(
    ("heading", "metres"),
    [
        ("Meter_Hydros21_Depth (mm)", 0.1),
        ("Meter_Hydros21_Depth_mm", 0.1),
        ("Level Meter (cm)", 1),
        ("Level at Foot Bridge [cm]", 1),
        ("Depth (cm) (100001)", 1),
        ("Gage height, feet, upstream", 30.48),
        ("Stage in feet at Mill", 30.48),
        ("Stage ft above datum", 30.48),
        ("Level_cm_raw", 1),
        ("Pegel cm über PNP", 1),
        ("15 min level (cm)", 1),
        ("Level (cm above mean sea level)", 1),
    ],
)
def test_a_stated_unit(saved, heading, metres):
    assert one_reading(saved, heading) == pytest.approx(metres)


@pytest.mark.parametrize(
    "heading",
    ["Level Meter 2", "Foot Bridge level", "Level at Mill Foot", "Depth (METER Hydros)"],
)
def test_a_hint_never_settles_a_unit_and_the_option_beats_it(saved, heading):
    with pytest.raises(sf.DataError, match=r"only part of a name.*--units"):
        one_reading(saved, heading)
    assert one_reading(saved, heading, units="mm") == 0.1


def test_a_symbol_in_the_midst_of_a_name_is_overruled_with_a_warning(saved):
    with pytest.warns(UserWarning, match="though its heading mentions m"):
        assert one_reading(saved, "Level_m_north", units="mm") == 0.1


def test_a_name_in_the_title_is_no_unit(saved):
    assert (
        sf.read_stage(saved("Stage at Foot Bridge\ntime,stage\n2021-03-04T12:00Z,100\n"), units="cm")[
            "stage"
        ][0]
        == 1
    )


def test_the_stations_unit_does_not_settle_a_doubtful_one(project):
    with pytest.raises(sf.DataError, match="--units"):
        sf.flow(CASES / "maker-named-meter.csv", project.stations, "007")


@pytest.mark.parametrize("heading", ["Level Bar Harbor", "Snow Creek level", "Upper Flow Gauge"])
def test_naming_a_column_beats_a_hint_of_another_quantity(saved, heading):
    with pytest.raises(sf.DataError, match="--stage-column"):
        one_reading(saved, heading, units="cm")
    with pytest.warns(UserWarning, match="though the file suggests"):
        assert one_reading(saved, heading, units="cm", stage_column=2) == 1


@pytest.mark.parametrize(
    "name", ["Malin Head", "Malin Head (m)", "High Level Bridge", "Tail Race", "Stage Road"]
)
def test_a_hint_never_picks_one_column_from_its_like(saved, name):
    unit = " (m)" if name.endswith(")") else ""
    file = saved(written(f"time,Malin Beg{unit},{name},Howth{unit}", "%FT%RZ,{h},1{h},2{h}", record(5)))
    with pytest.raises(sf.DataError, match=r"only a word in its heading.*--stage-column.*--wide"):
        sf.read_stage(file, units="m")
    assert sf.read_stage(file, units="m", stage_column=2).rows() == record(5)
    table = sf.read_stage(file, units="m", wide=True)
    assert set(table["station"]) == {"Malin Beg", name.removesuffix(unit), "Howth"}
    assert table.filter(station="Howth")["stage"][0] == 20.4


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("time,n,OTT level", "%FT%RZ,7,{h}"),
        ("time,chuva,nivel_ponte", "%FT%RZ,0.0,{h}"),
        ("time,x,Water level", "%FT%RZ,1{h},{h}"),
    ],
)
def test_a_level_with_no_like_needs_no_option(saved, top, row):
    assert sf.read_stage(saved(written(top, row, record(5))), units="m").rows() == record(5)


def test_a_wide_table_with_its_own_units_and_steps(saved):
    file = saved(
        "time,007 (cm),Station 2,Battery (V),Site "
        "M\n2021-03-04T12:00Z,150,20,12.1,30\n2021-03-04T12:15Z,151,,12.1,31\n"
    )
    with pytest.warns(UserWarning, match="left out 'Battery|read in cm, as the file states"):
        table = sf.read_stage(file, wide=True, units="mm")
    expected = [("007", 1.5), ("007", 1.51), ("Site M", 0.03), ("Site M", 0.031), ("Station 2", 0.02)]
    assert table.select("station", "stage").rows() == expected


def lines_of(label, readings, shift=0.0, seconds=0):
    return [
        f"{time + dt.timedelta(seconds=seconds):%FT%TZ},{label},{stage + shift:.3f}"
        for time, stage in readings
    ]


def interleaved(*lists):
    return [line for lines in zip(*lists, strict=True) for line in lines]


READINGS = record(60)
SPLITS = {
    "in turns": ("x", interleaved(lines_of("a", READINGS), lines_of("b", READINGS, 1, 900))),
    "numbered": ("x", interleaved(lines_of("7", READINGS), lines_of("8", READINGS, 1, 900))),
    "in rounds": ("x", interleaved(lines_of("a", READINGS), lines_of("b", READINGS, 0.002, 20))),
    "named sensors": ("sensor", interleaved(lines_of("a", READINGS), lines_of("b", READINGS, 0.002, 900))),
    "in blocks": ("x", lines_of("a", READINGS) + lines_of("b", READINGS, 1, 20)),
    "partly checked": ("x", lines_of("a", READINGS) + lines_of("b", READINGS[:10], 0.01)),
    "a jump": ("x", lines_of("a", READINGS) + lines_of("b", record(90)[60:], 0.3)),
    "stations": ("riverstation_id", lines_of("1", READINGS) + lines_of("2", record(90)[60:])),
    "datums": ("datum", lines_of("a", READINGS) + lines_of("b", record(90)[60:])),
}


@pytest.mark.parametrize("piece", [900, 1 << 20])
@pytest.mark.parametrize("kind", SPLITS)
def test_a_column_that_splits_the_rows(saved, monkeypatch, kind, piece):
    monkeypatch.setattr(text, "PIECE_BYTES", piece)
    heading, lines = SPLITS[kind]
    file = saved("\n".join([f"time,{heading},stage (m)", *lines]))
    with pytest.raises(sf.DataError, match=f"'{heading}' splits the rows") as refusal:
        sf.read_stage(file)
    condition, column = re.search(r"--where '(.+?)'.*--station-column (\d)", str(refusal.value)).groups()
    assert sf.read_stage(file, where=condition).rows() == READINGS
    assert sf.read_stage(file, station_column=column).height == len(lines)


def test_series_are_one_record_if_the_user_says_so():
    table = sf.read_stage(CASES / "datum-changes-in-column.csv", where={"hoedanigheid": ["NAP", "MSL"]})
    assert table.height == 8
    with pytest.raises(sf.DataError, match=r"no row fits --where. The values are 'NAP', 'MSL'"):
        sf.read_stage(CASES / "datum-changes-in-column.csv", where="hoedanigheid=TAW")


def test_where_picks_one_of_two_parameters(saved):
    file = saved("time,parameter,value\n2021-03-04T12:00Z,Stage (m),1\n2021-03-04T12:00Z,Level (m),2\n")
    with pytest.raises(sf.DataError, match=re.escape("--where '2=Stage (m)'")):
        sf.read_stage(file)
    assert sf.read_stage(file, where="2=Stage (m)")["stage"].to_list() == [1]


@pytest.mark.parametrize("seed", range(4))
def test_columns_of_states_split_nothing(saved, seed):
    """A flashy river, with columns that follow the level, the clock, the logger and chance."""
    chance, times = np.random.default_rng(seed), [time for time, _ in record(600)]
    rain = chance.exponential(0.3, 600) * (chance.random(600) < 0.03)
    stages = (0.3 + np.convolve(rain, 0.9 ** np.arange(60))[:600] + chance.normal(0, 0.004, 600)).round(3)
    lines = [
        f"{time:%FT%RZ},{stage},{'up' if stage > stages[n - 1] else 'down'},"
        f"{'high' if stage > 0.5 else 'low'},"
        f"{time:%a},{time.hour},gate{chance.integers(3)},logger{n // 250},{int(rain[n] * 10)}"
        for n, (time, stage) in enumerate(zip(times, stages, strict=True))
    ]
    file = saved("\n".join(["time,stage (m),trend,alarm,weekday,hr,via,sensor,tips", *lines]))
    assert sf.read_stage(file)["stage"].to_list() == stages.tolist()


@pytest.mark.parametrize("remembered", [10, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_an_empty_cell_erases_no_reading_wherever_it_stands(saved, monkeypatch, tmp_path, seed, remembered):
    monkeypatch.setattr(text, "PIECE_BYTES", 500)
    monkeypatch.setattr(empty_cells, "_REMEMBERED", remembered)
    lines = [
        f"{name},{time:%FT%RZ},{cell}" for time, stage in READINGS for name in "ab" for cell in (stage, "")
    ]
    lines += [f"c,{time:%FT%RZ}," for time, _ in READINGS]
    random.Random(seed).shuffle(lines)
    with warnings.catch_warnings(action="ignore"):  # a reading may replace an empty cell of an earlier block
        table = sf.read_stage(saved("\n".join(["station,time,stage (m)", *lines])))
    assert table.rows() == [
        (name, time, None if name == "c" else stage) for name in "abc" for time, stage in READINGS
    ]


def test_a_record_that_ends_at_a_reset_clock_is_refused(saved):
    reset = [(dt.datetime(2000, 1, 1, hour), 0.5) for hour in range(5)]
    with pytest.raises(sf.DataError, match=r"line 62.*clock was reset.*line 66"):
        sf.read_stage(saved(written("time,stage (m)", "%FT%RZ,{h}", READINGS + reset)))


def test_years_in_any_order_are_no_reset(saved):
    readings = [(time.replace(year=year), stage) for year in (2021, 2005, 2012) for time, stage in READINGS]
    assert sf.read_stage(saved(written("time,stage (m)", "%FT%RZ,{h}", readings))).rows() == sorted(readings)


def test_a_zone_in_a_sentence_is_a_hint(saved):
    file = saved("Alle Zeiten in MEZ\nStand: 01.07.2021 08:00 MESZ\nDatum;Pegel (cm)\n2021-06-14 12:00;41\n")
    with pytest.warns(UserWarning, match="as the title suggests"):
        assert sf.read_stage(file)["time"][0].hour == 11
    with pytest.warns(UserWarning, match="though the title suggests"):
        assert sf.read_stage(file, timezone="Europe/Berlin")["time"][0].hour == 10


def test_flow_says_what_it_read_beside_its_csv(cli, project):
    file = CASES / "maker-named-meter.csv"
    done = cli("flow", file, "--stations", project.stations, "--station", "007", "--units", "mm")
    assert done.stderr.splitlines()[0] == (
        f"Read {file}: stage from 'Meter_Hydros21_Depth' (inferred) in mm (as given); times in +00:00; "
        "8 rows from 2021-06-14T22:00:00Z to 2021-06-15T01:30:00Z; levels 0.412 to 0.521 m."
    )
    assert len(list(csv.DictReader(done.stdout.splitlines()))) == 8
