import datetime as dt
import json

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow._storage.folder_names import folder_name

WEIR = '[[station.control]]\nmethod = "crump"\nwidth = 5.0\nheight = 0.6\n'
NARROW = '[[station.alternative]]\nname = {}\nmethod = "crump"\nwidth = 4.5\nheight = 0.6\n'


class Network:
    """A pipeline of Crump weirs with hourly records from the start of 2020."""

    def __init__(self, folder):
        self.folder, self.pipeline = folder, folder / "pipeline.toml"
        self.results, self.report = folder / "results", folder / "results/report"
        self.pipeline.write_text('stations = "stations"\noutput = "results"\n[archive]\npath = "archive"\n')
        (folder / "stations").mkdir()

    def register_file(self, station):
        return self.folder / "stations" / f"{folder_name(station)}.toml"

    def add(self, station, stage=None, *, alternative=None, control=WEIR, **keys):
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in {"id": station, **keys}.items())
        other = NARROW.format(json.dumps(alternative)) if alternative else ""
        self.register_file(station).write_text(f"[[station]]\n{lines}{control}{other}")
        stage = 0.4 + 0.2 * np.sin(np.arange(240) / 10) if stage is None else np.asarray(stage, float)
        time = [dt.datetime(2020, 1, 1, tzinfo=dt.UTC) + dt.timedelta(hours=n) for n in range(stage.size)]
        if time:
            file = self.folder / "archive" / folder_name(station) / "all.parquet"
            pl.DataFrame({"time": time, "stage": stage}).write_parquet(file, mkdir=True)

    def page(self, station):
        return (self.report / "stations" / f"{folder_name(station)}.html").read_text(encoding="utf-8")

    def sheet(self, station, year):
        return (self.report / f"yearbook/{folder_name(station)}/{year}.html").read_text(encoding="utf-8")

    def publish(self):
        sf.run(self.pipeline)
        return sf.report(self.pipeline)


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)
