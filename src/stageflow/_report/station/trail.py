"""What people have done to a station's record: its controls, shifts, corrections and edits."""

from collections.abc import Iterator
from dataclasses import dataclass

from stageflow._controls.ratings.rating import Rating
from stageflow._register.edits import Edit
from stageflow._register.station import Period, Station
from stageflow._report.page_units import UNITS, Units, minute
from stageflow._time import ALWAYS, FOREVER, micros

CONTROL, SHIFT, CORRECTION, EDIT = "Control", "Shift", "Correction", "Edit"
_EFFECTS = {
    "exclude": "readings excluded",
    "interpolate": "stage interpolated",
    "transfer": "discharge transferred",
    "discharge": "discharge entered by the hydrologist",
}


@dataclass(frozen=True)
class TrailEntry:
    kind: str
    start: int
    end: int
    what: str
    name: str | None = None
    reason: str | None = None
    by: str | None = None

    @property
    def dates(self) -> tuple[str, str]:
        start, end = (minute(time) if ALWAYS < time < FOREVER else "" for time in (self.start, self.end))
        return start, end

    @property
    def title(self) -> str:
        return f"{self.name} ({self.what})" if self.name else self.what

    @property
    def sentence(self) -> str:
        why, who = f": {self.reason}" if self.reason else "", f" ({self.by})" if self.by else ""
        return f"{self.title}{why}{who}"


def trail_of(station: Station) -> list[TrailEntry]:
    """In order of time."""
    units = UNITS[station.units]
    entries = [entry for period in station.periods for entry in _of_period(period, units)]
    for one in station.correction:
        start, end = map(units.level, one.offset)
        what = f"{start} added to stage" if start == end else f"{start} drifting to {end}, added to stage"
        entries.append(TrailEntry(CORRECTION, *one.span, what, one.name, one.reason, one.by))
    entries += map(_of_edit, station.edit)
    return sorted(entries, key=lambda entry: entry.start)


def _of_period(period: Period, units: Units) -> Iterator[TrailEntry]:
    control, method = period.control, period.control.method.replace("_", " ")
    yield TrailEntry(CONTROL, period.start, period.end, method, control.name, control.reason, control.by)
    shifts = control.shift if isinstance(control, Rating) else ()
    following = [*(micros(shift.start) for shift in shifts[1:]), period.end]
    for shift, next_start in zip(shifts, following, strict=False):
        what = ", ".join(f"{units.level(amount)} at {units.level(stage)}" for stage, amount in shift.points)
        end = micros(shift.until) if shift.until else next_start
        yield TrailEntry(SHIFT, micros(shift.start), end, what, shift.name, shift.reason, shift.by)


def _of_edit(edit: Edit) -> TrailEntry:
    what = _EFFECTS[edit.action] + (f" from station {edit.donor}" if edit.donor else "")
    return TrailEntry(EDIT, *edit.span, what, None, edit.reason, edit.by)
