"""The yearbook's figures. Discharge equals stage, so each expected value is a sum done by hand."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl

import stageflow as sf
from tests.project import IDENTITY
from tests.report.reading import part, rows_of, text_of

FORMAT_1 = Path(__file__).parents[1] / "package/format-1"


def test_each_day_and_month_is_in_its_place(network):
    """Discharge is 1 plus a tenth of the days since 2020 began, so a mean is the value at its middle."""
    network.add("1", 1 + np.arange(366 * 24 + 1) / 240, control=IDENTITY, year_start_month=1, area_km2=1000)
    network.publish()
    page = network.sheet("1", 2020)
    days = rows_of(page, "days")
    assert days["Day"][:2] == ["Jan", "Feb"]
    assert days["1"][:3] == ["1.05", "4.15", "7.05"]
    assert [days[day][1] for day in ("28", "29", "30", "31")] == ["6.85", "6.95", "", ""]
    assert days["Mean"][:2] == ["2.55", "5.55"]
    assert days["Volume"][0] == "6.83"  # 2.55 m3/s for 31 days, in million m3
    year = text_of(part(page, "year"))
    assert "Mean19.3 m³/s" in year and "Runoff610 mm" in year
    assert "Lowest day1.05 m³/s on 2020-01-01" in year
    assert "<figcaption>40<br>" in page  # the top of the sketch, over a highest day of 37.55
    assert text_of(part(page, "status")) == "Provisional"
    assert rows_of(network.page("1"), "monthly-figures")["2020"][:2] == ["2.55", "5.55"]


def test_a_water_year_runs_on_the_stations_own_clock(network):
    stage = np.full(24 * 5, 1.0)
    stage[24 * 2 + 2] = 25.0  # 02:00 UTC on 3 January, which is 21:00 on the 2nd there
    network.add("1", stage, control=IDENTITY, utc_offset="-05:00", day_start="09:00")
    network.publish()
    page = network.sheet("1", 2019)
    days = rows_of(page, "days")
    assert days["Day"][0] == "Oct" and [days[day][3] for day in "123"] == ["1.00", "2.00", "1.00"]
    assert days["1"][0] == "-"
    assert "at 2020-01-02 21:00" in text_of(part(page, "year"))
    assert "Days start at 09:00, and times are in UTC-05:00" in text_of(page)


def test_results_of_format_1_get_a_report(tmp_path):
    folder = Path(shutil.copytree(FORMAT_1, tmp_path / "old"))
    report = sf.report(folder / "pipeline.toml")
    assert (report.stations, report.failed) == (2, [])
    stored = pl.read_parquet(folder / "results/daily/007/daily.parquet").drop_nulls("mean")
    day = stored.row(0, named=True)
    page = min((folder / "results/report/yearbook/007").iterdir())
    shown = rows_of(page.read_text(encoding="utf-8"), "days")
    cell = shown[str(day["date"].day)][shown["Day"].index(f"{day['date']:%b}")]
    assert float(cell.rstrip("ei+?ux")) == float(f"{day['mean']:.3g}")
    assert pl.read_csv(folder / "results/report/daily/007.csv")["mean (m3/s)"].count() == stored.height
