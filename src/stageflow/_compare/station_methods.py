"""One station's methods compared. This is the job that a worker does."""

import time
from dataclasses import dataclass, field

import numpy as np

from stageflow import __version__
from stageflow._archive.listing import Listing
from stageflow._compare.difference import Difference
from stageflow._compare.fresh_fit import review
from stageflow._compare.residuals import GaugedLevels
from stageflow._compare.scores import score
from stageflow._compare.tables import CONTROL, FRESH_FIT, Row, Tables, ratio, row
from stageflow._controls.rater import Flow
from stageflow._errors import DataError
from stageflow._flags import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
    ESTIMATED,
    EXCLUDED,
    NO_CONTROL,
    NO_SOLUTION,
    NONSTANDARD,
    UNREDUCED,
)
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._run.fingerprints import digest, station_digest
from stageflow._run.windows import read_windows
from stageflow._series.gaps import UNREAD
from stageflow._series.rated import Rated, rate
from stageflow._series.readings import Readings
from stageflow._storage.location import Location
from stageflow._workers.executors import check_cancelled

_OUTSIDE = BELOW_LIMIT | ABOVE_LIMIT | NONSTANDARD | UNREDUCED | NO_SOLUTION


@dataclass(frozen=True)
class ComparisonJob:
    station: Station
    archive: Location
    archive_format: Archive
    listing: Listing
    gaugings: list[Row]
    fingerprint: str = field(init=False)  # of all that the outcome depends on

    def __post_init__(self) -> None:
        object.__setattr__(self, "fingerprint", _fingerprint(self))


def methods_of(station: Station) -> dict[str, Station]:
    return {CONTROL: station} | {name: station.with_alternative(name) for name in station.alternatives}


def _fingerprint(job: ComparisonJob) -> str:
    methods = {name: station_digest(one, job.archive_format) for name, one in methods_of(job.station).items()}
    return digest(__version__, methods, job.listing, job.gaugings)


class _Method:
    """Rates windows, and counts what it met."""

    def __init__(self, name: str, station: Station) -> None:
        self.name, self.station = name, station
        self._records = self._unrated = self._outside = self._timed = 0
        self._seconds = self._flow = self._error = 0.0

    def rate(self, readings: Readings, rows: slice) -> Rated:
        rate(self.station, _sample(readings))  # so that loading a kernel is not timed
        started = time.perf_counter()
        rated = rate(self.station, readings)
        self._seconds += time.perf_counter() - started
        self._timed += sum(span.stop - span.start for span in rated.spans)
        _set_aside_estimates(rated.flow)
        flags = rated.flow.flags[rows]
        covered = flags & (UNREAD | NO_CONTROL) == 0
        self._records += int(np.count_nonzero(covered))
        self._unrated += int(np.count_nonzero(covered & np.isnan(rated.flow.discharge[rows])))
        self._outside += int(np.count_nonzero(covered & (flags & _OUTSIDE != 0)))
        discharge, uncertainty = rated.flow.discharge[rows], rated.flow.uncertainty[rows]
        known = ~np.isnan(uncertainty)
        self._flow += float(discharge.sum(where=known))
        self._error += float((discharge * uncertainty).sum(where=known))
        return rated

    def summary(self) -> Row:
        return row(
            "methods",
            station=self.station.id,
            method=self.name,
            kind=", ".join(dict.fromkeys(period.control.method for period in self.station.periods)),
            records=self._records,
            without_discharge=ratio(self._unrated, self._records),
            outside_limits=ratio(self._outside, self._records),
            uncertainty=ratio(self._error, self._flow),
            records_per_second=ratio(self._timed, self._seconds) or None,
        )


def _set_aside_estimates(flow: Flow) -> None:
    """A stage that its source estimated is no measurement, and says nothing of a method."""
    if (estimated := flow.flags & ESTIMATED != 0).any():
        flow.discharge[estimated] = flow.uncertainty[estimated] = np.nan
        flow.flags[estimated] = flow.flags[estimated] & NO_CONTROL | EXCLUDED


def _sample(readings: Readings) -> Readings:
    some = slice(None, None, readings.time.size // 256 + 1)
    seconds = {gauge: level[some].copy() for gauge, level in readings.seconds.items()}
    return Readings(readings.time[some].copy(), readings.stage[some].copy(), seconds)


def compare_station(job: ComparisonJob) -> tuple[Tables, list[str]]:
    """The station's rows of each table, and warnings."""
    if _fingerprint(job) != job.fingerprint:
        raise DataError(
            "a worker has other stageflow code than this; install the same on both, and restart it"
        )
    station, gauged = job.station, GaugedLevels(job.station, job.gaugings)
    control, *others = methods = [_Method(*one) for one in methods_of(station).items()]
    differences = [Difference(station, one.name) for one in others]
    # A window is read with the second gauges that its station declares, so this one declares them all.
    reader = station.model_copy(update={"periods": [p for one in methods for p in one.station.periods]})
    windows = 0
    for window, readings in read_windows(reader, job.archive, job.archive_format, job.listing):
        check_cancelled()
        windows += 1
        rows, days = readings.rows(window.start, window.end), window.days(station, int(readings.time[-1]))
        rated = control.rate(readings, rows)
        gauged.observe(window, rated, reader.periods)
        for other, difference in zip(others, differences, strict=True):
            difference.add(rated, other.rate(readings, rows), rows, days)

    tables: Tables = {}
    warnings = gauged.warnings()
    if windows:
        tables["methods"] = [one.summary() for one in methods]
        tables["alternatives"] = [one.summary() for one in differences]
        tables["bands"] = [band for one in differences for band in one.bands()]
        warnings += [
            f'"{one["method"]}" and the control share no record; check their dates and zeros'
            for one in tables["alternatives"]
            if not one["records"]
        ]
    else:
        warnings.append("the archive has no readings to compare")
    if job.gaugings:
        residuals = {one.name: gauged.residuals(one.name, one.station) for one in methods}
        fit_name = FRESH_FIT + " (stageflow's)" * (FRESH_FIT in residuals)
        if fresh := gauged.fresh_residuals(fit_name):
            residuals[fit_name], tables["review"] = fresh, review(residuals[CONTROL], fresh)
        tables["residuals"] = [one for rows_ in residuals.values() for one in rows_]
        tables["scores"] = score(residuals, np.array([one["time"] for one in job.gaugings]))
    return tables, warnings
