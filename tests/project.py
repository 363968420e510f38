"""A small pipeline in a temporary folder, for tests to fill and run."""

import datetime as dt
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import stageflow as sf

TABLES = ("flow", "daily", "monthly", "annual", "balance")
CRUMP = '[[station.control]]\nmethod = "crump"\nwidth = 5.0\nheight = 0.6\n'
# Discharge equals stage, which makes sums easy to do by hand.
IDENTITY = """[[station.control]]
method = "rating_power"
segments = [{ coefficient = 1, offset = 0, exponent = 1 }]
"""


def station(name, control=CRUMP, settings=""):
    return f'[[station]]\nid = "{name}"\n{settings}\n{control}\n'


def edit(action, start, until, more=""):
    dates = f"from = {start}:00Z\nuntil = {until}:00Z"
    return f'[[station.edit]]\naction = "{action}"\n{dates}\nreason = "Fault"\nby = "Team"\n{more}\n'


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


def readings(start, stage, minutes=15, **columns):
    """At a regular step, or at a list of minutes from the start."""
    count = len(stage if stage is not None else next(iter(columns.values())))
    offsets = np.arange(count) * minutes if np.isscalar(minutes) else np.array(minutes)
    time = pl.Series(np.datetime64(start, "us") + offsets * np.timedelta64(1, "m")).dt.replace_time_zone(
        "UTC"
    )
    levels = {} if stage is None else {"stage": pl.Series(stage, dtype=pl.Float64, strict=False)}
    return pl.DataFrame({"time": time, **levels, **columns})


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.archive, self.output = self.folder / "archive", self.folder / "results"
        self.pipeline, self.stations = self.folder / "pipeline.toml", self.folder / "stations.toml"
        self.configure()
        self.register(station("007"))

    def configure(self, more=""):
        """`more` continues the `[archive]` table."""
        self.pipeline.write_text(
            f'stations = "stations.toml"\noutput = "results"\n[archive]\npath = "archive"\n{more}'
        )

    def register(self, *stations):
        self.stations.write_text("\n".join(stations), encoding="utf-8")

    def store(self, frame, name="station=007/a.parquet"):
        frame.write_parquet(self.archive / name, mkdir=True)

    def run(self, **options):
        summary = sf.run(self.pipeline, **options)
        assert summary.failed == [], summary.failed
        return summary

    def table(self, name="flow", station=None):
        return sf.scan(self.output, name, station=station).collect()

    def computed(self, name="flow"):
        self.run()
        return self.table(name)

    def exported(self, name, **options):
        sf.export(self.pipeline, name, output=self.folder / "exported.parquet", **options)
        return pl.read_parquet(self.folder / "exported.parquet")

    def files(self, output=None):
        """The result files that a reader's `*.parquet` finds, with when each was written."""
        root = output or self.output
        return {str(path.relative_to(root)): path.stat().st_mtime_ns for path in root.rglob("*.parquet")}

    def assert_as_if_fresh(self, output=None):
        with tempfile.TemporaryDirectory() as fresh:
            self.run(output=fresh)
            assert self.files(output).keys() == self.files(Path(fresh)).keys()
            assert_same_results(output or self.output, fresh)


def assert_same_results(one, other, exact=True, tables=TABLES):
    for table in tables:
        tolerance = {"check_exact": True} if exact else {"rel_tol": 1e-6, "abs_tol": 0}
        assert_frame_equal(sf.scan(one, table).collect(), sf.scan(other, table).collect(), **tolerance)
