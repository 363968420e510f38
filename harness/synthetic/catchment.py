"""The demo's records. True flows are turned into the stages at which the register's controls pass them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from harness.synthetic.runoff import Floats, as_logged, clock, rain, reservoir, runoff
from harness.synthetic.sections import gaugings
from stageflow._register.load import load_register
from stageflow._register.station import Station
from stageflow._series.rated import rate
from stageflow._series.readings import SECOND_GAUGES, Readings

TIME = clock("2021-10-01T09:00", "2024-10-01T09:00")
_RUNOFF = 0.021  # m3/s from each km2, on average
_HIGHEST_STAGE = 3.0
_DRIFT = "2024-04-10T10:30", "2024-06-12T10:30"  # of the sensor at station 031, between two visits
_COMPACT = {"use_dictionary": ["stage", *SECOND_GAUGES], "column_encoding": {"time": "DELTA_BINARY_PACKED"}}


def _during(first: str, last: str) -> np.ndarray:
    return (np.datetime64(first) <= TIME) & (np.datetime64(last) > TIME)


def _true_flows(
    register: dict[str, Station], shared: Floats, generator: np.random.Generator
) -> dict[str, Floats]:
    """The register lists each station after those upstream of it."""
    flows = {}
    for station in register.values():
        above = [one for one in register.values() if one.downstream == station.id]
        area = station.area_km2 - sum(one.area_km2 for one in above)
        own = runoff(shared * generator.gamma(20, 1 / 20, TIME.size), 5 + area**0.5)
        flows[station.id] = _RUNOFF * area * own + sum(reservoir(flows[one.id], 1.5) for one in above)
    return flows


def _flows_and_generators(
    register: dict[str, Station], seed: int
) -> Iterator[tuple[str, Floats, np.random.Generator]]:
    """A station off the river has random numbers of its own, so that adding one changes no other's record."""
    generator = np.random.default_rng(seed)
    shared, receiving = rain(generator, TIME.size), {one.downstream for one in register.values()}
    river = {name: one for name, one in register.items() if one.downstream or name in receiving}
    for name, flow in _true_flows(river, shared, generator).items():
        yield name, flow, generator
    for name in sorted(register.keys() - river.keys()):
        own = np.random.default_rng([seed, int(name)])
        yield name, _true_flows({name: register[name]}, shared, own)[name], own


def _second_gauges(station: str, flow: Floats) -> dict[str, Floats]:
    if station == "007":  # in one winter, a fallen tree holds the tailwater up
        blocked = reservoir(_during("2022-12-10", "2023-02-20").astype(float), 24)
        return {"tailwater": (0.34 - 0.07 * blocked) * flow**0.5 - 0.32 + 0.27 * blocked}
    if station == "012":
        return {"crest_tapping": 0.022 * flow**0.65 + 0.0008 * flow**2}
    return {}


def _stage(station: Station, flow: Floats, seconds: dict[str, Floats]) -> Floats:
    station = station.model_copy(update={"edit": ()})
    low, high = np.zeros(TIME.size), np.full(TIME.size, _HIGHEST_STAGE)
    for _ in range(24):
        middle = (low + high) / 2
        passes = rate(station, Readings(TIME.view(np.int64), middle, seconds)).flow.discharge >= flow
        passes |= middle > 1.0 + 0.06 * flow  # past any answer, where a weir may have no solution
        low, high = np.where(passes, low, middle), np.where(passes, middle, high)
    return high


def _with_faults(station: str, columns: dict[str, Floats]) -> np.ndarray:
    """Spoil some readings, and return which rows were logged at all."""
    stage, logged = columns["stage"], np.ones(TIME.size, bool)
    if station == "003":
        stage[np.flatnonzero(_during("2022-06-14", "2022-06-15"))[[10, 55]]] += 0.4
        stuck = _during("2024-01-12", "2024-01-17")
        stage[stuck] = stage[stuck][0]
    elif station == "007":
        stage[_during("2023-07-10", "2023-07-24")] = 0.02
        stage[_during("2022-08-03T10:00", "2022-08-03T13:00")] = -9999
        columns["tailwater"][_during("2024-05-02", "2024-05-06")] = np.nan
    elif station == "009":
        logged = ~_during("2024-09-26", "2025-01-01")
    elif station == "015":
        stage[_during("2023-03-06T11:00", "2023-03-12T15:00")] += 0.08
        logged = ~_during("2024-03-08T04:00", "2024-03-12T10:00")
    elif station == "021":
        logged = ~_during("2022-11-04T06:00", "2022-11-09T14:00")
    elif station == "030":
        stage += 0.05 * reservoir(_during("2022-12-12", "2022-12-14").astype(float), 3).round(2)
    elif station == "031":
        stage[_during("2023-10-21T14:00", "2023-10-24T10:00")] += 0.12
        drifting = _during(*_DRIFT)
        stage[drifting] += np.linspace(0, 0.024, drifting.sum()).round(3)
    return logged


def _visits(station: str, true: Floats, recorded: Floats) -> pl.DataFrame:
    """Every other month. Station 030's staff gauge is hard to read, and 031's logger is reset once."""
    days = ("2023-12-06", "2024-02-07", _DRIFT[0][:10], _DRIFT[1][:10], "2024-08-07", "2024-09-18")
    rows = TIME.searchsorted([np.datetime64(f"{day}T10:30") for day in days])
    staff = true[rows] + (np.array([5, -6, 4, -5, 6, -4]) / 1000 if station == "030" else 0)
    reset = (TIME[rows] == np.datetime64(_DRIFT[1])) & (station == "031")
    columns = {
        "station": station,
        "time": TIME[rows],
        "stage (m)": staff.round(3),
        "logger (m)": np.where(reset, true[rows] + 0.024, recorded[rows]).round(3),
        "logger_after (m)": np.where(reset, staff.round(3), np.nan),
        "by": "Hydrometry team",
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _spot_gauging(stage: Floats, flow: Floats) -> pl.DataFrame:
    """At station 021, when summer weed holds the flow a quarter below the rating's."""
    row = TIME.searchsorted(np.datetime64("2024-09-17T11:00"))
    gauging = {"station": "021", "gauging": "S01", "time": TIME[row : row + 1], "stage (m)": stage[row]}
    return pl.DataFrame(gauging | {"discharge (m3/s)": round(0.75 * flow[row], 3), "uncertainty (%)": 6.0})


def write_samples(folder: Path, seed: int = 2021) -> None:
    """Everything in the folder but its README and `stations.toml`, which is read."""
    register, records, gauged, visits = load_register(folder / "stations.toml"), [], [], []
    for name, flow, generator in _flows_and_generators(register, seed):
        seconds = _second_gauges(name, flow)
        stage = _stage(register[name], flow, seconds)
        columns = {key: as_logged(generator, level) for key, level in {"stage": stage, **seconds}.items()}
        sound = columns["stage"].copy()
        logged = _with_faults(name, columns)
        if name in ("030", "031"):
            visits.append(_visits(name, sound, columns["stage"]))
        if name == "021":
            _write_csv(_spot_gauging(sound, flow), folder / "spot-gaugings.csv")
        record = pl.DataFrame({"time": TIME, **columns}, nan_to_null=True).filter(logged)
        record = record.with_columns(pl.col("time").dt.replace_time_zone("UTC"))
        for (year,), rows in record.group_by(pl.col("time").dt.year().alias("year")):
            path = folder / f"archive/station={name}/{year}.parquet"
            path.parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(rows.to_arrow(), path, compression="zstd", **_COMPACT)
        records.append(record.select(pl.lit(name).alias("station"), pl.all()))
        if name in ("012", "021"):
            gauged.append(gaugings(generator, name, TIME[logged], columns["stage"][logged], flow[logged]))

    everything = pl.concat(records, how="diagonal").rename(
        lambda key: key if key in ("station", "time") else f"{key} (m)"
    )
    day = pl.col("time").dt.date()
    for (date,), rows in everything.filter(day >= pl.date(2024, 9, 24), day < pl.date(2024, 10, 1)).group_by(
        day
    ):
        _write_csv(rows, folder / f"incoming/{date}.csv")
    week = everything.filter(
        pl.col("station") == "007", day.is_between(pl.date(2024, 2, 1), pl.date(2024, 2, 7))
    )
    _write_csv(week.select("time", "stage (m)", "tailwater (m)"), folder / "logger.csv")
    _write_csv(pl.concat(gauged), folder / "gaugings/gaugings.csv")
    _write_csv(pl.concat(visits), folder / "visits/visits.csv")


def _write_csv(frame: pl.DataFrame, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")
