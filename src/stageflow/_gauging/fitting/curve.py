"""The curve in logarithms, and its derivatives.

Stage is scaled to run from 0 at the lowest gauging to 1 at the highest, so the datum does not matter. A
segment that starts at `start`, with its offset `gap` below that, adds
`exponent * log(1 + (stage - start) / gap)` to the log discharge at its start: the curve cannot jump.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stageflow._arrays import Floats


@dataclass(frozen=True)
class LogCurve:
    """`level` is the log discharge at stage 0. There is one break fewer than there are segments."""

    level: float
    exponents: Floats
    log_gaps: Floats
    breaks: Floats

    @classmethod
    def from_vector(cls, vector: Floats) -> Self:
        count = len(vector) // 3
        return cls(
            vector[0], vector[1 : count + 1], vector[count + 1 : 2 * count + 1], vector[2 * count + 1 :]
        )

    def vector(self) -> Floats:
        return np.concatenate([[self.level], self.exponents, self.log_gaps, self.breaks])

    @cached_property
    def gaps(self) -> Floats:
        return np.exp(self.log_gaps)

    @cached_property
    def starts(self) -> Floats:
        return np.concatenate([[0.0], self.breaks])

    @property
    def offsets(self) -> Floats:
        offsets: Floats = self.starts - self.gaps
        return offsets

    def log_discharge(self, stage: Floats) -> Floats:
        return self.level + self.exponents @ np.log1p(rises(stage, self.breaks) / self.gaps[:, None])

    def jacobian(self, stage: Floats) -> Floats:
        """The derivatives of `log_discharge`: a row for each stage, in the order of `vector`."""
        risen, gaps = rises(stage, self.breaks), self.gaps[:, None]
        slopes = self.exponents[:, None] / (risen + gaps)
        by_break = (stage > self.breaks[:, None]) * (slopes[:-1] - slopes[1:])
        return np.concatenate([np.ones((1, stage.size)), np.log1p(risen / gaps), -slopes * risen, by_break]).T

    def slope(self, stage: Floats) -> Floats:
        """The rise of log discharge with stage."""
        segment = np.searchsorted(self.breaks, stage)
        slope: Floats = self.exponents[segment] / (stage - self.offsets[segment])
        return slope

    def stage(self, log_discharge: Floats) -> Floats:
        """The inverse of `log_discharge`."""
        at_starts = self.log_discharge(self.starts)
        segment = np.searchsorted(at_starts[1:], log_discharge)
        log_depth = self.log_gaps[segment] + (log_discharge - at_starts[segment]) / self.exponents[segment]
        stage: Floats = self.offsets[segment] + np.exp(log_depth)
        return stage


def rises(stage: Floats, breaks: Floats) -> Floats:
    """How far each stage (a column) reaches into each segment (a row). The end segments extend outward."""
    risen = np.empty((breaks.size + 1, stage.size))
    risen[0] = stage
    risen[1:] = np.maximum(stage, breaks[:, None])
    risen[:-1] = np.minimum(risen[:-1], breaks[:, None])
    risen[1:] -= breaks[:, None]
    return risen
