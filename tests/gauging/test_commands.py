"""`stageflow gauge` and `stageflow fit`, as a user runs them."""

import io
import tomllib

import numpy as np
import polars as pl
import pytest
from pytest import approx
from typer.testing import CliRunner

import stageflow as sf
from stageflow._cli.app import application
from tests.gauging.tables import uniform

PROMISED = (
    "gauging,station,time,stage,method,discharge,area,width,mean_velocity,verticals,"
    "uncertainty_iso,uncertainty_ive,uncertainty_bed_slope,reported_discharge,warnings"
)


def _run(*arguments):
    return CliRunner().invoke(application([]), list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def survey(tmp_path):
    """Synthetic: twelve gaugings at each of two stations, where Q = 20 stage^1.5 and twice that."""
    tables = [
        uniform(20, depth=stage, velocity=scale * stage**0.5).with_columns(
            gauging=pl.lit(f"g{number}"), station=pl.lit(station), stage=stage
        )
        for station, scale in (("007", 1), ("012", 2))
        for number, stage in enumerate(np.linspace(0.3, 2.5, 12).tolist())
    ]
    pl.concat(tables).write_csv(path := tmp_path / "survey.csv")
    return path


def test_one_bad_gauging_exits_1_and_prints_the_rest(cli, survey):
    with survey.open("a") as file:
        file.write("0,-1,,,bad,007,1\n")
    done = cli("gauge", survey)
    assert done.returncode == 1
    assert done.stdout.startswith(PROMISED)
    assert len(done.stdout.splitlines()) == 25
    assert f"{survey}, station 007, gauging bad, row 530: depth is -1.0" in done.stderr


def test_gauge_piped_to_fit(cli, survey):
    done = cli("fit", "/dev/stdin", "--station", "012", input=_run("gauge", survey).stdout)
    (control,) = tomllib.loads(f"[[station]]\n{done.stdout}")["station"][0]["control"]
    (segment,) = control["segments"]
    assert segment == approx({"up_to": 2.5, "coefficient": 40, "offset": 0, "exponent": 1.5}, abs=1e-3)
    assert "12 gaugings, weighted by their uncertainty" in done.stderr


def test_fit_asks_which_station_and_writes_its_extras(survey, tmp_path):
    _run("gauge", survey, "--output", results := tmp_path / "results.csv")
    with pytest.raises(sf.ConfigError, match=r"several stations \(007, 012\)"):
        _run("fit", results)
    _run("fit", results, "--station", "007", "--residuals", tmp_path / "r.csv", "--plot", tmp_path / "r.svg")
    assert pl.read_csv(tmp_path / "r.csv")["residual"].to_list() == approx([0] * 12, abs=1e-4)
    assert "<svg" in (tmp_path / "r.svg").read_text()
    in_feet = sf.fit(results, station="007", units="ft")
    assert in_feet.control.flow(1.0).discharge == approx(20, rel=1e-4)


@pytest.mark.slow
def test_verticals_components_and_plots(survey, tmp_path):
    arguments = [
        "--gauging",
        "g11",
        "--components",
        "--verticals",
        tmp_path / "v.csv",
        "--plot",
        tmp_path / "plots",
    ]
    printed = pl.read_csv(io.StringIO(_run("gauge", survey, *arguments).stdout))
    assert printed["iso_verticals"].to_list() == [5.0, 5.0]  # Table D.6
    assert pl.read_csv(tmp_path / "v.csv")["share"].to_list() == approx([0, *[5] * 20, 0] * 2)
    assert sorted(path.name for path in (tmp_path / "plots").iterdir()) == ["007_g11.png", "012_g11.png"]


def test_ids_stay_text_in_spreadsheets_paths_and_plots(tmp_path):
    name = r"=../$\frac$"
    uniform(3).with_columns(gauging=pl.lit(name)).write_csv(path := tmp_path / "a.csv")
    done = _run("gauge", path, "--plot", tmp_path / "plots")
    assert done.stdout.splitlines()[1].startswith(f"'{name},")
    assert [found.parent.name for found in tmp_path.rglob("*.png")] == ["plots"]
    assert name in sf.plot_gauging(path).get_suptitle()


@pytest.mark.parametrize("option", ["--output", "--verticals"])
def test_an_input_is_never_overwritten(survey, option):
    before = survey.read_bytes()
    with pytest.raises(sf.ConfigError, match="one of the files to read"):
        _run("gauge", survey.parent, option, survey)
    assert survey.read_bytes() == before
