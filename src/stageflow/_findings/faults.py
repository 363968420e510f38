"""From the faults that the search found to findings, each with the edit or correction that fits it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

from stageflow._findings.finding import (
    Finding,
    FindingKind,
    Proposal,
    day_text,
    duration_text,
    length_text,
    typed_length,
)
from stageflow._findings.infilling import Infilling
from stageflow._findings.search import CONTEXT, Fault, uncovered
from stageflow._register.amendments import finding_id
from stageflow._register.station import Station
from stageflow._time import moment

_REASONS = {"spike": "Spike", "flat": "Stuck sensor", "gap": "Gap in the readings"}
_NEAR_A_RESET = 3 * 3600 * 10**6  # a visit's time is written down only roughly
_UNDONE = 0.3  # a second step undoes the first if they cancel to within this share

ChooseInfilling = Callable[[Fault], Infilling | None]


def fault_id(station: Station, fault: Fault) -> str:
    if fault.kind == "restless":
        return finding_id(station.id, FindingKind.SPIKE, "restless", moment(fault.start).year)
    return finding_id(station.id, FindingKind(fault.kind), fault.start)


def is_unapproved(fault: Fault, approved: tuple[int, int]) -> bool:
    """Whether it lies wholly after the approved span, or before it, as old readings that came late may."""
    return fault.start >= approved[1] or fault.until <= approved[0]


def spell_findings(
    station: Station, faults: Sequence[Fault], approved: tuple[int, int], choose: ChooseInfilling
) -> Iterator[Finding]:
    """Of the spikes, flat lines and gaps. Nothing is proposed within the `approved` span."""
    for fault in faults:
        if fault.kind in _REASONS:
            edited = [edit.span for edit in station.edits_between(fault.start, fault.until)]
            if spans := list(uncovered(fault.start, fault.until, [approved, *edited])):
                whole = spans == [(fault.start, fault.until)]
                yield _spell(station, fault, spans, choose(fault) if whole else None)
    restless = [fault for fault in faults if fault.kind == "restless" and is_unapproved(fault, approved)]
    for name, group in groupby(restless, lambda fault: fault_id(station, fault)):
        spikes = list(group)
        size = max((fault.size for fault in spikes), key=abs)
        message = (
            f"The stage spikes {len(spikes):,} times, by up to {length_text(station, abs(size))}, which is "
            "too often to list; check the sensor, or set screening in the register."
        )
        yield Finding(name, station.id, FindingKind.SPIKE, spikes[0].start, spikes[-1].until, message, size)


def _spell(station: Station, fault: Fault, spans: list[tuple[int, int]], best: Infilling | None) -> Finding:
    length, reason = duration_text(fault.until - fault.start), _REASONS[fault.kind]
    if fault.kind == "spike":
        side = "above" if fault.size > 0 else "below"
        message = (
            f"The stage jumps {length_text(station, abs(fault.size))} {side} its neighbours for {length}"
        )
    elif fault.kind == "flat":
        message = f"The stage does not move for {length}, as if the sensor were stuck"
    else:
        message = f"There is no usable reading for {length}"
    keys: dict[str, Any] | None = None if fault.kind == "gap" else {"action": "exclude"}
    if best:
        keys = {"action": "transfer" if best.donor else "interpolate"}
        keys |= {"donor": best.donor, "lag": f"{best.lag_minutes}min" if best.lag_minutes else None}
        method = f"a transfer from {best.donor}" if best.donor else "interpolation"
        if best.uncertainty is not None:
            message += f"; {method} would be uncertain by about {best.uncertainty:.0f} %"
        elif best.donor:
            message += f"; too little of the record is known to say how uncertain {method} would be"
    elif fault.kind != "spike":
        message += ", and no good estimate can be made from the record or a neighbour"
    proposal: Proposal | None = None
    if keys:
        entries = ({"action": None, "from": start, "until": until, **keys} for start, until in spans)
        proposal = {"edit": [entry | {"reason": reason} for entry in entries]}
    name, kind = fault_id(station, fault), FindingKind(fault.kind)
    return Finding(name, station.id, kind, fault.start, fault.until, f"{message}.", fault.size, proposal)


def step_findings(
    station: Station, faults: Sequence[Fault], approved: tuple[int, int], resets: Sequence[int]
) -> Iterator[Finding]:
    """A step is corrected until a second one undoes it, or else until the logger was next reset.

    `resets` are the times of the visits at which it was. The step that a reset makes is no fault.
    """
    steps = [fault for fault in faults if fault.kind == "step"]
    steps = [one for one in steps if all(abs(one.start - reset) > _NEAR_A_RESET for reset in resets)]
    while steps:
        step = steps.pop(0)
        size, until = step.size, min((reset for reset in resets if reset > step.start), default=None)
        ending = f" until the logger was reset on {day_text(until)}" if until else " and does not step back"
        if steps and _undoes(steps[0], step) and (until is None or steps[0].start < until):
            back = steps.pop(0)
            size, until = (step.size - back.size) / 2, back.start
            ending = f" and steps back after {duration_text(until - step.start)}"
        start = step.start
        if start < approved[0]:
            until = min(until or approved[0], approved[0])
        elif (until or step.until) <= approved[1]:
            continue
        else:
            start = max(start, approved[1])
        way = "up" if size > 0 else "down"
        correction = {
            "from": start,
            "until": until,
            "offset": typed_length(station, -size),
            "reason": "Step in the record",
        }
        message = f"The stage steps {way} by {length_text(station, abs(size))} between two readings{ending}."
        yield Finding(
            fault_id(station, step),
            station.id,
            FindingKind.STEP,
            step.start,
            until or step.until,
            message,
            size,
            {"correction": [correction]},
        )


def _undoes(later: Fault, step: Fault) -> bool:
    return later.start - step.start <= CONTEXT and abs(later.size + step.size) <= _UNDONE * abs(step.size)
