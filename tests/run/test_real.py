"""Agencies' stage, against the discharge that the agencies published for it."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from harness import baselines
from tests.project import station

CUBIC_FOOT = 0.3048**3


def three_figures(values):
    return [float(f"{value:.3g}") for value in values]


def run(project, real, register):
    project.pipeline.write_text(
        f'stations = "{register}"\noutput = "results"\n[archive]\npath = "{real}/archive"'
    )
    return project.run()


def beside_published(project, real, name):
    published = pl.read_parquet(real / f"published/{name}.parquet").rename({"discharge": "published"})
    return project.table(station=name).join(published, on="time", validate="1:1")


def test_the_environment_agency(project, real):
    assert run(project, real, real / "stations.toml").unregistered == ["01047200"]
    calder, don = (beside_published(project, real, name) for name in ("F1204", "F0605"))
    assert (calder.height, don.height) == (14_496, 17_568)
    for flow in (calder, don):
        assert flow["discharge"].is_null().equals(flow["published"].is_null())
    for flow in (
        calder.drop_nulls("published"),
        don.drop_nulls("published").filter(pl.col("quality") == "G"),
    ):
        assert three_figures(flow["discharge"]) == flow["published"].to_list()

    # The agency rated its edited stages before it rounded them to the millimetre.
    edited = don.drop_nulls("published").filter(pl.col("quality") != "G")
    rating = sf.RatingPower(segments=sf.explain(real / "stations.toml", "F0605", 1).control["segments"])
    low, high = (three_figures(rating.flow(edited["stage"] + error).discharge) for error in (-0.0005, 0.0005))
    assert edited.height and edited["published"].is_between(pl.Series(low), pl.Series(high)).all()


def test_usgs_flows_and_daily_means(project, real):
    run(project, real, real / "stations-usgs.toml")
    flow = beside_published(project, real, "01047200").filter(pl.col("flags") & sf.Flag.NO_CONTROL.value == 0)
    assert flow.height == 894
    assert three_figures(flow["discharge"] / CUBIC_FOOT) == three_figures(flow["published"] / CUBIC_FOOT)
    published = pl.read_csv(real / "published/01047200-daily.csv", try_parse_dates=True)
    daily = project.table("daily").join(published, on="date")
    assert daily["date"].min() == dt.date(2015, 10, 7) and daily.height == 9
    assert three_figures(daily["mean"] / CUBIC_FOOT) == daily["mean_cfs"].to_list()


def test_a_real_flood_over_a_crump_weir(project, real):
    project.register(
        station("F1204", '[[station.control]]\nmethod = "crump"\nwidth = 10\nheight = 1.5\nzero = 0.5')
    )
    run(project, real, "stations.toml")
    flow = project.table().drop_nulls("stage")
    discharge, uncertainty, flags = baselines.crump(flow["stage"].to_numpy() - 0.5, 10, 1.5, 1e-14)
    np.testing.assert_allclose(flow["discharge"], discharge, rtol=1e-9)
    assert flow["uncertainty"].to_list() == pytest.approx(uncertainty, rel=1e-6)
    assert (flow["flags"].to_numpy() == flags).all() and flags.any()
