"""What both kinds of rating share: each is a run of power laws, Q = scale ((h - offset) / base)^exponent."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.control import Control
from stageflow._controls.lookup import Indexes, look_up
from stageflow._controls.protocol import Gauge, Solver
from stageflow._controls.rater import Flow, level_column, rate_columns
from stageflow._controls.ratings.ageing import Ageing
from stageflow._controls.ratings.shift import Schedule, Shift, in_order
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, Block
from stageflow._controls.vector_math import power
from stageflow._errors import ConfigError
from stageflow._flags import ADJUSTED
from stageflow._jit import kernel
from stageflow._model import as_moment
from stageflow._time import micros
from stageflow._units import METRES_PER

# Columns of the `pieces` array. A piece holds from its START, inclusive, to the next one's.
START, SCALE, OFFSET, BASE, EXPONENT = range(5)


@kernel
def _spread(found: Indexes, pieces: Floats, laws: Floats) -> None:
    for i in range(found.size):
        for column in range(SCALE, EXPONENT + 1):
            laws[column, i] = pieces[found[i], column]


@kernel
def _discharge(stage: Floats, laws: Floats, discharge: Floats, flags: Flags, terms: Floats) -> None:
    for i in range(stage.size):
        depth, exponent = stage[i] - laws[OFFSET, i], laws[EXPONENT, i]
        ratio = depth / laws[BASE, i]
        curved = power(max(ratio, 1e-300), exponent)
        discharge[i] = laws[SCALE, i] * (max(ratio, 0.0) if exponent == 1.0 else curved)
        flags[i] = 0
        terms[HEAD_SLOPE, i] = exponent / depth
        terms[COEFFICIENT, i] = math.nan  # unless the register states it, it is not invented


def time_column(time: Any, count: int) -> Integers:
    """A user's time, or one for each of `count` stages, in microseconds."""
    if isinstance(time, np.datetime64):
        time = np.full(count, time)
    elif isinstance(time, str) or not hasattr(time, "__len__"):
        time = [time] * count
    if len(time) != count:
        raise ConfigError(f"time has {len(time)} values and stage has {count}; give one for each")
    if isinstance(time, np.ndarray) and time.dtype.kind == "M" and not np.isnat(time).any():
        return time.astype("datetime64[us]").view(np.int64)
    try:
        return np.array([micros(as_moment(t.as_py() if hasattr(t, "as_py") else t)) for t in time], np.int64)
    except ValueError as problem:
        raise ConfigError(f"time {problem}") from None


class Rating(Control):
    """A stage-discharge relation, with dated shifts. Its head is the stage itself."""

    _combination_clause: ClassVar[str] = "the rating's and the stage's uncertainty, in quadrature"
    _coefficient_clause: ClassVar[str] = "no rating uncertainty is stated"
    _coefficient_key: ClassVar[str] = "rating"

    shift: tuple[Shift, ...] = ()
    ageing: Ageing | None = None

    @field_validator("shift")
    @classmethod
    def _by_date(cls, shifts: tuple[Shift, ...]) -> tuple[Shift, ...]:
        return in_order(shifts)

    @model_validator(mode="after")
    def _has_an_uncertainty_to_age(self) -> Self:
        if self.ageing and "rating" not in self.uncertainty:
            raise ValueError("ageing adds to the rating's own uncertainty, so state uncertainty.rating too")
        return self

    def flow(self, stage: Any, tailwater: Any = None, crest_tapping: Any = None, *, time: Any = None) -> Flow:
        """Discharge, uncertainty and flags for each stage.

        Parameters
        ----------
        stage : array_like
            Gauge readings in metres: a scalar, a list, or a NumPy, Polars, Arrow or pandas column.
        tailwater, crest_tapping : array_like, optional
            Only a stage-fall rating uses `tailwater`, and none uses `crest_tapping`.
        time : datetime or array_like, optional
            Once or for each stage: times with a zone, or NumPy datetimes in UTC. A rating with shifts needs
            it. Without it, one with `ageing` has the uncertainty that it had at its last gauging.

        Returns
        -------
        Flow
            Of the shape of `stage`. A level that cannot be real is IMPLAUSIBLE, with no discharge.

        Raises
        ------
        ConfigError
            If the levels are not numbers, the columns differ in length, or shifts have no `time`.
        """
        if not self.shift and (time is None or not self.ageing):
            return rate_columns(self, stage, tailwater, crest_tapping)
        if time is None:
            raise ConfigError("this rating has dated shifts, so flow() needs time= as well as stage")
        given = level_column("stage", stage)
        levels, amounts, times = given.reshape(-1), np.empty(given.size), time_column(time, given.size)
        order = np.argsort(times, kind="stable")
        shifted = Schedule(self.shift).amounts(times[order], levels[order])
        amounts[order] = 0.0 if shifted is None else shifted
        low, high = self._plausible()
        amounts[~((levels >= low) & (levels <= high))] = 0.0
        flow = rate_columns(self, (levels + amounts).reshape(given.shape), tailwater, crest_tapping, times)
        flow.flags[(amounts != 0).reshape(given.shape)] |= ADJUSTED
        return flow

    @abstractmethod
    def _pieces(self) -> Floats:
        """A row for each piece, by rising START; the first piece extends down for ever."""

    def _piece_at(self, stage: float) -> int:
        return max(int(np.searchsorted(self._pieces()[:, START], stage, side="right")) - 1, 0)

    def _solver(self) -> Solver:
        pieces = self._pieces()
        starts = pieces[:, START].copy()

        def solve(block: Block) -> None:
            found, laws = np.empty(block.head.size, np.uint32), np.empty((EXPONENT + 1, block.head.size))
            look_up(block.head, starts, found)
            _spread(found, pieces, laws)
            _discharge(block.head, laws, block.discharge, block.flags, block.terms)

        return solve

    def _ageing(self) -> Ageing | None:
        return self.ageing

    def _datum(self, gauge: Gauge | None = None) -> float:
        return 0.0

    def _in_metres(self, units: str) -> Self:
        shifts = tuple(shift.scaled(METRES_PER[units]) for shift in self.shift)
        ageing = self.ageing and self.ageing.scaled(METRES_PER[units])
        return super()._in_metres(units)._replace(shift=shifts, ageing=ageing)
