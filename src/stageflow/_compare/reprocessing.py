"""What a reprocessing changed: two result folders, record by record, summed by station and water year."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from stageflow._compare import saved
from stageflow._compare.outcome import Changes
from stageflow._compare.tables import Row, change, frame, row
from stageflow._errors import ConfigError
from stageflow._flags import INCOMPLETE
from stageflow._problems import suggestion
from stageflow._results.manifest import version
from stageflow._results.output_folder import listed, table_file
from stageflow._results.result_file import checked_description, read_columns
from stageflow._run.fingerprints import digest
from stageflow._storage.location import Location, Stamp
from stageflow._time import SECOND
from stageflow._workers.executors import Executor, Failure, check_cancelled

_RECORD = {"time": pl.Int64, "discharge": pl.Float64, "uncertainty": pl.Float32, "flags": pl.UInt32}


class _Calendar(NamedTuple):
    day_origin: int  # microseconds after midnight UTC
    first_month: int


@dataclass(frozen=True)
class _Results:
    """One station's files in one folder."""

    output: Location
    station: str
    flow: list[str]

    def calendar(self) -> _Calendar:
        settings = checked_description(self.output / self.flow[-1])["settings"]
        start, offset = (round(float(settings[key].removesuffix("s"))) for key in ("day_start", "utc_offset"))
        return _Calendar((start - offset) * SECOND, settings["year_start_month"])

    def records(self) -> Iterator[pl.DataFrame]:
        for name in self.flow:
            checked_description(self.output / name)
            yield pl.DataFrame(read_columns(self.output / name, "flow", list(_RECORD)), nan_to_null=True)

    def years(self) -> dict[str, Row]:
        if not self.flow:
            return {}
        name = table_file("annual", self.station)
        checked_description(self.output / name)
        columns = read_columns(
            self.output / name, "annual", ("start", "volume", "uncertainty", "max", "flags")
        )
        starts = columns["start"].astype("datetime64[D]")
        return {str(start): {key: columns[key][i] for key in columns} for i, start in enumerate(starts)}


def _aligned(old: Iterator[pl.DataFrame], new: Iterator[pl.DataFrame]) -> Iterator[list[pl.DataFrame]]:
    """Both records in pieces that span the same times, however each is split into files."""
    empty = pl.DataFrame(schema=_RECORD)
    held = [empty, empty]
    while True:
        held = [
            rest if rest.height else next((part for part in more if part.height), empty)
            for rest, more in zip(held, (old, new), strict=True)
        ]
        if not (ends := [part["time"][-1] for part in held if part.height]):
            return
        yield [part.filter(pl.col("time") <= min(ends)) for part in held]
        held = [part.filter(pl.col("time") > min(ends)) for part in held]


def _counts(old: pl.DataFrame, new: pl.DataFrame, calendar: _Calendar) -> pl.DataFrame:
    was, now = pl.col("flags_old").is_not_null(), pl.col("flags").is_not_null()

    def differs(name: str, rounding: float) -> pl.Expr:
        after, before = pl.col(name), pl.col(f"{name}_old")
        apart = ((after - before).abs() > rounding * before.abs()).fill_null(
            after.is_null() != before.is_null()
        )
        return was & now & apart

    origin, month = calendar
    day = (pl.col("time") - origin).cast(pl.Datetime("us"))
    start = pl.date(day.dt.year() - (day.dt.month() < month), month, 1).dt.to_string()
    changed = differs("discharge", 1e-9)
    return (
        new.join(old, "time", "full", suffix="_old", coalesce=True)
        .group_by(start=start)
        .agg(
            records=now.sum(),
            added=(~was).sum(),
            removed=(~now).sum(),
            changed=changed.sum(),
            uncertainty_changed=differs("uncertainty", 1e-5).sum(),
            flags_changed=(pl.col("flags") != pl.col("flags_old")).sum(),
            largest_change=(pl.col("discharge") - pl.col("discharge_old")).abs().filter(changed).max(),
        )
    )


def _station_changes(pair: tuple[_Results, _Results]) -> tuple[list[Row], list[str]]:
    old, new = pair
    calendars = [one.calendar() for one in pair if one.flow]
    pieces = []
    for before, after in _aligned(old.records(), new.records()):
        check_cancelled()
        pieces.append(_counts(before, after, calendars[-1]))
    counts = pl.concat(pieces).group_by("start")
    summed = counts.agg(pl.exclude("largest_change").sum(), pl.col("largest_change").max()).sort("start")
    alike = calendars[0] == calendars[-1]
    old_years, new_years = old.years() if alike else {}, new.years()
    rows = []
    for year in summed.to_dicts():
        was, now = old_years.get(year["start"], {}), new_years.get(year["start"], {})
        figures = {
            "old_volume": was.get("volume"),
            "volume": now.get("volume"),
            "volume_change": change(now.get("volume"), was.get("volume")),
            "uncertainty": now.get("uncertainty"),
            "old_peak": was.get("max"),
            "peak": now.get("max"),
            "peak_change": change(now.get("max"), was.get("max")),
            "incomplete": bool((was.get("flags", 0) | now.get("flags", 0)) & INCOMPLETE),
        }
        rows.append(row("changes", station=new.station, **year, **figures))
    doubts = {
        "it is not in the old results": not old.flow,
        "it is not in the new results": not new.flow,
        "its water years start at other times than they did, so only records are compared": not alike,
    }
    return rows, [f"station {new.station!r}: {text}" for text, holds in doubts.items() if holds]


def _flow_files(output: Location) -> dict[str, dict[str, Stamp]]:
    try:
        files = listed(output, "flow")
    except OSError as problem:
        raise ConfigError(f"{output}: cannot list the results ({problem}); check the name") from None
    if not files:
        raise ConfigError(f"{output} holds no results; run its pipeline first, or check the name")
    return files


def flow_fingerprint(files: dict[str, Stamp]) -> str:
    return digest({name: version(stamp) for name, stamp in files.items()})


def compare_folders(
    old: Location,
    new: Location,
    stations: Iterable[str] | None,
    pool: Executor,
    save: bool,
    progress: Callable[[int, int], None] | None,
) -> Changes:
    if old == new:
        raise ConfigError(f"{old} is both the old and the new results; name two folders")
    before, after = _flow_files(old), _flow_files(new)
    known = sorted({*before, *after})
    names = known if stations is None else sorted(set(stations))
    for name in set(names).difference(known):
        raise ConfigError(f"neither {old} nor {new} has the station {name!r}; {suggestion(str(name), known)}")
    pairs = [
        (_Results(old, name, [*before.get(name, ())]), _Results(new, name, [*after.get(name, ())]))
        for name in names
    ]
    outcomes: dict[str, tuple[list[Row], list[str]] | Failure] = {}

    def done(pair: tuple[_Results, _Results], outcome: tuple[list[Row], list[str]] | Failure) -> None:
        outcomes[pair[0].station] = outcome
        if progress:
            progress(len(outcomes), len(pairs))

    pool.each(_station_changes, pairs, done)
    sound = {name: one for name in names if not isinstance(one := outcomes[name], Failure)}
    failed = [
        {"station": name, "reason": bad.reason}
        for name in names
        if isinstance(bad := outcomes[name], Failure)
    ]
    rows = [year for years, _ in sound.values() for year in years]
    if save:
        prints = {name: flow_fingerprint(after.get(name, {})) for name in sound}
        with saved.saving(new):
            saved.load(new, saved.CHANGES)
            saved.save(new, saved.CHANGES, {"changes": rows}, {"old": str(old), "stations": prints})
    warnings = [text for _, texts in sound.values() for text in texts]
    return Changes(str(old), str(new), frame("changes", rows), failed, warnings)
