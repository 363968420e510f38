"""Results that the register or the archive has left behind."""

import polars as pl
import pytest

import stageflow as sf
from tests.project import IDENTITY, readings, station


@pytest.mark.parametrize("approved", [False, True])
def test_a_station_that_has_left_the_register(project, approved):
    project.register(station("007", IDENTITY), station("008", IDENTITY))
    for name in ("007", "008"):
        project.store(readings("2021-03-01", [2.0] * 49, 60), f"station={name}/a.parquet")
    project.run()
    if approved:
        sf.approve(project.pipeline, station="007", until="2021-03-02", by="Team")
    project.register(station("008", IDENTITY))
    file = project.folder / "daily.csv"
    with pytest.warns(UserWarning, match=r"007 may be out of date \(it is not in the register\); no run"):
        sf.export(project.pipeline, "daily", station="007", output=file)
    assert pl.read_csv(file).select("station", "mean").row(0) == (7, 2.0)
    with pytest.raises(sf.ConfigError, match="there is no station '009'"):
        sf.export(project.pipeline, "daily", station=["007", "009"], output=file)
