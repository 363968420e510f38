"""A run recomputes only what a change touches, and always ends as a fresh run would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.project import CRUMP, IDENTITY, readings, station

TABLE = '[[station.control]]\nmethod = "rating_table"\nfile = "rating.csv"\n'
ROWS = 1400


def year(number, level=0.5):
    """Six-hourly to mid-December."""
    return readings(f"{number}-01-01", np.full(ROWS, level), minutes=360)


@pytest.fixture
def done(project):
    project.register(station("007", settings='downstream = "b"\ncatchment = "Upper"'), station("b", TABLE))
    (project.folder / "rating.csv").write_text("0,0\n2,20\n")
    for name in ("007", "b"):
        for number in (2018, 2019, 2020):
            project.store(year(number), f"{name}/{number}.parquet")
    assert project.run().computed_records == 6 * ROWS
    return project


def rewritten(project, **options):
    before = project.files()
    summary = project.run(**options)
    assert summary.records == len(project.table(station=options.get("station"))) or "catchment" in options
    return {name for name, time in project.files().items() if before.get(name) != time}, summary


def flows(names):
    return sorted(
        name.removeprefix("flow/").removesuffix(".parquet") for name in names if name.startswith("flow/")
    )


def test_nothing_to_do(done):
    done.register(done.stations.read_text().replace('"Upper"', '"Renamed"  # and a comment'))
    os.utime(done.archive / "007/2019.parquet")
    year(2020).write_parquet(done.archive / "b/2020.parquet", compression="gzip")
    changed, summary = rewritten(done)
    assert (changed, summary.computed_records, summary.records) == (set(), 0, 6 * ROWS)


def test_a_revision_that_keeps_size_and_time_is_seen(done):
    path = done.archive / "007/2019.parquet"
    year(2019).write_parquet(path, compression="uncompressed")
    done.run()
    before = path.stat()
    year(2019, 0.6).write_parquet(path, compression="uncompressed")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    changed, summary = rewritten(done)
    assert changed == {
        "flow/007/from-2019.parquet",
        "daily/007/daily.parquet",
        "monthly/007/monthly.parquet",
        "annual/007/annual.parquet",
        "balance/b/balance.parquet",
    } | {"flow/007/from-2018.parquet"}
    assert summary.computed_records == 2 * ROWS  # the day before the revision reaches into it
    done.assert_as_if_fresh()


def test_a_new_day_touches_the_last_year_alone(done):
    done.store(readings("2020-12-17", [0.7] * 4, 360), "007/2020-12-17.parquet")
    assert flows(rewritten(done)[0]) == ["007/from-2020"]
    done.assert_as_if_fresh()


@pytest.mark.parametrize(
    ("old", "new", "expected", "reason"),
    [
        (
            "height = 0.6",
            "height = 0.7",
            ["007/from-2018", "007/from-2019", "007/from-2020"],
            "a control changed",
        ),
        (CRUMP, f"{CRUMP}{IDENTITY}from = 2020-06-01\n", ["007/from-2020"], "a control changed"),
        (
            CRUMP,
            CRUMP + "[[station.correction]]\nfrom = 2019-03-01\nuntil = 2019-04-01\noffset = 0.1\n",
            ["007/from-2019"],
            "a correction changed",
        ),
        (
            TABLE,
            TABLE + "[[station.control.shift]]\nfrom = 2020-03-01\npoints = [[0, 0.1]]\n",
            ["b/from-2020"],
            "a control changed",
        ),
        ('id = "b"', 'id = "b"\narea_km2 = 5', [], "the station's settings changed"),
    ],
)
def test_an_edited_register(done, old, new, expected, reason):
    done.register(done.stations.read_text().replace(old, new))
    everything = {path: path.stat().st_mtime_ns for path in done.output.rglob("*")}
    plan = done.run(dry_run=True)
    assert {path: path.stat().st_mtime_ns for path in done.output.rglob("*")} == everything
    assert plan.changes[0]["reason"] == reason
    changed, summary = rewritten(done)
    assert flows(changed) == expected
    assert changed == {change["file"] for change in plan.changes}
    assert plan.computed_records == summary.computed_records == len(expected) * ROWS
    done.assert_as_if_fresh()


def test_an_edited_rating_file(done, cli):
    (done.folder / "rating.csv").write_text("0,0\n2,22\n")
    assert (
        "station 'b': would write flow from-2018, flow from-2019, flow from-2020: a control changed"
        in cli("run", done.pipeline, "--dry-run").stdout
    )
    assert flows(rewritten(done)[0]) == ["b/from-2018", "b/from-2019", "b/from-2020"]
    assert done.table(station="b")["discharge"].unique().to_list() == [5.5]


def test_an_edited_method(done, tmp_path_factory):
    """A copy of the package, whose kernels are compiled and cached, then has a coefficient corrected."""
    home = tmp_path_factory.mktemp("edited")
    package = Path(shutil.copytree(Path(sf.__file__).parent, home / "stageflow"))

    def run():
        command = [sys.executable, "-m", "stageflow", "run", done.pipeline, "--json"]
        return json.loads(subprocess.run(command, cwd=home, capture_output=True, check=True).stdout)

    assert run()["computed_records"] == 0
    before = done.table(station="007")["uncertainty"][0]
    crump = package / "_controls/weirs/crump.py"
    crump.write_text(crump.read_text().replace("5.0 * cv - 4.5", "5.0 * cv - 3.5"))
    changes = run()["changes"]
    assert flows(change["file"] for change in changes) == ["007/from-2018", "007/from-2019", "007/from-2020"]
    assert changes[0]["reason"] == "the code changed"
    assert done.table(station="007")["uncertainty"][0] > before + 1


@pytest.mark.parametrize("options", [{"station": "007"}, {"station": ["007"]}, {"catchment": "Upper"}])
def test_force_and_selection(done, options):
    changed, summary = rewritten(done, force=True, **options)
    assert flows(changed) == ["007/from-2018", "007/from-2019", "007/from-2020"]
    assert (summary.stations, summary.records) == (1, 3 * ROWS)
    done.assert_as_if_fresh()


def test_no_orphans_and_only_our_own_files_are_removed(done):
    theirs = [
        done.output / "flow/b/notes.txt",
        done.output / "flow/b/from-1999.parquet",
        done.output / "flow/b/copy.parquet",
    ]
    theirs[0].write_text("mine")
    year(1999).write_parquet(theirs[1])
    shutil.copy(done.output / "flow/b/from-2018.parquet", theirs[2])
    (done.archive / "007/2020.parquet").unlink()
    done.register(station("007"))
    done.run(station="007")
    assert (done.output / "daily/b").exists()
    done.run()
    assert all(path.exists() for path in theirs)
    for path in theirs:
        path.unlink()
    done.assert_as_if_fresh()


@pytest.mark.parametrize(
    "name",
    [
        "flow/b/from-2019.parquet",
        "daily/b/daily.parquet",
        "annual/b/annual.parquet",
        "balance/b/balance.parquet",
        ".stageflow/stations/b.json",
        ".stageflow/balance.json",
    ],
)
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:100])])
def test_lost_or_damaged_results_are_mended(done, name, harm):
    harm(done.output / name)
    done.run()
    done.assert_as_if_fresh()


class Editor:
    """Random edits, with times crowded around two new years, where one file ends and the next begins."""

    def __init__(self, project, seed):
        self.project, self.random = project, np.random.default_rng(seed)
        self.settings = {name: {"controls": [None], "extras": [], "keys": {}} for name in "abc"}
        self.registered = set("abc")
        for name in "abc":
            for _ in range(4):
                self.write_file(name)

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def time(self):
        return np.datetime64(self.pick(["2019-01-01", "2020-01-01"]), "h") + self.random.integers(-100, 100)

    def write_file(self, name):
        count = self.random.integers(1, 70)
        stage = 0.5 + 0.05 * np.cumsum(self.random.choice([-1, 0, 0, 0, 0, 1], count))
        stage[self.random.random(count) < 0.1] = np.nan
        columns = self.pick(
            [{}, {"tailwater": stage * 0.9}, {"quality": self.random.choice(["G", "E"], count)}]
        )
        self.project.store(
            readings(self.time(), stage, self.pick([60, 180]), **columns),
            f"{name}/{self.random.integers(8)}.parquet",
        )

    def delete_file(self, name):
        files = sorted((self.project.archive / name).iterdir())
        if len(files) > (name == "c"):
            self.pick(files).unlink()

    def revise_a_reading(self, name):
        for path in sorted((self.project.archive / name).iterdir())[:1]:
            frame = pl.read_parquet(path)
            frame[self.pick([0, frame.height - 1]), "stage"] = self.random.uniform(0.2, 1)
            frame.write_parquet(path)

    def change_controls(self, name):
        self.settings[name]["controls"] = [
            None,
            *sorted({self.time() for _ in range(self.random.integers(3))}),
        ]

    def change_corrections(self, name):
        start = self.time()
        end = start + self.pick([30, 9000])
        drift = f"[[station.correction]]\nfrom = {start}:00:00Z\nuntil = {end}:00:00Z\noffset = [0, 0.05]\n"
        self.settings[name]["extras"] = [*self.settings[name]["extras"][-1:], drift]

    def change_a_setting(self, name):
        choices = {
            "day_start": ['"00:00"', '"09:00"'],
            "max_gap": ['"2h"', '"2d"'],
            "year_start_month": [1, 10],
            "area_km2": [5, 50],
            "screening": ['{ flat = "7h" }', '{ spike = 0.04, rate = 0.03, flat = "2d" }'],
            "downstream": ['"c"', '"sea"'] if name != "c" else ['"sea"'],
        }
        key = self.pick(list(choices))
        self.settings[name]["keys"][key] = self.pick(choices[key])

    def toggle_station(self, name):
        self.registered ^= {name} - {"c"}

    def control(self, name, start):
        dated = "" if start is None else f"from = {start}:00:00Z\n"
        if name != "b":
            return f'{CRUMP}{dated}second_gauge = "tailwater"\n'
        shifts = (
            f"[[station.control.shift]]\nfrom = {time}:00:00Z\npoints = [[0, {n / 50}]]\n"
            for n, time in enumerate(self.settings["a"]["controls"][1:])
        )
        return f"{IDENTITY}{dated}uncertainty = {{ rating = 2 }}\n{''.join(shifts)}"

    def edit(self):
        edits = [
            self.write_file,
            self.write_file,
            self.delete_file,
            self.revise_a_reading,
            self.change_controls,
            self.change_corrections,
            self.change_a_setting,
            self.change_a_setting,
            self.toggle_station,
        ]
        self.pick(edits)(self.pick("abc"))
        entries = []
        for name in sorted(self.registered):
            own = self.settings[name]
            keys = "".join(f"{key} = {value}\n" for key, value in own["keys"].items())
            controls = "".join(self.control(name, start) for start in own["controls"])
            entries.append(station(name, controls + "".join(own["extras"]), f"min_coverage = 0\n{keys}"))
        self.project.register(*entries)


@pytest.mark.parametrize("seed", range(8))
def test_any_sequence_of_edits_ends_as_a_fresh_run(project, seed):
    editor, spared = Editor(project, seed), 0
    for _ in range(20):
        for _ in range(editor.random.integers(1, 3)):
            editor.edit()
        summary = project.run()
        spared += summary.records - summary.computed_records
        project.assert_as_if_fresh()
    assert spared > 0
