"""A standard's limits, declared once for the flags, for `check` and for `explain`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

# A level this close to a limit is on it: 0.36 - 0.3 is not 0.06 in floating point.
LEVEL_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Limit:
    """A range that the head, the total head or a dimension should keep to."""

    clause: str
    rule: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False  # whether a value on the bound breaks the rule

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest values that keep the rule."""
        margin = LEVEL_TOLERANCE if self.strict else -LEVEL_TOLERANCE
        return self.low + margin, self.high - margin

    def broken_by(self, value: float) -> bool:
        low, high = self.bounds
        return value < low or value > high

    def __str__(self) -> str:
        return f"{self.rule} ({self.clause})"


def plausible_depth(zero_flow: float = 0.0) -> Limit:
    """Some methods state no upper limit, and an absurd reading must not pass unflagged."""
    return Limit("stageflow's own limit", "no more than 100 m above zero flow", high=zero_flow + 100.0)


class NoUpperLimit(str):
    """The caution that a control flags no stage as too high. It is so common that a run lists it apart."""


def no_upper_limit(control: str, remedy: str) -> NoUpperLimit:
    return NoUpperLimit(
        f"{control} has no upper limit, so a wrong datum or unit would pass unflagged; give {remedy}"
    )


def narrowest(limits: Iterable[Limit]) -> tuple[float, float]:
    """The range that keeps all of the limits."""
    lows, highs = zip((-math.inf, math.inf), *(limit.bounds for limit in limits), strict=True)
    return max(lows), min(highs)
