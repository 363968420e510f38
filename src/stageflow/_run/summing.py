"""A station's `daily`, `monthly` and `annual` tables, from the windows just rated and those left alone.

The days of a window that was left alone are taken from the old `daily` file, and its share of each month and
year from the manifest. Its records are never read.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stageflow._register.station import Station
from stageflow._results.manifest import Manifest, Row
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import read_columns, table_content
from stageflow._run.changed_rows import changed_periods
from stageflow._run.drafts import DraftFiles
from stageflow._run.fingerprints import digest
from stageflow._run.flows import Computation, Flows
from stageflow._run.reasons import Reason
from stageflow._series.means import annual_columns, daily_columns, monthly_columns
from stageflow._series.record_notes import RecordNotes
from stageflow._series.revision import Revision
from stageflow._series.totals import Columns, Totals
from stageflow._time import ALWAYS, FOREVER, iso

SUMMED_TABLES = ("daily", "monthly", "annual")


@dataclass(frozen=True)
class Sums:
    """The drafts of the tables that are stale.

    `changed` has the date from which each of those changes. The other fields are those of the new `Manifest`.
    """

    files: DraftFiles
    changed: dict[str, int | None]
    summing: str
    months: Totals
    years: Totals
    approved_periods: Revision | None
    resummed: dict[str, Row]


def sum_tables(work: Computation, flows: Flows) -> Sums:
    job, previous, overlay, station = work.job, work.previous, work.overlay, work.job.station
    states = list(flows.states.values())
    settings = work.inputs.configuration.between(states[0].span[0], states[-1].span[1])
    summing = digest(station.area_km2, *settings.values())
    if not (reasons := _stale_tables(work, flows, summing)):
        return Sums(
            {}, {}, summing, previous.months, previous.years, previous.approved_periods, previous.resummed
        )

    days, kept = Totals.joined(flows.days), _kept_days(flows)
    months, years = _shares(station, flows, days, kept, previous)
    tables = {
        "daily": daily_columns(station, days),
        "monthly": monthly_columns(station, months.by_month()),
        "annual": annual_columns(station, years.by_year(station.year_start_month)),
    }
    approved_periods, resummed = None, {}
    has_earlier_records = overlay is not None and states[0].bounds[0] < overlay.first
    if overlay:
        approved_periods = Revision.combined(
            overlay.change_of_means(one, tables[one]) for one in SUMMED_TABLES[1:]
        )
        if has_earlier_records:
            rows = {table: overlay.resummed(table, columns) for table, columns in tables.items()}
            if any(overlay.extent.starts["daily"] in run for run in kept):
                rows["daily"] = previous.resummed.get("daily")
            resummed = {table: row for table, row in rows.items() if row}
    old = None
    if "daily" in reasons and kept:
        old = read_columns(job.run.output / table_file("daily", job.id), "daily")
        tables["daily"] = _spliced(tables["daily"], old, kept)

    provenance = work.provenance.between(work.inputs.files(ALWAYS, FOREVER))
    if unconfirmed := RecordNotes.combined(state.notes for state in states).unconfirmed:
        provenance["unconfirmed"] = unconfirmed
    if overlay:
        provenance["approved_until"] = iso(overlay.until)
    files, published = {}, {}
    for table, reason in reasons.items():
        published[table] = columns = (
            overlay.published_table(table, tables[table], has_earlier_records) if overlay else tables[table]
        )
        name = table_file(table, job.id)
        files[name] = work.draft(name, table_content(table, job.id, columns, provenance), reason)
    return Sums(
        files,
        changed_periods(work, flows, published, old),
        summing,
        months,
        years,
        approved_periods,
        resummed,
    )


def _stale_tables(work: Computation, flows: Flows, summing: str) -> dict[str, Reason]:
    """`daily` is stale only along with a window, since every window counts as stale if that file is lost."""
    if flows.reasons or flows.states.keys() != work.previous.windows.keys():
        return dict.fromkeys(SUMMED_TABLES, Reason.FLOWS)
    reasons = {}
    for table in ("monthly", "annual"):
        if table_file(table, work.job.id) not in work.intact:
            reasons[table] = Reason.ALTERED
        elif summing != work.previous.summing:
            reasons[table] = Reason.SETTINGS
    return reasons


def _kept_days(flows: Flows) -> list[range]:
    """The runs of days whose windows were left alone."""
    runs = groupby(flows.states.items(), lambda item: item[0] in flows.reasons)
    kept = [[state for _, state in states] for was_rated, states in runs if not was_rated]
    return [range(states[0].days[0], states[-1].days[1]) for states in kept]


def _shares(
    station: Station, flows: Flows, days: Totals, kept: list[range], previous: Manifest
) -> tuple[Totals, Totals]:
    """Each window's share of each month and of each year: from the new `days`, or as they were."""
    cuts = [state.days[0] for state in flows.states.values()]
    computed = days.by_month(cuts), days.by_year(station.year_start_month, cuts)
    months, years = (
        Totals.joined([new.compact(station), *map(old.of_days, kept)]).in_order()
        for new, old in zip(computed, (previous.months, previous.years), strict=True)
    )
    return months, years


def _spliced(new: Columns, old: Columns, kept: list[range]) -> Columns:
    """The new days, with the old table's rows for the `kept` days put among them in order of date."""
    pieces, done = [], 0
    for days in kept:
        before = int(new["date"].searchsorted(days.start))
        pieces += [
            (new, slice(done, before)),
            (old, slice(*old["date"].searchsorted([days.start, days.stop]))),
        ]
        done = before
    pieces.append((new, slice(done, None)))
    return {name: np.concatenate([columns[name][rows] for columns, rows in pieces]) for name in new}
