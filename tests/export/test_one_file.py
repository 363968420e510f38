"""The one-weir job: a file or a data frame to daily values and a plot. Discharge equals stage."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow._register.load import load_station
from stageflow._report.flow_picture import hydrograph
from tests.project import IDENTITY, readings, station

STAGE = (1 + np.arange(49) / 24).tolist()  # rises by 1 a day


@pytest.fixture
def logger(project):
    project.register(station("007", IDENTITY.replace("{ ", "{ up_to = 50, "), 'name = "$\\\\frac{a$ weir"'))
    readings("2021-03-01", STAGE, 60).rename({"stage": "stage (m)"}).write_csv(project.folder / "logger.csv")
    return project.folder / "logger.csv"


FRAMES = {
    "polars": lambda frame: frame,
    "lazy": pl.DataFrame.lazy,
    "arrow": pl.DataFrame.to_arrow,
    "pandas": pl.DataFrame.to_pandas,
    "indexed": lambda frame: frame.to_pandas().set_index("time").tz_convert("Australia/Sydney"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_go_where_files_do(project, logger, kind):
    frame = FRAMES[kind](sf.read_stage(logger))
    assert sf.flow(frame, project.stations, "007", units="m")["discharge"].to_list() == pytest.approx(STAGE)
    assert sf.ingest(frame, project.archive, station="007").added == 49
    assert sf.ingest([logger, frame], project.archive, station="007").unchanged == 49


def test_a_station_in_feet_does_not_take_read_stages_metres_for_feet(project, logger):
    project.register(station("007", IDENTITY.replace("{ ", "{ up_to = 50, "), 'units = "ft"'))
    with pytest.warns(UserWarning, match="read in metres"):
        records = sf.flow(sf.read_stage(logger), project.stations, "007")
    assert records["stage"].to_list() == pytest.approx(STAGE)


def test_what_is_neither_a_file_nor_a_frame(project):
    for wrong in (7, None, [7]):
        with pytest.raises(sf.ConfigError):
            sf.ingest(wrong, project.archive)
    with pytest.raises(sf.DataError, match="data frame"):
        sf.flow(pd.DataFrame({"a": [1]}), project.stations, "007")


def test_daily_values_are_those_of_a_run(project, logger):
    days = sf.flow(logger, project.stations, "007", daily=True, output=project.folder / "days.xlsx")
    assert days["mean"].to_list() == pytest.approx([1.5, 2.5, None])
    assert openpyxl.load_workbook(project.folder / "days.xlsx")["daily"]["C2"].value == pytest.approx(1.5)
    sf.ingest(logger, project.archive, station="007")
    assert_frame_equal(days, project.computed("daily"))


def test_one_command_gives_days_and_a_plot(project, logger, cli):
    plot = project.folder / "plots" / "week.png"
    done = cli("flow", logger, "--stations", project.stations, "--station", "007", "--daily", "--plot", plot)
    assert done.stdout.startswith("station,date,mean,")
    assert plot.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sf.ConfigError, match=r"\.png, \.svg, \.pdf"):
        sf.flow(logger, project.stations, "007", plot=project.folder / "week.doc")


def test_a_long_plot_keeps_its_peak_and_its_gap(project, logger):
    stage = np.ones(100_000)
    stage[54_321], stage[777] = 9, 5000
    frame = readings("2021-03-01", stage).filter(~pl.int_range(pl.len()).is_between(70_000, 70_030))
    with pytest.warns(UserWarning, match="cannot be real"):
        records = sf.flow(frame, project.stations, "007", units="m")
    flows, levels, strips = hydrograph(load_station(project.stations, "007"), records).axes
    drawn = flows.lines[0].get_ydata()
    assert (np.nanmax(drawn), np.isnan(drawn[:-1]).sum()) == (pytest.approx(9), 2)
    assert drawn.size < 10_000 and np.nanmax(levels.lines[0].get_ydata()) == 9
    assert [label.get_text() for label in strips.get_yticklabels()] == ["implausible"]


def test_flow_passes_on_what_check_knows(project, logger):
    """10 h^2 gives 40 at 2 m, where 7 h^2 takes over with 28."""
    laws = "{up_to=2, coefficient=10, offset=0, exponent=2}, {up_to=9, coefficient=7, offset=0, exponent=2}"
    project.register(station("007", f'[[station.control]]\nmethod = "rating_power"\nsegments = [{laws}]'))
    with pytest.warns(UserWarning, match=r"30(\.0)? ?%.* 2 m"):
        sf.flow(logger, project.stations, "007")


@pytest.mark.parametrize("pattern", ["", "/**/*"])
def test_ingest_passes_over_unfinished_work(project, logger, pattern):
    folder = project.folder / "_delivery"
    for name in ("a.csv", "_b.csv", "_SUCCESS", "_committed_1", "_staging/c.csv", "2021/_temporary/0/d.csv"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(logger.read_text() if name.endswith(("a.csv", "b.csv")) else "half")
    summary = sf.ingest(f"{folder}{pattern}", project.archive, station="007")
    assert (summary.files, summary.failed) == (2, [])
    (folder / "_delta_log").mkdir()
    (folder / "_delta_log" / "0.json").write_text("{}")
    with pytest.raises(sf.ConfigError, match="Delta table"):
        sf.ingest(f"{folder}{pattern}", project.archive, station="007")


def test_a_plot_across_two_months_names_both(project, logger):
    records = sf.flow(readings("2024-03-28", [1.0] * 200, 60), project.stations, "007", units="m")
    figure = hydrograph(load_station(project.stations, "007"), records)
    figure.draw_without_rendering()
    assert {"29 Mar", "01 Apr"} <= {label.get_text() for label in figure.axes[-1].get_xticklabels()}
    assert figure.axes[-1].get_xlabel() == "Time (UTC), 2024-03-28 to 2024-04-05"
