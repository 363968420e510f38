"""Exports of an approved period have its settings and its approver's name, whatever the register now says."""

import json
import re

import numpy as np
import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
import xarray as xr

import stageflow as sf
from tests.project import Project, readings, station, utc

pytestmark = pytest.mark.filterwarnings("ignore:.*(keep the settings|out of date)")
STAGE = np.where(
    np.isin(np.arange(24 * 90), [24 * 10 + 17, 24 * 18 + 17]), 1.5, 0.3 + 0.01 * np.sin(np.arange(24 * 90))
)
APPROVED = {"until": "2022-02-10"}
UNCHANGED = {"peaks": {"threshold": 5}, "flow": {"step": "1d"}, "daily": {}, "duration": {}, "statistics": {}}


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """Approved by two teams in turn, and then given another water day and area. Also its earlier exports.

    Its two floods are eight days apart: independent at 5 km2 (5.7 days), but not at 500 km2 (10.3 days).
    """
    project = Project(tmp_path_factory.mktemp("approved"))
    project.register(station("007", settings="area_km2 = 5"))
    project.store(readings("2022-01-01T10:00", STAGE, 60))
    project.run()
    sf.approve(project.pipeline, until="2022-01-15", by="=North team")
    sf.approve(project.pipeline, until="2022-02-10", by="Équipe <sud>")
    before = {table: project.exported(table, **options, **APPROVED) for table, options in UNCHANGED.items()}
    project.register(station("007", settings='area_km2 = 500\nday_start = "09:00"'))
    assert sf.run(project.pipeline).failed[0]["approved"]
    return project, before


@pytest.fixture
def export(changed, tmp_path):
    def write(table, ending, **options):
        sf.export(changed[0].pipeline, table, output=tmp_path / f"out.{ending}", **options)
        return tmp_path / f"out.{ending}"

    return write


@pytest.mark.parametrize("table", UNCHANGED)
def test_the_approved_rows_of_every_table_stay_as_they_were(changed, table):
    project, before = changed
    with pytest.warns(UserWarning, match="keep the settings that they were approved under"):
        assert project.exported(table, **UNCHANGED[table], **APPROVED).equals(before[table])
    assert before["peaks"].height == 3  # the annual maximum too


def test_each_day_is_stamped_with_its_own_start(export):
    times = re.findall(r"<wml2:time>(2022-02-(?:09|10).*?)<", export("daily", "xml").read_text())
    assert times == ["2022-02-09T00:00:00Z", "2022-02-10T09:00:00Z"]
    with xr.open_dataset(export("monthly", "nc")) as file:
        assert [str(time)[:13] for time in file["time"].values[:3]] == [
            "2022-01-01T00",
            "2022-02-01T09",
            "2022-03-01T09",
        ]
    steps = pl.read_parquet(export("flow", "parquet", step="1d", start="2022-02-09", until="2022-02-11"))
    assert steps.select("time", "approved").rows() == [
        (utc("2022-02-09"), True),
        (utc("2022-02-10T09:00"), False),
    ]


@pytest.mark.parametrize(
    ("period", "area", "start"), [(APPROVED, 5, "00:00+00:00"), ({}, 500, "09:00+00:00")]
)
def test_each_format_names_the_approvers_and_their_settings(export, period, area, start):
    about = json.loads(pq.read_schema(export("daily", "parquet", **period)).metadata[b"stageflow_export"])
    about = about["stations"]["007"]
    assert (about["area_km2"], about["day_start"]) == (area, start)
    first, second = about["approvals"].split("; ")
    assert first.startswith("2022-01-01T10:00:00Z until 2022-01-15T00:00:00Z: approved by =North team on 20")
    assert "by Équipe <sud>" in second and second.endswith(
        "from 00:00+00:00, an area of 5 km2 and years from October"
    )
    sheet = dict(
        zip(*openpyxl.load_workbook(export("daily", "xlsx", **period))["stations"].values, strict=True)
    )
    assert (sheet["approvals"], sheet["area_km2"]) == (about["approvals"], area)
    with xr.open_dataset(export("daily", "nc", **period)) as file:
        assert (file["approvals"].item(), file["area_km2"].item()) == (about["approvals"], area)
    assert "by Équipe &lt;sud&gt;" in export("daily", "xml", **period).read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "options", "names"),
    [
        ("flow", {}, ["'=North team", "Équipe <sud>", None]),
        ("flow", {"step": "6h"}, ["'=North team", "Équipe <sud>", None]),
        ("daily", {"start": "2022-01-15"}, ["Équipe <sud>", None]),
        ("monthly", {"start": "2022-01-01"}, ["'=North team; Équipe <sud>", None]),
        ("peaks", {"threshold": 5}, [None, "'=North team", "Équipe <sud>"]),
        ("duration", APPROVED, ["'=North team; Équipe <sud>"]),
        ("statistics", {"until": "2022-01-10", "units": "us", "figures": 3}, ["'=North team"]),
    ],
)
def test_csv_names_the_approver_of_each_row(export, table, options, names):
    rows = pl.read_csv(export(table, "csv", **options), infer_schema_length=None)
    assert rows.columns[-2:] == ["approved_by", "approved"]
    assert rows["approved_by"].unique(maintain_order=True).to_list() == names
    assert rows["approved_by"].is_not_null().equals(rows["approved"], check_names=False)


def test_days_keep_the_start_that_they_were_computed_with_until_the_next_run(project, tmp_path):
    project.store(readings("2022-01-01", [0.5] * 25, 60))
    project.run()
    project.register(station("007", settings='day_start = "09:00"'))
    sf.export(project.pipeline, "daily", output=tmp_path / "out.xml")
    assert "<wml2:time>2022-01-01T00:00:00Z<" in (tmp_path / "out.xml").read_text()


def test_records_from_before_an_approval_are_provisional_in_every_table(project):
    project.store(readings("2022-01-03T00:15", [0.5] * 200))
    project.run()
    sf.approve(project.pipeline, until="2022-01-05", by="Team")
    assert project.exported("flow", step="1d")["approved"].to_list() == [True, True, False]
    project.store(readings("2022-01-01", [0.5, 0.9, 0.5], 60), "station=007/b.parquet")
    project.run()
    assert project.exported("daily")["approved"].to_list() == [False, False, True, True, False]
    assert project.exported("flow", step="1d")["approved"].to_list()[:2] == [False, False]
    assert not project.exported("peaks", threshold=5).filter(kind="threshold")["approved"][0]
    assert not project.exported("statistics", until="2022-01-05")["approved"].item()
