import numpy as np
import polars as pl
import pytest

import stageflow as sf
from harness.synthetic.runoff import as_logged, rain, runoff
from tests.project import IDENTITY, Project, readings, station, utc

START = "2020-10-01T00:00"
RATING = IDENTITY + "uncertainty = { rating = 2.0 }\n"


class River(Project):
    """Half a year of synthetic 15-minute stage. At station "a", discharge equals stage."""

    def __init__(self, folder):
        super().__init__(folder)
        self.generator = np.random.default_rng(7)
        self.true = as_logged(self.generator, 0.5 * runoff(rain(self.generator, 180 * 96)) ** 0.62)
        self.stage = self.true.copy()
        self.amendments = self.folder / "stations.amendments.toml"
        self.register(station("a", RATING))
        self.save()

    @staticmethod
    def row(time):
        return int((utc(time) - utc(START)).total_seconds() // 900)

    def rows(self, start, until):
        return slice(self.row(start), until and self.row(until))

    def save(self, name="a", stage=None):
        frame = readings(START, self.stage if stage is None else stage).drop_nans()
        for (year,), rows in frame.group_by(pl.col("time").dt.year().alias("year")):
            self.store(rows, f"station={name}/{year}.parquet")

    def sheet(self, name, heading, *rows, keys=""):
        """A table of visits or gaugings, which the pipeline then names."""
        (self.folder / f"{name}.csv").write_text(
            "\n".join([heading, *(",".join(map(str, row)) for row in rows)])
        )
        if f"[{name}]" not in (pipeline := self.pipeline.read_text()):
            self.pipeline.write_text(f'{pipeline}\n[{name}]\nfiles = "{name}.csv"\n{keys}\n')

    def gauge(self, ratios):
        """Gaugings of the true flow times a ratio, by their days."""
        stages = {day: self.true[self.row(f"{day}T12:00")] for day in ratios}
        rows = [("a", f"{day}T12:00Z", stages[day], stages[day] * ratios[day], 5) for day in ratios]
        self.sheet("gaugings", "station,time,stage (m),discharge (m3/s),uncertainty (%)", *rows)

    def review(self, **options):
        return sf.review(self.pipeline, **options).to_dicts()

    def accept(self, findings=None):
        ids = [one["id"] for one in (self.review() if findings is None else findings)]
        return sf.accept(self.pipeline, ids, by="Team")

    def discharge(self):
        self.run()
        return self.table(station="a")["discharge"].to_numpy()


@pytest.fixture
def river(tmp_path):
    return River(tmp_path)
