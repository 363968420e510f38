"""A wrong register or pipeline is refused before any work, with every mistake in its place."""

import pytest

import stageflow as sf
from tests.project import CRUMP, readings, station

TRANSFER = """[[station.edit]]
action = "transfer"
from = 2004-03-01
until = 2004-03-09
donor = "07"
reason = "Logger flooded"
"""


def refusal(project, **options):
    with pytest.raises(sf.ConfigError) as caught:
        sf.run(project.pipeline, **options)
    assert not project.output.exists()
    return str(caught.value)


def test_every_mistake_is_listed_by_file_station_and_key(project, cli):
    project.configure('unit = "m"')
    project.register(
        station("a", CRUMP.replace("5.0", "-5.0"), 'day_strat = "09:00"'),
        station("b", f"{CRUMP}until = 2001-01-01\n{CRUMP}from = 2000-01-01\n"),
        station("b", CRUMP.replace("crump", "crumb")),
    )
    done = cli("run", project.pipeline)
    assert (done.returncode, done.stdout) == (2, "")
    assert not project.output.exists()
    for expected in (
        "pipeline.toml: archive.unit: unknown key; did you mean 'units'?",
        "stations.toml: station 'a': day_strat: unknown key; did you mean 'day_start'?",
        "stations.toml: station 'a': control[1]: width: must be greater than 0 (found -5.0)",
        "stations.toml: station 'b': control[1]: until: overlaps control[2]",
        "stations.toml: station 'b': control[1]: method: unknown method 'crumb'; did you mean 'crump'?",
        "stations.toml: station 'b': id: duplicate",
    ):
        assert expected in done.stderr
    assert cli("check", project.pipeline).stderr == done.stderr


@pytest.mark.parametrize(
    ("register", "message"),
    [
        ("", "has no stations"),
        ("[[station]\n", "not valid TOML.*line 1"),
        ('[station]\nid = "a"', r"double brackets"),
        ("[[stations]]", "stations: unknown key; did you mean 'station'"),
        (f"[[station]]\nid = 7\n{CRUMP}", "id: must be text; put it in quotes"),
        (f"[[station]]\n{CRUMP}", "station number 1: id: is required"),
        (station(" a"), "no space at either end"),
        (station("a", ""), "control: is required"),
        (station("a", "[[station.control]]\nwidth = 1"), "method: is required"),
        (station("a", CRUMP * 2), "neither has a from"),
        (station("a", CRUMP + "from = 2000-01-01T00:00:00"), "from: has no time zone"),
        (station("a", CRUMP + "from = 2000-01-01\nuntil = 2000-01-01"), "until must come after from"),
        (station("a", CRUMP + "form = 2000-01-01"), "did you mean 'from'"),
        (station("a", CRUMP + "zero = nan"), "zero: must be a finite number"),
        (station("a", CRUMP + "zero = true"), "zero: must be a number"),
        (station("a", CRUMP + "gravity = 32.2"), "must be near 9.81"),
        (station("a", CRUMP + "approach_width = 4"), "cannot be less than width"),
        (station("a", CRUMP + "[[station.correction]]\noffset = [0, 1]"), r"correction\[1\]: a drifting"),
        (
            station("a", CRUMP + "[[station.correction]]\nstart = 2000-01-01\noffset = 1"),
            "start: unknown key",
        ),
        (station("a", CRUMP + CRUMP.replace("control", "alternative")), r"alternative\[1\].name"),
        (station("a", settings='units = "yd"'), "units: must be 'm' or 'ft'"),
        (station("a", settings="max_gap = 6"), "max_gap: must be a length of time"),
        (station("a", settings='utc_offset = "Europe/London"'), "must be a fixed offset"),
        (station("a", settings='day_start = "24:00"'), "must be a time of day"),
        (station("a", settings="min_coverage = 90"), "min_coverage: must be less than or equal to 1"),
        (station("a", settings="screening = { spikes = 1 }"), "did you mean 'spike'"),
        (
            station("007") + station("a", CRUMP + TRANSFER),
            "station 'a': edit: .* the donor '07', which is not in the register; did you mean '007'",
        ),
        (station("a", settings='downstream = "a"'), "cycle, a -> a"),
        (
            "".join(station(a, settings=f'downstream = "{b}"') for a, b in ("xa", "ab", "bc", "ca")),
            "a -> b -> c -> a",
        ),
    ],
)
def test_a_wrong_register(project, register, message):
    project.register(register)
    with pytest.raises(sf.ConfigError, match=f"stations.toml: .*{message}"):
        sf.check(project.pipeline)


@pytest.mark.parametrize("output", ["archive", "archive/results", "link/results", "results/../archive"])
def test_an_output_in_the_archive(project, output):
    project.store(readings("2020-01-01", [0.5]))
    (project.folder / "link").symlink_to(project.archive)
    assert "lies inside, the archive" in refusal(project, output=project.folder / output)
    assert [path.name for path in project.archive.iterdir()] == ["station=007"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"station": "07"}, "no station '07'; did you mean '007'?"),
        ({"station": [7]}, "a station id is text"),
        ({"catchment": "Wend"}, "no station is in the catchment 'Wend'"),
        ({"output": ""}, "a path is empty"),
        ({"workers": 0}, "workers must be at least 1"),
        ({}, "is absent or holds no Parquet files"),
    ],
)
def test_wrong_options(project, options, message):
    assert message in refusal(project, **options)


def test_a_register_in_a_code_page(project):
    project.stations.write_text(station("Rhône"), "cp1252")
    assert "line 2 is not UTF-8" in refusal(project)


def test_the_wrong_file(project):
    with pytest.raises(sf.ConfigError, match="this is a register"):
        sf.run(project.stations)
    with pytest.raises(sf.ConfigError, match=r"absent\.toml: cannot read"):
        sf.run(project.folder / "absent.toml")
