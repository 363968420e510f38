"""What cannot be read without guessing is refused, and what is left out is located. Files are synthetic."""

import zipfile

import pytest

import stageflow as sf
from stageflow._tables import size_limits

Z, LATER = "2021-03-04T00:15:00Z", "2021-03-04T00:30:00Z"
UTC, METRES = {"timezone": "UTC"}, {"units": "m"}
LONDON = {"timezone": "Europe/London"}


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("time,stage (m)\n03/04/2021 01:00,1\n04/04/2021 01:00,1\n", UTC, "line 2.*ambiguous.*--date-order"),
        ("time,stage (m)\n13/04/2021 01:00,1\n04/14/2021 01:00,1\n", UTC, "mixes date orders"),
        ("time,stage (m)\n13/04/2021 01:00,1\n", {**UTC, "date_order": "mdy"}, "does not fit"),
        ("time,stage (m)\n2021-03-04 01:00,1\n", {}, "no time zone.*--timezone"),
        ("time,stage (m)\n2021-03-04 01:00 CST,1\n", {}, "--timezone"),
        ("time,stage (m)\n2021-03-28 00:30,1\n2021-03-28 01:00,2\n", LONDON, "line 3.*does not exist"),
        ("time,stage (m)\n2021-10-31 01:30,1\n", LONDON, "occurs twice"),
        ("date,time,stage (m)\n2021-03-04,0.25,1\n2021-03-04,0.5,2\n", UTC, "time cannot be read"),
        ("date,time,stage (m)\n2021-03-04,полдень,1\n", UTC, "time cannot be read"),
        ("date,stage (m)\n2021-03-04,1\n2021-03-04,2\n", UTC, "no time of day"),
        (f"time,stage\n{Z},1\n", {}, "--units"),
        (f"time,level (m),stage (m)\n{Z},1,2\n", {}, "could each be the stage.*--stage-column"),
        (f"time,level (kPa)\n{Z},1\n", {**METRES, "stage_column": "level"}, "pressure"),
        (f"time,stage,unit\n{Z},1,psi\n", METRES, "pressure"),
        (f"time,Q (m3/s)\n{Z},1\n", METRES, "discharge"),
        (f"Discharge at Millbridge\ntime,value\n{Z},1\n", METRES, "known to be a stage"),
        (f"time,stage\n{Z},1.5 ft\n", METRES, "not a number"),
        (f"time;stage (mm)\n{Z};1,250\n", {}, "--decimal"),
        (f"time,stage (m),quality\n{Z},1,5\n{LATER},1,6,G\n{LATER},1,7,G\n", {}, "line 3.*more cells"),
        (f"id,time,stage (m)\nA,{Z},1\nB,{Z},2\nA,{LATER},1\nB,{LATER},2\n", {}, "'id' splits the rows"),
        (f"time,stage (m)\n{Z},1\ntime,stage (ft)\n{LATER},1\n", {}, "line 3.*second table"),
        (f"station,time,stage (m)\n007,{Z},1\n7,{Z},2\n", {"station": "012"}, "one of 007, 7"),
        (f"{Z},1.5\n", METRES, "no headings"),
        ("", {}, "empty"),
        ("time,stage (m)\n", {}, "no readings"),
        (b"PAR1xx", {}, "damaged"),
        (b"PK\x03\x04xx", {}, "damaged"),
        (b"\x1f\x8bxx", {}, "whole"),
        (b"<html>", {}, "web page"),
        pytest.param("time,stage (m)\n" + "1" * 2**21, {}, "line 2.*limit", id="long line"),
        pytest.param("time,stage (m)" + ",x" * 2000 + "\n", {}, "columns.*limit", id="many columns"),
    ],
)
def test_the_message_names_the_file_and_the_cause(saved, content, options, words):
    with pytest.raises(sf.DataError, match=rf"file0\.csv.*{words}"):
        sf.read_stage(saved(content), **options)


def test_a_workbook_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "WORKBOOK_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as package:
        package.writestr("xl/workbook.xml", bytes(2 << 20))
    with pytest.raises(sf.DataError, match="unpacks to 2 MiB"):
        sf.read_stage(tmp_path / "big.xlsx")


def test_unreadable_rows_are_counted_and_located(saved, tmp_path):
    lines = [
        "time,stage (m)",
        f"{Z},1",
        "",
        "2021-02-30T00:00Z,2",
        "########,2",
        "# a remark",
        f"{LATER},1.2.3",
    ]
    summary = sf.ingest(saved("\n".join(lines)), tmp_path / "archive", station="007")
    assert (summary.added, summary.unreadable) == (2, 3)
    assert "lines 4, 5" in summary.warnings[0]
    assert "line 7 ('1.2.3')" in summary.warnings[1]


def test_the_files_own_unit_wins_with_a_warning(saved):
    with pytest.warns(UserWarning, match="read in ft, as the file states"):
        assert sf.read_stage(saved(f"time,stage (ft)\n{Z},10\n"), units="m")["stage"][0] == 3.048


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"timzone": "UTC"}, "did you mean 'timezone'"),
        ({"timezone": "Mars"}, "Mars"),
        ({"station": 7}, "quotes"),
    ],
)
def test_bad_options(saved, options, words):
    with pytest.raises(sf.ConfigError, match=words):
        sf.read_stage(saved(""), **options)
