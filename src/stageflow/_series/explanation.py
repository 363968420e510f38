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
from stageflow._register.station import Period, Station
from stageflow._series.rated import correction_amounts, rate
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

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def explain_reading(
    station: Station, time: int, reading: float, seconds: dict[Gauge, float], seed: int | None
) -> Explanation:
    """Levels are in metres. With a `seed`, the uncertainty is simulated too."""
    period = next(iter(station.periods_between(time, time)), None)
    usable = [
        gauge
        for gauge in (period.control._gauges if period else ())
        if not math.isnan(seconds.get(gauge, math.nan))
    ]
    used = {gauge: seconds[gauge] for gauge in usable[:1]}
    if period and used:  # whichever gauge is given is used, as if it were declared
        declaring = Period(period.start, period.end, period.control._replace(second_gauge=usable[0]))
        station = station.model_copy(update={"periods": (declaring,)})
    times = np.array([time])
    rated = rate(
        station, Readings(times, np.array([reading]), {gauge: np.array([h]) for gauge, h in used.items()})
    )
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
        notes=[f"{gauge} is not used here" for gauge in seconds if gauge not in used],
    )
    for correction in station.corrections_between(time, time):
        amount = float(np.asarray(correction_amounts(correction, times)).item())
        dates = " ".join(f"{key} {value}" for key, value in correction._as_json().items() if key != "offset")
        drift = "drifting, " if correction.offset[0] != correction.offset[1] else ""
        result.steps.append(
            Step("correction", amount, "m", f"added to stage; {drift}{dates or 'always'}", "register")
        )
    if period:
        result.control = {**period.dates(), **period.settings(time, time)}
        result.warnings = period.control._cautions()
        if result.stage is not None and not flags & (Flag.IMPLAUSIBLE | Flag.EXCLUDED):
            _work_through(result, period, time, used, flags, seed)
    return result


def _work_through(
    result: Explanation, period: Period, time: int, seconds: dict[Gauge, float], flags: int, seed: int | None
) -> None:
    control, level = period.control, np.array([result.stage])
    if (amount := period.shifts.amounts(np.array([time]), level)) is not None:
        blend = " blending into that ".join(
            f"from {shift['from']}" for shift in period.shifts.settings(time, time)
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
    rater.rate(level, {gauge: np.array([value]) for gauge, value in seconds.items()}, out)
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
        result.notes.append("the budget is that of modular flow, since drowned flow never claims less")
    if seed is not None:
        result.monte_carlo = simulate(rater, float(level[0]), seconds, record.discharge, seed)
        if result.monte_carlo is None:
            result.notes.append(
                "nothing was simulated, since the discharge has no uncertainty to compare with"
            )
