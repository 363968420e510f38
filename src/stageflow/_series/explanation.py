"""One reading, step by step. Every result here is read back from the kernels that a run uses."""

import dataclasses
import math
from typing import Any

import numpy as np

from stageflow._controls.budget import Source, budget
from stageflow._controls.monte_carlo import Simulation, simulate
from stageflow._controls.protocol import Gauge, Solved, Step
from stageflow._controls.rater import Rater, empty_flow
from stageflow._controls.structure import Structure
from stageflow._flags import Flag, flag_names
from stageflow._register.edits import Edit
from stageflow._register.station import Correction, Period, Station
from stageflow._series.checked_readings import correction_amounts
from stageflow._series.rated import rate
from stageflow._series.readings import Readings
from stageflow._time import iso

_REGIMES = {
    Flag.EXCLUDED: "the reading is left out, so it has no discharge",
    Flag.IMPLAUSIBLE: "the stage cannot be real, so it has no discharge",
    Flag.MISSING: "no usable stage",
    Flag.NO_CONTROL: "no control covers this time",
    Flag.DRY: "dry",
    Flag.NO_SOLUTION | Flag.DROWNED: "drowned too deeply to be rated; the flow may even be reversed",
    Flag.NO_SOLUTION | Flag.NO_SECOND_GAUGE: "no solution, and no reading of the second gauge",
    Flag.NO_SOLUTION: "no solution",
    Flag.UNREDUCED: "drowned; no reduction is known, so the discharge is an upper bound, with no uncertainty",
    Flag.DROWNED: "drowned",
    Flag.NO_SECOND_GAUGE: "taken as modular, for want of a second gauge's reading",
}
_EDITED = {
    "exclude": "an edit leaves the reading out, so it has no discharge",
    "interpolate": "an edit replaces the reading with a stage interpolated between its neighbours",
    "transfer": "an edit replaces the reading with a discharge transferred from station {donor!r}",
    "discharge": "an edit replaces the reading with discharges that the register gives",
}


@dataclasses.dataclass
class Explanation:
    """How one reading becomes a discharge, in SI. `to_dict()` is what `explain --json` prints."""

    station: str
    time: str
    reading: float | None
    stage: float | None
    """After corrections."""
    discharge: float | None
    uncertainty: float | None
    """Relative, expanded (95 %, k = 2), in percent."""
    flags: list[str]
    regime: str
    control: dict[str, Any] | None = None
    head: float | None = None
    steps: list[Step] = dataclasses.field(default_factory=list)
    """Each has a `name`, `value`, `unit`, `formula`, `clause` and `status`."""
    limits_broken: list[str] = dataclasses.field(default_factory=list)
    unconfirmed: list[str] = dataclasses.field(default_factory=list)
    budget: list[Source] = dataclasses.field(default_factory=list)
    combination: str | None = None
    """The clause by which the budget is combined."""
    monte_carlo: Simulation | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    """What may make this control's discharges wrong with no flag."""
    edit: dict[str, Any] | None = None
    """The register's edit that covers this time, with its `action`, dates, `reason` and `by`."""

    def to_dict(self) -> dict[str, Any]:
        """The explanation as JSON values."""
        return dataclasses.asdict(self)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def explain_reading(
    station: Station, time: int, reading: float, seconds: dict[Gauge, float], seed: int | None
) -> Explanation:
    """Levels are in metres. With a `seed`, the uncertainty is simulated too."""
    period = next(iter(station.periods_between(time, time)), None)
    used, notes = _second_gauge(period, seconds)
    if period and used:  # whichever gauge is given is used, as if it were declared
        declaring = Period(period.start, period.end, period.control._replace(second_gauge=next(iter(used))))
        station = station.model_copy(update={"periods": (declaring,)})
    readings = Readings(
        np.array([time]), np.array([reading]), {gauge: np.array([h]) for gauge, h in used.items()}
    )
    rated = rate(station, readings)
    stage, flags = float(rated.stage[0]), int(rated.flow.flags[0])
    usual = "modular" if period and isinstance(period.control, Structure) else "rated"
    result = Explanation(
        station=station.id,
        time=iso(time),
        reading=_known(reading),
        stage=_known(stage),
        discharge=_known(rated.flow.discharge[0]),
        uncertainty=_known(rated.flow.uncertainty[0]),
        flags=flag_names(flags),
        regime=next((text for bits, text in _REGIMES.items() if flags & bits == bits), usual),
        steps=[_correction_step(one, time) for one in station.corrections_between(time, time)],
        notes=notes,
    )
    for edit in station.edits_between(time, time):
        unedited = rate(station.model_copy(update={"edit": ()}), readings).flow.discharge[0]
        _describe_edit(result, edit, _known(unedited))
    if flags & Flag.EXCLUDED and flags & Flag.SUSPECT:
        result.notes.append("the stage fails the station's screening, which is set to exclude")
    if flags & Flag.IMPLAUSIBLE and (plausible := station.plausible or (period and period.plausible)):
        result.notes.append(
            f"a stage is plausible from {plausible[0]:.6g} to {plausible[1]:.6g} m; check its datum and "
            "unit, or set the station's plausible range"
        )
    if period:
        result.control = {**period.dates(), **period.settings(time, time)}
        result.warnings = period.control._cautions()
        if result.stage is not None and not flags & (Flag.IMPLAUSIBLE | Flag.EXCLUDED):
            _work_through(result, period, time, used, flags, seed)
    return result


def _second_gauge(period: Period | None, given: dict[Gauge, float]) -> tuple[dict[Gauge, float], list[str]]:
    """The second gauge that the control prefers among those given, and a note on each unused one."""
    used: dict[Gauge, float] = {}
    reasons = dict.fromkeys(given, "is not used here")
    for gauge in period.control._usable_gauges() if period else ():
        if period and gauge in given and not used:
            low, high = period.control._plausible(gauge)
            reasons[gauge] = "is not a level that can be real, so it is taken as absent"
            if low <= given[gauge] <= high:
                used[gauge] = given[gauge]
    return used, [f"{gauge} {reason}" for gauge, reason in reasons.items() if gauge not in used]


def _why(settings: dict[str, Any]) -> str:
    """The name, reason and author of a correction or a shift, in brackets, if the register gives any."""
    notes = [f"{'by ' * (key == 'by')}{settings[key]}" for key in ("name", "reason", "by") if key in settings]
    return f" ({'; '.join(notes)})" if notes else ""


def _correction_step(correction: Correction, time: int) -> Step:
    amount, settings = (
        np.asarray(correction_amounts(correction, np.array([time]))).item(),
        correction._as_json(),
    )
    dates = " ".join(f"{key} {settings[key]}" for key in ("from", "until") if key in settings) or "always"
    drift = "drifting, " if correction.offset[0] != correction.offset[1] else ""
    return Step(
        "correction", float(amount), "m", f"added to stage; {drift}{dates}{_why(settings)}", "register"
    )


def _describe_edit(result: Explanation, edit: Edit, unedited: float | None) -> None:
    result.edit = edit._as_json()
    result.regime = _EDITED[edit.action].format(donor=edit.donor)
    if edit.action != "exclude":
        result.flags = flag_names(Flag.ESTIMATED.value)
        result.notes.append(
            "`stageflow run` makes that estimate, and `stageflow export` shows it; if the run lacks the "
            "readings to make it, the record has no discharge"
        )
    if unedited is not None:
        result.notes.append(f"without the edit, this reading would give {unedited:.6g} m3/s")


def _work_through(
    result: Explanation, period: Period, time: int, seconds: dict[Gauge, float], flags: int, seed: int | None
) -> None:
    control, level = period.control, np.array([result.stage])
    if (amount := period.shifts.amounts(np.array([time]), level)) is not None:
        blend = " blending into that ".join(
            f"from {shift['from']}{_why(shift)}" for shift in period.shifts.settings(time, time)
        )
        result.steps.append(
            Step("shift", float(amount[0]), "m", f"added to stage; the shift {blend}", "register")
        )
        level = level + amount
    head = float(level[0]) - control._datum()
    if isinstance(control, Structure):
        result.head = head
        result.steps.append(Step("head h", head, "m", f"stage less the zero, {control.zero:g} m", "register"))
    if flags & Flag.DRY:
        return

    rater, modular, out = Rater(control, 1), empty_flow(1), empty_flow(1)
    Rater(control, 1).rate(level, control._reference_levels(level), modular)
    rater.rate(
        level, {gauge: np.array([value]) for gauge, value in seconds.items()}, out, time=np.array([time])
    )
    heads = {str(gauge): value - control._datum(gauge) for gauge, value in seconds.items()}
    record = Solved(head, float(out.discharge[0]), float(modular.discharge[0]), flags, **heads)
    for_limits = dataclasses.replace(record, discharge=record.modular_discharge)
    if head > control._dry_head():
        result.limits_broken = [*map(str, control._broken_limits(for_limits)), *control._nonstandard()]
    if not record.discharge > 0:
        if record.modular_discharge > 0:
            free = (
                "in modular flow this head"
                if isinstance(control, Structure)
                else "at the reference fall this stage"
            )
            result.notes.append(f"{free} would give {record.modular_discharge:.6g} m3/s")
        return

    result.steps += control._steps(record)
    result.unconfirmed = [
        f"{step.name}: {step.formula}" for step in result.steps if step.status == "unconfirmed"
    ]
    if flags & Flag.UNREDUCED:
        return
    result.budget, result.combination = budget(rater, record), control._combination_clause
    reduced = flags & Flag.DROWNED and record.discharge < record.modular_discharge
    if reduced and not any("second" in one.name for one in result.budget):
        result.notes.append(
            "the budget is that of modular flow, since drowned flow is never given a smaller uncertainty"
        )
    if seed is not None:
        result.monte_carlo = simulate(rater, float(level[0]), seconds, record.discharge, seed)
        if result.monte_carlo is None:
            result.notes.append(
                "nothing was simulated, since the discharge has no uncertainty to compare with"
            )
