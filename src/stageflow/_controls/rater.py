"""The one path from stage to discharge, which `run`, `flow`, `explain` and `compare` all take."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from stageflow._arrays import Flags, Floats, Singles, as_floats, frozen
from stageflow._controls import terms
from stageflow._controls.control import Control, Gauge
from stageflow._controls.limits import narrowest
from stageflow._errors import ConfigError
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, NONSTANDARD
from stageflow._levels import convert_levels

# Large enough that Python's share is small, and small enough to stay in the cache. Not a power of two, at
# which the rows of `terms` would contend for the same cache sets.
BLOCK = 18_056


@dataclass(frozen=True, eq=False)
class Flow:
    """Discharge (m3/s), its relative expanded uncertainty (%, k = 2) and flags. NaN means no value."""

    discharge: Floats
    uncertainty: Floats
    flags: Flags


def empty_flow(count: int) -> Flow:
    """In one allocation, which costs half the page faults of three."""
    room = np.empty(3 * count - count // 2)
    return Flow(room[:count], room[count : 2 * count], room[2 * count :].view(np.uint32)[:count])


def standard_errors(control: Control) -> terms.Errors:
    def value(source: str) -> float | None:
        return estimate.value() if (estimate := control._estimate(source)) else None

    def percent(name: str | None) -> float:
        size = getattr(control, name) if name else None
        return 100 * (value(name) or 0.0) / size if name and size else 0.0

    calibrated = value(control._coefficient_key)
    first, second = control._sensitive
    coefficient = (-1.0, control._random_coefficient) if calibrated is None else (calibrated, 0.0)
    return (*coefficient, percent(first), percent(second), value("zero") or 0.0)


class Rater:
    """A control made ready to rate arrays. It owns scratch space, so one thread uses it at a time."""

    def __init__(self, control: Control, longest: int = BLOCK) -> None:
        self.control = control
        self.errors = standard_errors(control)
        self._solve = control._solver()
        self._bounds = (
            control._dry_head(),
            *narrowest(control._head_limits()),
            NONSTANDARD if control._nonstandard() else 0,
            0 if control._extrapolates() else BELOW_LIMIT | ABOVE_LIMIT,
        )
        self._block = max(1, min(longest, BLOCK))
        self._heads = np.empty((3, self._block))
        self.terms = np.zeros((terms.TERM_ROWS, self._block))  # after `rate`, those of its last block
        self.terms[[terms.FIRST_EXPONENT, terms.SECOND_EXPONENT]] = 1.0
        sensor = control._estimate("sensor")
        assert sensor is not None
        self._sensor_table = sensor if sensor.table else None
        self.terms[[terms.SENSOR, terms.SECOND_SENSOR]] = sensor.value(single_reading=True)

    def rate(
        self,
        stage: Floats,
        seconds: dict[Gauge, Floats],
        out: Flow,
        parts: Singles | None = None,
        parts_start: int = 0,
    ) -> None:
        """Fill `out`, and the columns of `parts` from `parts_start` on. `seconds` are second-gauge levels."""
        stage = frozen(stage)
        if not seconds and (declared := self.control._declared_gauge()):
            seconds = {declared: np.full(stage.size, math.nan)}
        seconds = {gauge: frozen(seconds[gauge]) for gauge in self.control._gauges if gauge in seconds}
        for start in range(0, stage.size, self._block):
            rows = slice(start, start + self._block)
            head = self._head(stage[rows], None, 0)
            others = {
                gauge: self._head(seconds[gauge][rows], gauge, 1 + n) for n, gauge in enumerate(seconds)
            }
            discharge, flags = out.discharge[rows], out.flags[rows]
            second = self._best(list(others.values()))
            self._read_sensor_table(head, second)
            tailwater, tapping = others.get("tailwater"), others.get("crest_tapping")
            self._solve(terms.Block(head, tailwater, tapping, discharge, flags, self.terms, self.errors))
            if second is not None:
                terms.flag_lost_gauge(second, flags)
            terms.finish(head, self.terms, self.errors, self._bounds, discharge, flags, out.uncertainty[rows])
            if parts is not None:
                terms.split_uncertainty(self.terms, self.errors, discharge, parts_start + start, parts)

    def _head(self, level: Floats, gauge: Gauge | None, row: int) -> Floats:
        head = self._heads[row, : level.size]
        convert_levels(level, 1.0, self.control._datum(gauge), head)
        return head

    @staticmethod
    def _best(heads: list[Floats]) -> Floats | None:
        """The preferred second gauge's head, or the other's where that has none. The other loses the rest."""
        if len(heads) < 2:
            return heads[0] if heads else None
        preferred, other = heads
        other[~np.isnan(preferred)] = math.nan
        return np.fmax(preferred, other)

    def _read_sensor_table(self, head: Floats, second: Floats | None) -> None:
        if self._sensor_table:
            self.terms[terms.SENSOR, : head.size] = self._sensor_table.at(head)
            if second is not None:
                self.terms[terms.SECOND_SENSOR, : head.size] = self._sensor_table.at(np.nan_to_num(second))


def level_column(name: str, values: Any, shape: tuple[int, ...] | None = None) -> Floats:
    """A user's levels as an array, of the given shape if there is one."""
    try:
        column = as_floats(values)
    except (TypeError, ValueError) as problem:
        raise ConfigError(f"{name} must hold numbers in metres ({problem})") from None
    if shape is None or column.shape == shape:
        return column
    if column.size == 1:
        return np.full(shape, column.item())
    raise ConfigError(f"{name} has {column.size} values and stage has {math.prod(shape)}; give one for each")


def rate_columns(control: Control, stage: Any, tailwater: Any, crest_tapping: Any) -> Flow:
    """Rate whatever columns a user has."""
    levels = level_column("stage", stage)
    given: dict[Gauge, Any] = {"tailwater": tailwater, "crest_tapping": crest_tapping}
    seconds: dict[Gauge, Floats] = {}
    for gauge, values in given.items():
        if values is not None and gauge in control._gauges:
            seconds[gauge] = level_column(gauge, values, levels.shape).reshape(-1)
        elif values is not None:
            warnings.warn(f"{control.method} has no use for {gauge}; it is ignored", stacklevel=3)
    flow = empty_flow(levels.size)
    Rater(control, levels.size).rate(levels.reshape(-1), seconds, flow)
    shape = levels.shape
    return Flow(flow.discharge.reshape(shape), flow.uncertainty.reshape(shape), flow.flags.reshape(shape))
