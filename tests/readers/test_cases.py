"""Synthetic files shaped like real ones. `cases/cases.tsv` has the readings that each was made from."""

import csv
import datetime as dt
import shlex
import warnings
from pathlib import Path

import pytest

import stageflow as sf

CASES = Path(__file__).parent / "cases"
ROWS = {
    row["file"]: row
    for row in csv.DictReader(
        (CASES / "cases.tsv").read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE
    )
}

# The words of each refusal, and the options with which its advice is followed.
REFUSED = {
    "aquarius-discharge.csv": ("is a discharge", None),
    "month-per-row.txt": ("whole month, with a column for each day", None),
    "fixed-width-yymmdd.txt": (
        "no headings.*line 2",
        {"time_column": "4,5", "time_format": "%y%m%d %H%M", "stage_column": 6},
    ),
    "uvf.uvf": (
        "no headings.*line 5",
        {"time_column": 1, "time_format": "%y%m%d%H%M", "stage_column": 2, "units": "cm"},
    ),
    "prose-title-no-headings.txt": ("no headings.*line 5", {"time_column": 1, "stage_column": 2}),
}
WARNED = {
    "ea-flood-dip-below-datum.csv": "left out the rows of .*groundwater",
    "aquarius-export-wrong-units.csv": "read in ft, as the file states",
    "midnight-under-old-date.csv": "line 6, a midnight",
}
STATIONS = {
    "quoted-title-id.txt": "7700123",
    "aquarius-export.csv": "ZZ01",
    "aquarius-portal.csv": "ZZ01",
    "hydstra.csv": "999999A",
    "kiwis.json": "990001",
    "logger-lev.lev": "Wendle Ford",
    "usgs-iv.json": "09999901",
    "waterml-no-declaration.xml": "09999901",
    "dutch-long-table.csv": "Molenbrug",
    "title-with-dated-gauge-zero.csv": "299001",
}
QUALITIES = {
    "aquarius-export.csv": "Approved;50",
    "aquarius-portal.csv": "600",
    "hydstra.csv": "9",
    "usgs-iv.json": "P",
    "waterml-no-declaration.xml": "P",
    "unit-mnap.txt": "40",
}


def options_of(name):
    words = shlex.split(ROWS[name]["options"])
    return {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


@pytest.mark.parametrize("name", ROWS)
def test_a_case(name):
    case, options = ROWS[name], options_of(name)
    if name in REFUSED:
        assert "refused" in case["must be"]
        words, advised = REFUSED[name]
        with pytest.raises(sf.DataError, match=words):
            sf.read_stage(CASES / name, **options)
        if advised is None:
            return
        options |= advised
    with (
        pytest.warns(UserWarning, match=WARNED[name])
        if WARNED.get(name)
        else warnings.catch_warnings(action="error")
    ):
        table = sf.read_stage(CASES / name, **options)
    assert table.height == int(case["rows"])
    for end, at in (("first", 0), ("last", -1)):
        stage = case[f"{end} stage"]
        assert table["time"][at] == dt.datetime.fromisoformat(case[f"{end} time"])
        assert table["stage"][at] == (None if stage == "missing" else pytest.approx(float(stage), abs=1e-9))
    assert table["time"].diff().drop_nulls().n_unique() == 1
    if name in STATIONS:
        assert table["station"].unique().to_list() == [STATIONS[name]]
    if name in QUALITIES:
        assert table["quality"][0] == QUALITIES[name]
