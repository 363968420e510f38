"""Findings in a station's results: spells of days with a doubtful flag, and a reach that loses water."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stageflow._approval.extent import periods_holding
from stageflow._compare.display import figure
from stageflow._findings.finding import Finding, FindingKind
from stageflow._flags import Flag
from stageflow._register.amendments import finding_id
from stageflow._register.station import Station
from stageflow._series.balance import loss
from stageflow._series.totals import Columns
from stageflow._time import ALWAYS, DAY
from stageflow._units import discharge_factor

DOUBTS = {
    Flag.NO_CONTROL: "no control",
    Flag.NO_SOLUTION: "no solution",
    Flag.SUSPECT: "a suspect stage",
    Flag.IMPLAUSIBLE: "a stage that cannot be real",
    Flag.ABOVE_LIMIT: "a level above the method's limit",
    Flag.UNREDUCED: "drowned flow with no reduction",
    Flag.NO_SECOND_GAUGE: "no reading from the second gauge",
}
_ONE_SPELL = 14  # days: flagged days that are no further apart are one spell
_EPOCH = dt.date(1970, 1, 1)


def flag_findings(
    station: Station,
    daily: Columns,
    approved: tuple[int, int],
    explained: Sequence[tuple[int, int]],
    settled: Mapping[str, int],
) -> Iterator[Finding]:
    """An open finding for each flag and water year, of the days that no dismissal has covered.

    `explained` are the spans of spikes and flat lines, whose suspect days need no second finding. `settled`
    has the `until` of each finding that was dismissed.
    """
    starts = daily["date"].astype(np.int64) * DAY + station.day_origin
    unapproved = (starts + DAY > approved[1]) | (starts + DAY <= approved[0])
    for flag, what in DOUBTS.items():
        flagged = daily["flags"] & flag.value != 0
        for start, until in explained if flag == Flag.SUSPECT else ():
            flagged &= (starts >= until) | (starts + DAY <= start)
        if not (flagged & unapproved).any():
            continue
        kind = FindingKind.BEYOND if flag == Flag.ABOVE_LIMIT else FindingKind.FLAGGED
        rows, covered = np.flatnonzero(flagged), ALWAYS
        by_year: dict[int, tuple[str, list[int]]] = {}
        # A dismissal covers the spells that had begun, however long they go on, but no later spell.
        for spell in np.split(rows, np.flatnonzero(np.diff(starts[rows]) > _ONE_SPELL * DAY) + 1):
            name = finding_id(station.id, kind, flag.name, int(starts[spell[0]]))
            covered = max(covered, settled.get(name, ALWAYS))
            if starts[spell[0]] >= covered and (days := starts[spell[unapproved[spell]]].tolist()):
                year = periods_holding(station, days[0])["annual"]
                by_year.setdefault(year, (name, []))[1].extend(days)
        for name, days in by_year.values():
            message = f"There was {what} on {len(days):,} of its {unapproved.sum():,} unapproved days."
            yield Finding(name, station.id, kind, days[0], days[-1] + DAY, message)


def loss_finding(station: Station, balance: Columns, since: int) -> Finding | None:
    unapproved = (balance["date"].astype(np.int64) + 1) * DAY + station.day_origin > since
    if not (lost := loss({name: column[unapproved] for name, column in balance.items()})):
        return None
    first, last = ((dt.date.fromisoformat(lost[end]) - _EPOCH).days * DAY for end in ("first", "last"))
    unit = discharge_factor(station.units)
    amount = f"{figure(lost['loss'] / unit)} ± {figure(lost['uncertainty'] / unit, 2)} {station.units}³/s"
    return Finding(
        finding_id(station.id, FindingKind.LOSS),
        station.id,
        FindingKind.LOSS,
        first + station.day_origin,
        last + DAY + station.day_origin,
        f"The reach above it loses {amount} from {lost['first']} to {lost['last']}.",
    )
