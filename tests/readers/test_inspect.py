"""`inspect` on synthetic files. What is expected is read off each file."""

import datetime as dt
import json

import pytest

import stageflow as sf
from tests.readers.test_cases import CASES


def uses(found):
    return [(it.number, it.role, it.role_from, it.unit, it.unit_from) for it in found.columns if it.role]


def test_a_stage_file():
    found = sf.inspect(CASES / "aquarius-export.csv")
    assert (found.kind, found.format, found.heading_row, found.stations) == (
        "stage",
        "AQUARIUS CSV",
        9,
        ["ZZ01"],
    )
    assert uses(found)[:2] == [(1, "time", "format", None, None), (3, "stage", "title", "ft", "title")]
    assert (found.rows, found.step, found.zone_from) == (8, dt.timedelta(minutes=30), "cells")
    assert [f"{time:%F %R}" for time in (found.start, found.end)] == ["2021-06-15 06:00", "2021-06-15 09:30"]
    assert found.first_rows["stage"][0] == pytest.approx(1.35 * 0.3048)


def test_options_and_a_row_of_units_are_named_as_the_origin(saved):
    file = saved("a,b\n-,cm\n2021-03-04 12:00,150\n")
    found = sf.inspect(file, time_column=1, stage_column=2, timezone="+01:00")
    assert uses(found) == [(1, "time", "option", None, None), (2, "stage", "option", "cm", "units row")]
    assert (found.zone, found.zone_from, found.start.hour) == ("+01:00", "option", 11)


def test_a_missing_zone_and_unit_are_asked_for_and_not_invented(saved):
    found = sf.inspect(saved("time,stage\n2021-03-04 12:00,150\n"))
    assert (found.zone, found.columns[1].unit, found.first_rows["stage"][0]) == (None, None, 150)
    assert ["--units" in found.warnings[0], "--timezone" in found.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("content", "kind", "roles"),
    [
        (
            "time,level (m),flow (l/s)\n2021-03-04T12:00Z,1,9\n2021-03-04T12:15Z,2,20\n",
            "stage",
            ["time", "stage", None],
        ),
        (
            "time,level (m),flow (l/s)\n2021-03-04T12:00Z,1,9\n2021-05-04T12:00Z,2,20\n",
            "pairs",
            ["time", "stage", "discharge"],
        ),
        ("h (ft),Q (cfs)\n1,10\n2,40\n4,160\n", "rating", ["stage", "discharge"]),
        ("distance,depth,velocity\n0,0,0\n1,1,0.5\n2,0,0\n", "gaugings", ["distance", "depth", "velocity"]),
        ("h (ft),Q (cfs)\n2,40\n1,10\n4,160\n", "pairs", ["stage", "discharge"]),
    ],
)
def test_the_content_decides_the_kind(saved, content, kind, roles):
    found = sf.inspect(saved(content))
    assert (found.kind, [column.role for column in found.columns]) == (kind, roles)


def test_a_refusal_is_that_of_the_reader_which_knew_the_file(saved):
    with pytest.raises(sf.DataError, match="--date-order"):
        sf.inspect(saved("time,stage (m)\n03/04/2021 01:00,1\n"))
    with pytest.raises(sf.DataError, match="may be ft3/s or m3/s"):
        sf.inspect(saved("Stage (ft),Discharge\n1,10\n2,40\n"))
    with pytest.raises(sf.ConfigError, match="kind"):
        sf.inspect(saved(""), kind="levels")


def test_the_command_prints_it_and_writes_nothing(cli, tmp_path):
    arguments = ("inspect", CASES / "hydstra.csv", "--timezone", "+10:00")
    shown = cli(*arguments, cwd=tmp_path).stdout
    assert all(
        words in shown for words in ("Hydstra CSV", "+10:00 (from the option)", "30 min", "Level (Metres)")
    )
    found = json.loads(cli(*arguments, "--json", cwd=tmp_path).stdout)
    assert (found["step"], found["first_rows"][0]["time"]) == (1800, "2021-06-14T12:00:00Z")
    assert list(tmp_path.iterdir()) == []
