"""The commands that follow a run, each beside the run itself, as whole processes on synthetic archives.

The memory is that of the largest process. `BENCH_ROUNDS=1` gives a quicker and rougher table.
"""

import itertools
import json
import os
import shutil

import pytest

from benchmarks.archives import deliver, ingest_until_december, write_quarters
from benchmarks.processes import measure
from harness.synthetic.network import LAST_YEAR

ROUNDS = int(os.environ.get("BENCH_ROUNDS", 2))
ALTERNATIVE = '[[station.alternative]]\nname = "other"\nmethod = "crump"\nwidth = 4.5\nheight = 0.6\n'
FULL, NIGHT = "run, in full", "run, after a night"
# Each command, the run that it is set against, and the most times as long that it should take.
TARGETS = {
    "report, after a night": (NIGHT, 2),
    "report, the first time": (FULL, 2.5),
    "export --table peaks": (FULL, 0.6),
    "compare, the first time": (FULL, 1),
    "compare, with nothing changed": (FULL, 0.4),
    "approve all but the last year": (FULL, 1),
    "run --force, with those approvals": (FULL, 1.5),
}


class Network:
    """Stations of four kinds, each with one alternative. The archive ends in late December."""

    def __init__(self, folder, stations, years):
        self.folder, self.stations, self.days = folder, stations, itertools.count(20)
        self.pipeline = write_quarters(folder, stations, years, extra='[inbox]\nfiles = "incoming/*.csv"')
        register = folder / "stations.toml"
        entries = register.read_text().split("[[station]]")[1:]
        register.write_text("".join(f"[[station]]{entry}{ALTERNATIVE}" for entry in entries))
        self.later = ingest_until_december(folder, stations, years)

    def command(self, name, *options):
        os.sync()
        return measure("stageflow", name, self.pipeline, *options)

    def night(self):
        deliver(self.folder, self.later, next(self.days))
        measured = self.command("run", "--json")
        assert json.loads(measured.printed)["inbox"]["added"] == self.stations * 96
        return measured

    def report(self):
        measured = self.command("report", "--json")
        assert len(json.loads(measured.printed)["redrawn"]) == self.stations
        return measured

    def round(self):
        """Every command once, from no results and no approvals."""
        for name in ("results", "approvals"):
            shutil.rmtree(self.folder / name, ignore_errors=True)
        peaks = "--table", "peaks", "--output", self.folder / "peaks.csv"
        return {
            FULL: self.command("run"),
            "report, the first time": self.report(),
            NIGHT: self.night(),
            "report, after a night": self.report(),
            "export --table peaks": self.command("export", *peaks),
            "compare, the first time": self.command("compare"),
            "compare, with nothing changed": self.command("compare"),
            "approve all but the last year": self.command(
                "approve", "--until", f"{LAST_YEAR}-01-01", "--by", "Us"
            ),
            "run --force, with those approvals": self.command("run", "--force"),
        }

    def best(self, rounds):
        """Each command's fastest time."""
        measured = [self.round() for _ in range(rounds)]
        return {name: min(one[name] for one in measured) for name in measured[0]}


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels(tmp_path_factory):
    """A round on a small network, so that no timed command has to compile a kernel."""
    Network(tmp_path_factory.mktemp("small"), 4, 5).round()


def beside_the_run(figure, size, best, targets):
    for name in (FULL, NIGHT):
        figure(f"{size}: {name}", f"{best[name].seconds:.1f} s, {best[name].megabytes:.0f} MB")
    for name, (against, most) in TARGETS.items():
        ratio = best[name].seconds / best[against].seconds
        measured = f"{ratio:.2f}x ({best[name].seconds:.1f} s, {best[name].megabytes:.0f} MB)"
        figure(f"{size}: {name}", measured, f"{most}x at most, under 1 GB" if name in targets else "")


def test_24_stations_by_30_years(scratch, figure):
    beside_the_run(figure, "24 by 30 years", Network(scratch, 24, 30).best(ROUNDS), TARGETS)


def test_300_stations_by_2_years(scratch, figure):
    beside_the_run(figure, "300 by 2 years", Network(scratch, 300, 2).best(1), ["report, after a night"])


def test_ten_times_the_stations(scratch, figure):
    few, many = (Network(scratch / str(count), count, 30).best(1) for count in (24, 240))
    for name, one in many.items():
        measured = f"{one.seconds / few[name].seconds:.1f}x ({one.seconds:.1f} s, {one.megabytes:.0f} MB)"
        figure(f"240 stations over 24: {name}", measured, "10x at most, under 1 GB")
