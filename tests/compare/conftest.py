import datetime as dt

import numpy as np
import polars as pl
import pytest

START = dt.datetime(2020, 10, 1, tzinfo=dt.UTC)


class Site:
    """A folder with one pipeline. Records are hourly from START, in a file for each year."""

    start = START

    def __init__(self, folder):
        self.folder, self.pipeline, self.results = folder, folder / "pipeline.toml", folder / "results"
        self.pipeline.write_text(
            'stations = "stations.toml"\noutput = "results"\n[archive]\npath = "archive"\n'
        )

    def register(self, text):
        (self.folder / "stations.toml").write_text(text, encoding="utf-8")

    def record(self, station, stage, **seconds):
        time = [START + dt.timedelta(hours=hour) for hour in range(len(stage))]
        frame = pl.DataFrame({"time": time, "stage": np.asarray(stage, float), **seconds})
        for (year,), rows in frame.group_by(pl.col("time").dt.year().alias("year")):
            rows.write_parquet(self.folder / "archive" / station / f"{year}.parquet", mkdir=True)

    def points(self, rows):
        pl.DataFrame(rows, infer_schema_length=None).write_csv(self.folder / "gaugings.csv")
        if "[gaugings]" not in self.pipeline.read_text():
            self.pipeline.write_text(self.pipeline.read_text() + '[gaugings]\nfiles = "gaugings*.csv"\n')

    def gaugings(self, station, days, stages, flows):
        """20 verticals 1 m apart and 1 m deep, so the mid-section discharge is 20 m2 times the velocity."""
        rows = []
        for number, (day, stage, flow) in enumerate(zip(days, stages, flows, strict=True)):
            time = (START + dt.timedelta(days=float(day))).isoformat()
            known = {"gauging": f"G{number}", "station": station, "time": time, "stage": stage}
            for x in range(22):
                edge = x in (0, 21)
                wet = {"depth": 0.0} if edge else {"depth": 1.0, "point": 0.6, "velocity": flow / 20}
                rows.append(known | {"distance": x} | wet)
        self.points(rows)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
def power():
    """Register lines for Q = coefficient * stage ** exponent, whose only uncertainty is the rating's."""

    def table(name=None, coefficient=10.0, exponent=1.0, rating=2.0, up_to=9.0, more=""):
        head = f'[[station.alternative]]\nname = "{name}"' if name else "[[station.control]]"
        stated = "" if rating is None else f"uncertainty = {{ rating = {rating}, zero = 0, sensor = 0 }}"
        segment = f"{{ up_to = {up_to}, coefficient = {coefficient}, offset = 0, exponent = {exponent} }}"
        return f'{head}\nmethod = "rating_power"\nsegments = [{segment}]\n{stated}\n{more}\n'

    return table
