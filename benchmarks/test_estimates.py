"""How often an estimate's 95 % interval holds a true daily mean that was hidden from it."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from benchmarks.processes import ROOT

REAL = ROOT.parent / "shared" / "real"
LENGTHS = (1, 3, 7, 14)  # days
# Each station of the synthetic catchment, and its neighbour on the river.
DONORS = {"003": "007", "007": "012", "009": "012", "012": "021", "015": "021", "021": "012"}


def run(folder: Path, register: str, archive: Path, station: str) -> pl.DataFrame | None:
    """The station's days, or None if the record does not allow an edit."""
    (folder / "stations.toml").write_text(register)
    pipeline = folder / "pipeline.toml"
    pipeline.write_text(
        f'stations = "stations.toml"\noutput = "out"\n[archive]\npath = {json.dumps(str(archive))}'
    )
    failed = sf.run(pipeline, station=station).failed
    return None if failed else sf.scan(folder / "out", "daily", station=station).collect()


def tables(register: Path) -> dict[str, str]:
    """Each station's text, without its own edits."""
    found = {}
    for text in register.read_text().split("[[station]]")[1:]:
        own, *edits = text.split("[[station.edit]]")
        rest = "".join(edit[edit.index("[[station.") :] for edit in edits if "[[station." in edit)
        found[own.split('"')[1]] = f"[[station]]{own}{rest}"
    return found


def held(folder, stations, archive, station, action, spells) -> pl.DataFrame:
    """For each hidden day that has an interval, whether it holds the truth, and its width."""
    true = run(folder, "".join(stations.values()), archive, station)
    good = true.filter((pl.col("coverage") == 1) & (pl.col("flags") & sf.Flag.SUSPECT.value == 0))["date"]
    random, days = np.random.default_rng(0), []
    for length in np.repeat(LENGTHS, spells):
        start = dt.datetime.combine(good[int(random.integers(good.len()))], dt.time(int(random.integers(24))))
        edit = f'[[station.edit]]\naction = "{action}"\nreason = "A trial"\nfrom = {start:%FT%TZ}\n'
        edit += f"until = {start + dt.timedelta(int(length)):%FT%TZ}\n"
        edit += f'donor = "{DONORS[station]}"\n' if action == "transfer" else ""
        edited = stations | {station: f"{stations[station]}\n{edit}"}
        if (estimated := run(folder, "".join(edited.values()), archive, station)) is not None:
            hidden = estimated.filter(
                pl.col("flags") & sf.Flag.ESTIMATED.value > 0, pl.col("estimated") > 0.5
            )
            days.append(
                hidden.filter(pl.col("date").is_in(good.implode())).join(true, on="date", suffix="_true")
            )
    miss = 100 * (pl.col("mean_true") / pl.col("mean") - 1).abs()
    return pl.concat(days).select("uncertainty", inside=miss <= pl.col("uncertainty")).drop_nulls()


def report(figure, name, days):
    inside, width = days["inside"].mean(), days["uncertainty"].median()
    figure(name, f"{inside:.1%} of {days.height:,} days; median {width:.0f} %", "90 to 98 %")


@pytest.mark.parametrize("action", ["interpolate", "transfer"])
def test_the_synthetic_catchment(scratch, figure, action):
    stations, archive = tables(ROOT / "data-samples/stations.toml"), ROOT / "data-samples/archive"
    days = pl.concat(held(scratch, stations, archive, station, action, 15) for station in DONORS)
    report(figure, f"{action}, synthetic catchment: inside the interval", days)


@pytest.mark.skipif(not REAL.is_dir(), reason="the agency files are not beside this checkout")
def test_real_records(scratch, figure):
    """The ratings are given no uncertainty of their own, so that the interval is the estimate's alone."""
    exact = "[[station.control]]\nuncertainty = { rating = 0, zero = 0, sensor = 0 }"
    stations = {
        name: text.replace("[[station.control]]", exact)
        for name, text in tables(REAL / "stations.toml").items()
    }
    days = pl.concat(
        held(scratch, stations, REAL / "archive", station, "interpolate", 40) for station in stations
    )
    report(figure, "interpolate, real records: inside the interval", days)
