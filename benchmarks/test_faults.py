"""How many seeded faults the search finds in real records, and how often it raises a false alarm."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stageflow._findings.search import Usable, search
from stageflow._register.load import load_register
from stageflow._series.readings import Readings
from stageflow._time import DAY

REAL = Path(__file__).parents[2] / "shared" / "real"
TRIALS = 200  # of each fault at each station, one at a time
FAULTS = [
    *((kind, metres) for kind in ("spike", "step") for metres in (0.05, 0.1, 0.2, 0.5)),
    *(("flat", days) for days in (1, 2, 5)),
]
ANY_STAGE = """[[station]]
id = "any"
[[station.control]]
method = "rating_power"
segments = [{ coefficient = 1, offset = 0, exponent = 1 }]
"""
pytestmark = pytest.mark.skipif(not REAL.is_dir(), reason="the agency files are not beside this checkout")


def agency_records():
    register = load_register(REAL / "stations.toml") | load_register(REAL / "stations-usgs.toml")
    for name, station in register.items():
        frame = pl.read_parquet(REAL / f"archive/station={name}/*.parquet")
        readings = Readings(frame["time"].dt.epoch("us").to_numpy(), frame["stage"].to_numpy())
        yield station, readings.between(max(station.periods[0].start, readings.span[0]), readings.span[1])


def other_records(station):
    """Three flashy Andean weirs, and the Rhone between its dams, which was logged only when it turned."""
    for file in sorted(REAL.glob("structures/imhea-*.csv")):
        frame = pl.read_csv(file.read_text("utf-8-sig").encode(), infer_schema=False)
        time = pl.col("Date").str.to_datetime("%d/%m/%Y %H:%M:%S", strict=False)
        yield (
            "Andean weirs",
            station,
            as_readings(frame, time, pl.col("Level cm").cast(float, strict=False) / 100),
        )
    frame = pl.read_csv(REAL / "structures/valence-stage-1993.csv", separator=";", infer_schema_length=None)
    yield (
        "Rhone",
        station,
        as_readings(frame, pl.datetime("Year", "Month", "Day", "Hour", "Minutes"), pl.col("h1")),
    )


def as_readings(frame, time, stage):
    frame = frame.select(time=time.dt.epoch("us"), stage=stage).drop_nulls("time").unique("time").sort("time")
    return Readings(frame["time"].to_numpy(), frame["stage"].to_numpy())


def is_found(station, readings, kind, size, generator):
    """Whether a fault that is put in at random is found as that kind, at that time."""
    time, stage = readings.time, readings.stage.copy()
    room = size * DAY if kind == "flat" else DAY
    row = generator.choice(np.flatnonzero(~np.isnan(stage) & (time > time[10]) & (time < time[-1] - room)))
    if kind == "flat":
        stuck = slice(row, time.searchsorted(time[row] + size * DAY, "right"))
        stage[stuck] = np.where(np.isnan(stage[stuck]), np.nan, stage[row])
        row = (stuck.start + stuck.stop) // 2
    else:
        stage[row : row + 1 if kind == "spike" else None] += size * generator.choice([-1, 1])
    faults = search(Usable(station, Readings(time, stage)))
    return any(fault.kind == kind and fault.start <= time[row] < fault.until for fault in faults)


def test_seeded_faults(scratch, figure):
    (scratch / "any.toml").write_text(ANY_STAGE)
    records = [("agency records", *record) for record in agency_records()]
    records += other_records(load_register(scratch / "any.toml")["any"])
    for group in dict.fromkeys(name for name, *_ in records):
        own, generator = [record for name, *record in records if name == group], np.random.default_rng(2024)
        for kind, size in FAULTS:
            found = [[is_found(*one, kind, size, generator) for _ in range(TRIALS)] for one in own]
            each = ", ".join(f"{100 * np.mean(one):.0f}" for one in found)
            aimed = group == "agency records" and size >= (2 if kind == "flat" else 0.1)
            name = f"{group}: {kind} of {size} {'days' if kind == 'flat' else 'm'}, found"
            figure(name, f"{100 * np.mean(found):.1f} % ({each})", "95 %" if aimed else "")
        # The gaps in these records are real, so they are no false alarms.
        alarms = Counter(fault.kind for one in own for fault in search(Usable(*one)) if fault.kind != "gap")
        years = sum(np.diff(readings.span)[0] for _, readings in own) / DAY / 365.25
        figure(f"{group}: false alarms", f"{alarms.total()} in {years:.2f} station-years", "3 a year at most")
