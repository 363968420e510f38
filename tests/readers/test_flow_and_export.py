"""`flow` and `export` on a synthetic station rated as Q = 2 h^2, which gives the expected values."""

import csv
import datetime as dt
import io

import polars as pl
import pytest

import stageflow as sf

REGISTER = """
[[station]]
id = "007"
units = "ft"
day_start = "09:00"
area_km2 = 100.0
min_coverage = 0.001
[[station.control]]
method = "rating_power"
segments = [{ up_to = 20.0, coefficient = 2.0, offset = 0.0, exponent = 2.0 }]

[[station]]
id = "=Río/2"
[[station.control]]
method = "crump"
width = 5.0
height = 0.6
second_gauge = "tailwater"
"""
CUSEC = 0.028316846592  # m3/s, exactly


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four days at 3 ft, which is 18 ft3/s."""
    folder = tmp_path_factory.mktemp("export")
    (folder / "stations.toml").write_text(REGISTER, encoding="utf-8")
    (folder / "p.toml").write_text(
        'stations = "stations.toml"\noutput = "results"\n[archive]\npath = "archive"\n'
    )
    times = [dt.datetime(2021, 3, 1, 9) + dt.timedelta(hours=hour) for hour in range(97)]
    lines = [f"007,{time}Z,3,G" for time in times] + ["=Río/2,2021-03-01 09:00Z,Ice,@SUM(A1)"]
    (folder / "in.csv").write_text("\n".join(["station,time,stage (ft),quality", *lines]), encoding="utf-8")
    sf.ingest(folder / "in.csv", folder / "archive")
    return folder


@pytest.fixture(scope="module")
def pipeline(folder):
    sf.run(folder / "p.toml")
    return folder / "p.toml"


@pytest.fixture
def exported(pipeline, tmp_path):
    def export(table, **options):
        count = sf.export(pipeline, table, output=tmp_path / "out.csv", **options)
        rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
        assert count == len(rows)
        return rows

    return export


def test_flow_takes_the_stations_unit_and_says_so(cli, folder, saved):
    file = saved("time,stage\n2021-03-01T10:00Z,---\n2021-03-01T09:00Z,3\n")
    done = cli("flow", file, "--stations", folder / "stations.toml", "--station", "007")
    first, second = csv.DictReader(io.StringIO(done.stdout))
    assert list(first) == ["station", "time", "stage", "discharge", "uncertainty", "flags", "quality"]
    assert (done.returncode, first["station"], first["time"]) == (0, "007", "2021-03-01T09:00:00Z")
    assert float(first["discharge"]) == pytest.approx(18 * CUSEC)
    assert (second["discharge"], second["flags"], second["quality"]) == ("", "MISSING", "---")
    assert "station's units, ft" in done.stderr


def test_flow_never_writes_over_its_input(cli, folder, saved):
    file = saved(content := "time,stage\n2021-03-01T09:00Z,3\n")
    done = cli("flow", file, "--stations", folder / "stations.toml", "--station", "007", "--output", file)
    assert (done.returncode, file.read_text()) == (2, content)


def test_flow_brings_a_second_gauge_to_the_stages_times(folder, saved):
    rows = ["08:50Z,tailwater,0.40", "09:00Z,stage,0.5", "09:10Z,tailwater,0.48"]
    file = saved("time,parameter,value\n" + "".join(f"2021-03-01T{row}\n" for row in rows))
    with pytest.warns(UserWarning, match="drowned flow is unconfirmed"):
        table = sf.flow(file, folder / "stations.toml", "=Río/2", units="m")
    midway = sf.Crump(width=5.0, height=0.6).flow([0.5], tailwater=[0.44])
    assert table["discharge"].to_list() == pytest.approx(midway.discharge.tolist())
    assert table["flags"][0] & sf.Flag.DROWNED


def test_flow_is_what_a_run_gives(pipeline, folder):
    alone = sf.flow(folder / "in.csv", folder / "stations.toml", "007")
    run = sf.scan(folder / "results", "flow").filter(pl.col("station") == "007").collect()
    assert alone.rows() == run.rows()


def test_units(exported):
    assert float(exported("flow", station="007")[0]["discharge"]) == pytest.approx(18 * CUSEC)
    record, day, year = (
        exported(table, station="007", units="us")[0] for table in ("flow", "daily", "annual")
    )
    assert (record["stage"], record["discharge"]) == ("3.0", "18.0")
    assert (float(day["mean"]), float(day["volume"])) == pytest.approx((18, 18 * 86_400))
    assert float(year["runoff_in"]) == pytest.approx(18 * CUSEC * 4 * 86_400 / 1e8 / 0.0254)


def test_text_that_looks_like_a_formula_stays_text(exported):
    (row,) = exported("flow", station=["=Río/2"])
    assert (row["station"], row["quality"]) == ("'=Río/2", "'@SUM(A1);Ice")


def test_from_is_included_and_until_is_not(exported):
    records = exported("flow", start="2021-03-02", until="2021-03-02T03:00+01:00")
    assert [row["time"] for row in records] == ["2021-03-02T00:00:00Z", "2021-03-02T01:00:00Z"]
    for start, until in [("2021-03-02", "2021-03-04"), ("2021-03-02T09:00Z", "2021-03-04T09:00Z")]:
        assert [row["date"] for row in exported("daily", start=start, until=until)] == [
            "2021-03-02",
            "2021-03-03",
        ]


def test_no_rows_still_gives_the_headings(cli, pipeline):
    done = cli("export", pipeline, "--table", "balance")
    assert (done.returncode, done.stdout) == (0, "station,date,inflow,outflow,gain,gain_uncertainty\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"table": "dayly"}, "daily"),
        ({"station": "7"}, "007"),
        ({"units": "metric"}, "si or us"),
        ({"start": "2021-03-02T09:00"}, "--from.*no time zone"),
        ({"start": "2021-03-02", "until": "2021-03-02"}, "not before"),
    ],
)
def test_bad_requests(pipeline, options, words):
    with pytest.raises(sf.ConfigError, match=words):
        sf.export(pipeline, **{"table": "flow", **options})


def test_export_spares_the_inbox_and_warns_of_stale_results(project, cli):
    project.configure('[inbox]\nfiles = "in.csv"')
    (project.folder / "in.csv").write_text("station,time,stage (m)\n007,2021-03-01T09:00Z,0.5\n")
    project.run()
    for name, words in (("in.csv", "one of the files to read"), ("out.json", "cannot write .json")):
        with pytest.raises(sf.ConfigError, match=words):
            sf.export(project.pipeline, "flow", output=project.folder / name)
    assert cli("export", project.pipeline, "--table", "flow").stderr == ""
    project.register(project.stations.read_text().replace("5.0", "6.0"))
    assert "results of 007 may be out of date" in cli("export", project.pipeline, "--table", "flow").stderr
