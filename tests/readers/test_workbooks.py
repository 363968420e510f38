"""Synthetic workbooks, written by other libraries than the one that reads them."""

import datetime as dt
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import stageflow as sf
from tests.workbooks import workbook

TIMES = [dt.datetime(2021, 6, 14, 23, 30, tzinfo=dt.UTC) + dt.timedelta(minutes=30 * n) for n in range(3)]
EXPECTED = list(zip(TIMES, [0.412, 0.418, 0.431], strict=True))


def test_the_old_binary_format():
    assert sf.read_stage(Path(__file__).parent / "cases" / "old-workbook.xls").rows() == EXPECTED


def test_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="{0}" office:{1}value="{2}"/>'.format
    rows = [cell("string", "string-", "time") + cell("string", "string-", "stage (m)")]
    rows += [cell("date", "date-", f"{time:%FT%T}") + cell("float", "", stage) for time, stage in EXPECTED]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        package.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="a">{body}</table:table></office:spreadsheet>',
        )
    assert sf.read_stage(tmp_path / "a.ods", timezone="UTC").rows() == EXPECTED


def test_cells_are_read_as_they_are_shown(tmp_path):
    time = dt.datetime(2021, 6, 14)
    rows = [
        [],
        [None, "station", "time", "stage (m)"],
        [None, 7, time, 1],
        [None, 7, time.replace(hour=1), "#N/A"],
    ]
    book = workbook(tmp_path / "a.xlsx", levels=rows)
    book["levels"]["B3"].number_format = book["levels"]["B4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    table = sf.read_stage(tmp_path / "a.xlsx", timezone="UTC", stage_column=4)
    assert table.drop("time").rows() == [("007", 1.0, None), ("007", None, "#N/A")]


@pytest.mark.parametrize("sheet", ["Mill", "mill", 3])
def test_one_sheet_of_several(tmp_path, sheet):
    readings = [[time.replace(tzinfo=None), stage] for time, stage in EXPECTED]
    other = [["time", "stage (m)"], *([time, 9] for time, _ in readings)]
    workbook(tmp_path / "a.xlsx", Notes=[["Gauge zero", 1.5, 2]], Ford=other, Mill=[other[0], *readings])
    with pytest.raises(sf.DataError, match=r"sheet 'Mill' covers the same time as 'Ford'.*--sheet"):
        sf.read_stage(tmp_path / "a.xlsx", timezone="UTC")
    assert sf.read_stage(tmp_path / "a.xlsx", timezone="UTC", sheet=sheet).rows() == EXPECTED


def test_a_sheet_without_headings_and_a_sheet_that_is_not_there(tmp_path):
    rows = [[stage, time.date(), time.time()] for time, stage in EXPECTED]
    workbook(tmp_path / "a.xlsx", Ford=[[1, 2, 3], *rows])
    options = {"timezone": "UTC", "units": "m", "skip_rows": 1, "time_column": [2, 3], "stage_column": 1}
    assert sf.read_stage(tmp_path / "a.xlsx", **options).rows() == EXPECTED
    with pytest.raises(sf.DataError, match=r"no sheet 'Mill'.*'Ford'"):
        sf.read_stage(tmp_path / "a.xlsx", sheet="Mill")


@pytest.mark.parametrize(("epoch", "new_year"), [(CALENDAR_WINDOWS_1900, 45292), (CALENDAR_MAC_1904, 43830)])
def test_the_end_of_a_day_in_either_calendar(tmp_path, epoch, new_year):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["date", "time", "stage (m)"])
    for row, (day, hour) in enumerate([(0, 23), (0, 24), (1, 1)], 2):
        book.active.append([new_year + day, hour / 24, 1.5])
        book.active.cell(row, 1).number_format, book.active.cell(row, 2).number_format = "yyyy-mm-dd", "hh:mm"
    book.save(tmp_path / "book.xlsx")
    times = sf.read_stage(tmp_path / "book.xlsx", timezone="UTC")["time"].dt.strftime("%F %R")
    assert times.to_list() == ["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 01:00"]
