"""The one path from stage to discharge, which `run`, `flow`, `explain` and `compare` all take."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from stageflow._arrays import Flags, Floats, Integers, Singles, as_floats, frozen
from stageflow._controls import terms
from stageflow._controls.control import Control
from stageflow._controls.limits import narrowest
from stageflow._controls.lookup import LinearTable
from stageflow._controls.protocol import Gauge
from stageflow._errors import ConfigError
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, IMPLAUSIBLE, NONSTANDARD, UNREDUCED
from stageflow._levels import HIGHEST_ON_EARTH, LOWEST_ON_EARTH

# Large enough that Python's share is small, and small enough to stay in the cache. Not a power of two, at
# which the rows of `terms` would contend for the same cache sets.
BLOCK = 18_056


@dataclass(frozen=True, eq=False)
class Flow:
    """What a control's `flow` returns: an array of each, in the shape of the stages. NaN means no value.

    Attributes
    ----------
    discharge : numpy.ndarray
        In m3/s.
    uncertainty : numpy.ndarray
        Relative and expanded (95 %, k = 2), in percent.
    flags : numpy.ndarray
        The bits of `Flag`.
    """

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

    stated = control._estimate(control._coefficient_key)
    fixed = stated and not stated.table and not control._adds_to_stated_coefficient and not control._ageing()
    calibrated = stated.value() if stated and fixed else None
    first, second = control._sensitive_dimensions()
    coefficient = (-1.0, control._random_coefficient) if calibrated is None else (calibrated, 0.0)
    return (*coefficient, percent(first), percent(second), value("zero") or 0.0)


class Rater:
    """A control made ready to rate arrays. It owns scratch space, so one thread uses it at a time.

    With `only_plausible`, levels outside the control's plausible range are not used. A station has a range
    of its own, which is applied before its records come here.
    """

    def __init__(self, control: Control, longest: int = BLOCK, *, only_plausible: bool = False) -> None:
        self.control = control
        self.errors = standard_errors(control)
        self._solve, self._gauges = control._solver(), control._usable_gauges()
        self._bounds = (
            control._dry_head(),
            *narrowest(control._head_limits()),
            NONSTANDARD if control._nonstandard() else 0,
            0 if control._extrapolates() else BELOW_LIMIT | ABOVE_LIMIT,
        )
        self._only_plausible = only_plausible
        self._block = max(1, min(longest, BLOCK))
        self._heads = np.empty((3, self._block))
        self.terms = np.zeros((terms.TERM_ROWS, self._block))  # after `rate`, those of its last block
        self.terms[[terms.FIRST_EXPONENT, terms.SECOND_EXPONENT]] = 1.0
        sensor = control._estimate("sensor")
        assert sensor is not None
        self._sensor_table = LinearTable(sensor.table) if sensor.table else None
        rating = control._estimate(control._coefficient_key)
        self._rating_table, self._ageing = None, control._ageing()
        if rating and (rating.table or self._ageing):
            self._rating_table = LinearTable(rating.table or [(0.0, rating.value())])
        self.terms[[terms.SENSOR, terms.SECOND_SENSOR]] = sensor.value(single_reading=True)

    def rate(
        self,
        stage: Floats,
        seconds: dict[Gauge, Floats],
        out: Flow,
        parts: Singles | None = None,
        parts_start: int = 0,
        *,
        time: Integers | None = None,
    ) -> None:
        """Fill `out`, and the columns of `parts` from `parts_start` on. `seconds` are second-gauge levels.

        Without each record's `time`, a rating that ages has the uncertainty of its last gauging.
        """
        stage = frozen(stage)
        if not seconds and (declared := self.control._declared_gauge()):
            seconds = {declared: np.full(stage.size, math.nan)}
        seconds = {gauge: frozen(seconds[gauge]) for gauge in self._gauges if gauge in seconds}
        plausible = {gauge: self._plausible(gauge) for gauge in (None, *seconds)}
        for start in range(0, stage.size, self._block):
            rows = slice(start, start + self._block)
            discharge, uncertainty, flags = out.discharge[rows], out.uncertainty[rows], out.flags[rows]
            head, *spare = self._heads[:, : flags.size]
            implausible = terms.to_heads(stage[rows], self.control._datum(), plausible[None], head)
            others = dict(zip(seconds, spare, strict=False))
            for gauge, other in others.items():
                terms.to_heads(seconds[gauge][rows], self.control._datum(gauge), plausible[gauge], other)
            second = self._best(list(others.values()))
            self._read_sensor_table(head, second)
            tailwater, tapping = others.get("tailwater"), others.get("crest_tapping")
            self._solve(terms.Block(head, tailwater, tapping, discharge, flags, self.terms, self.errors))
            if self._rating_table:
                self._rating_table.fill(head, self.terms[terms.COEFFICIENT])
            if self._ageing and time is not None:
                self._ageing.widen(time[rows], self.terms)
            terms.finish(head, self.terms, self.errors, self._bounds, discharge, flags, uncertainty)
            unreduced = second is not None and terms.apply_second_gauge(
                head, second, self._bounds[0], discharge, flags, uncertainty
            )
            if implausible:
                on_earth = (stage[rows] >= LOWEST_ON_EARTH) & (stage[rows] <= HIGHEST_ON_EARTH)
                flags[on_earth & np.isnan(head)] = IMPLAUSIBLE
            if parts is not None:
                own = parts[:, parts_start + start : parts_start + start + flags.size]
                terms.split_uncertainty(self.terms, self.errors, discharge, tuple(own))
                if unreduced:
                    own[:, flags & UNREDUCED != 0] = math.nan

    def _plausible(self, gauge: Gauge | None) -> tuple[float, float]:
        return self.control._plausible(gauge) if self._only_plausible else (-math.inf, math.inf)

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
            self._sensor_table.fill(head, self.terms[terms.SENSOR])
            if second is not None:
                self._sensor_table.fill(second, self.terms[terms.SECOND_SENSOR])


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


def rate_columns(
    control: Control, stage: Any, tailwater: Any, crest_tapping: Any, time: Integers | None = None
) -> Flow:
    """Rate whatever columns a user has."""
    levels = level_column("stage", stage)
    given: dict[Gauge, Any] = {"tailwater": tailwater, "crest_tapping": crest_tapping}
    seconds: dict[Gauge, Floats] = {}
    for gauge, values in given.items():
        if values is not None and gauge in control._usable_gauges():
            seconds[gauge] = level_column(gauge, values, levels.shape).reshape(-1)
        elif values is not None:
            warnings.warn(f"{control.method} has no use for {gauge}; it is ignored", stacklevel=3)
    flow = empty_flow(levels.size)
    Rater(control, levels.size, only_plausible=True).rate(levels.reshape(-1), seconds, flow, time=time)
    shape = levels.shape
    return Flow(flow.discharge.reshape(shape), flow.uncertainty.reshape(shape), flow.flags.reshape(shape))
