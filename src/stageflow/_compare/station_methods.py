"""One station's methods compared. This is the job that a worker does."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from stageflow import __version__
from stageflow._archive.listing import Listing
from stageflow._arrays import Flags, Floats
from stageflow._code_digest import code_digest
from stageflow._compare.difference import Difference
from stageflow._compare.fresh_fit import review
from stageflow._compare.residuals import GaugedLevels
from stageflow._compare.scores import score
from stageflow._compare.tables import CONTROL, FRESH_FIT, Row, Tables, ratio, row
from stageflow._controls.rater import Flow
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
from stageflow._jit import kernel
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._run.fingerprints import digest, require_same_code, station_digest
from stageflow._run.windows import read_windows
from stageflow._series.checked_readings import checked
from stageflow._series.gaps import UNREAD
from stageflow._series.rated import Rated, Raters, rate, rate_checked
from stageflow._series.readings import Readings
from stageflow._storage.location import Location
from stageflow._workers.executors import check_cancelled

_OUTSIDE = BELOW_LIMIT | ABOVE_LIMIT | NONSTANDARD | UNREDUCED | NO_SOLUTION
_ROWS_AT_ONCE = 110_000  # three years of 15-minute readings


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
    return digest(__version__, code_digest("_compare.station_methods"), methods, job.listing, job.gaugings)


class _Method:
    """Rates a station's windows by one of its methods, and sums what the `methods` table needs."""

    def __init__(self, name: str, station: Station) -> None:
        self.name, self.station = name, station
        self._raters: Raters = {}
        self._timed_kinds: set[str] = set()
        self._timed, self._seconds = 0, 0.0
        self._sums = np.zeros(5)

    def rate(self, readings: Readings, rows: slice) -> Rated:
        """`rows` are the window's own; the rest of `readings` are its margins."""
        kinds = {period.control.method for period in self.station.periods_between(*readings.span)}
        if kinds - self._timed_kinds:
            self._timed_kinds |= kinds
            rated = self._rate_timed(readings)
        else:
            levels = checked(self.station, readings)
            rated = rate_checked(self.station, readings, levels, self._raters, sharing=True)
        flow = rated.flow
        _set_aside_estimates(flow)
        _add_to_sums(flow.discharge[rows], flow.uncertainty[rows], flow.flags[rows], self._sums)
        return rated

    def _rate_timed(self, readings: Readings) -> Rated:
        """Every record is rated, and not only each distinct stage, so that the time is the method's own."""
        rate(self.station, _sample(readings))  # so that loading a kernel is not timed
        started = time.perf_counter()
        rated = rate(self.station, readings)
        self._seconds += time.perf_counter() - started
        self._timed += sum(span.stop - span.start for span in rated.spans)
        return rated

    def summary(self) -> Row:
        records, unrated, outside, flow, error = self._sums.tolist()
        return row(
            "methods",
            station=self.station.id,
            method=self.name,
            kind=", ".join(dict.fromkeys(period.control.method for period in self.station.periods)),
            records=int(records),
            without_discharge=ratio(unrated, records),
            outside_limits=ratio(outside, records),
            uncertainty=ratio(error, flow),
            records_per_second=ratio(self._timed, self._seconds) or None,
        )


@kernel
def _add_to_sums(discharge: Floats, uncertainty: Floats, flags: Flags, sums: Floats) -> None:
    """Add the counts of records that a control covers, that it cannot rate, and that are outside its limits.

    Then add the discharge that has an uncertainty, and the product of the two.
    """
    records = unrated = outside = 0
    flow = error = 0.0
    for i in range(flags.size):
        covered = flags[i] & (UNREAD | NO_CONTROL) == 0
        records += covered
        unrated += covered & math.isnan(discharge[i])
        outside += covered & (flags[i] & _OUTSIDE != 0)
        if not math.isnan(uncertainty[i]):
            flow += discharge[i]
            error += discharge[i] * uncertainty[i]
    for place, amount in enumerate((float(records), float(unrated), float(outside), flow, error)):
        sums[place] += amount


def _set_aside_estimates(flow: Flow) -> None:
    """Exclude the records whose stage the source estimated, since only measurements can test a method."""
    if (estimated := flow.flags & ESTIMATED != 0).any():
        flow.discharge[estimated] = flow.uncertainty[estimated] = np.nan
        flow.flags[estimated] = flow.flags[estimated] & NO_CONTROL | EXCLUDED


def _sample(readings: Readings) -> Readings:
    some = slice(None, None, readings.time.size // 256 + 1)
    seconds = {gauge: level[some].copy() for gauge, level in readings.seconds.items()}
    return Readings(readings.time[some].copy(), readings.stage[some].copy(), seconds)


def compare_station(job: ComparisonJob) -> tuple[Tables, list[str]]:
    """The station's rows of each table, and warnings."""
    require_same_code(_fingerprint(job), job.fingerprint)
    station, gauged = job.station, GaugedLevels(job.station, job.gaugings)
    control, *others = methods = [_Method(*one) for one in methods_of(station).items()]
    differences = [Difference(station, one.name) for one in others]
    # Only declared second gauges are read, so the station that is read has the controls of every method.
    reader = station.model_copy(update={"periods": [p for one in methods for p in one.station.periods]})
    windows = 0
    for window, readings in read_windows(reader, job.archive, job.archive_format, job.listing, _ROWS_AT_ONCE):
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
