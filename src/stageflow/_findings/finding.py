"""One thing that someone should look at, and the register entries that would mend it."""

import enum
from dataclasses import dataclass
from typing import Any

from stageflow._register.amendments import Amendment, amended, as_toml
from stageflow._register.station import Period, Station
from stageflow._time import ALWAYS, DAY, FOREVER, iso, moment
from stageflow._units import METRES_PER

# Keys of a `[[station]]` table, in the station's units. Times are in microseconds until they are written.
Proposal = dict[str, list[dict[str, Any]]]


class FindingKind(enum.StrEnum):
    FAILED = "failed"
    CONFLICT = "conflict"
    STOPPED = "stopped"
    UNREAD = "unread"
    SPIKE = "spike"
    FLAT = "flat"
    STEP = "step"
    GAP = "gap"
    VISIT = "visit"
    SCATTER = "scatter"
    GAUGING = "gauging"
    BEYOND = "beyond"
    FLAGGED = "flagged"
    LOSS = "loss"
    UNUSED = "unused"


@dataclass(frozen=True)
class Finding:
    """`start` and `until` may be unknown. `size` is in metres, or in percent for a gauging."""

    id: str
    station: str | None
    kind: FindingKind
    start: int | None
    until: int | None
    message: str
    size: float | None = None
    proposal: Proposal | None = None

    @property
    def span(self) -> tuple[int, int]:
        return ALWAYS if self.start is None else self.start, FOREVER if self.until is None else self.until

    @property
    def proposal_text(self) -> str | None:
        return as_toml(with_times(self.proposal)) if self.proposal else None


def with_times(value: Any, key: str = "") -> Any:
    """A proposal, or any part of one, with its times as datetimes."""
    if isinstance(value, dict):
        return {name: with_times(one, name) for name, one in value.items() if one is not None}
    if isinstance(value, list):
        return [with_times(one) for one in value]
    return moment(value) if key in ("from", "until", "hold_until") else value


def with_proposal(station: Station, proposal: Proposal) -> Station:
    """The station as it would be with the proposal accepted. Raises `ValueError` if entries would clash."""
    return amended(station, Amendment.model_validate({"units": station.units, **with_times(proposal)}))


def of_control(period: Period, **keys: Any) -> Proposal:
    return {"control": [{"from": None if period.start == ALWAYS else period.start, **keys}]}


def typed_length(station: Station, metres: float) -> float:
    """A length for a proposal: in the station's units, to a tenth of a millimetre or better."""
    return round(float(metres) / METRES_PER[station.units], 4) + 0.0


def length_text(station: Station, metres: float, sign: str = "") -> str:
    return f"{round(metres / METRES_PER[station.units], 3) + 0.0:{sign}.3f} {station.units}"


def duration_text(length: int) -> str:
    unit, size = ("day", DAY) if length >= 2 * DAY else ("hour", DAY / 24)
    if length < DAY / 24:
        unit, size = "minute", DAY / 1440
    count = f"{round(length / size, 1):,g}"
    return f"{count} {unit}" if count == "1" else f"{count} {unit}s"


def day_text(time: int) -> str:
    return iso(time)[:10]
