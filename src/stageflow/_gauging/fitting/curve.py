"""The curve in logarithms, and its derivatives.

Stage is scaled to run from 0 at the lowest gauging to 1 at the highest, so the datum does not matter. A
segment that starts at `start`, with its offset `gap` below that, adds
`exponent * log(1 + (stage - start) / gap)` to the log discharge at its start: the curve cannot jump.
"""

from dataclasses import dataclass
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

    @property
    def starts(self) -> Floats:
        return np.concatenate([[0.0], self.breaks])

    @property
    def offsets(self) -> Floats:
        offsets: Floats = self.starts - np.exp(self.log_gaps)
        return offsets

    def _rises(self, stage: Floats) -> Floats:
        """How far each stage (a row) reaches into each segment (a column). The end segments extend."""
        low, high = np.concatenate([[-np.inf], self.breaks]), np.concatenate([self.breaks, [np.inf]])
        return np.clip(stage[:, None], low, high) - self.starts

    def basis(self, stage: Floats) -> Floats:
        """The columns that `level` and `exponents` multiply."""
        return np.column_stack([np.ones(len(stage)), np.log1p(self._rises(stage) / np.exp(self.log_gaps))])

    def log_discharge(self, stage: Floats) -> Floats:
        return self.level + self.basis(stage)[:, 1:] @ self.exponents

    def jacobian(self, stage: Floats) -> Floats:
        """The derivatives of `log_discharge`, in the order of `vector`."""
        rises = self._rises(stage)
        slopes = self.exponents / (rises + np.exp(self.log_gaps))
        by_break = (stage[:, None] > self.breaks) * (slopes[:, :-1] - slopes[:, 1:])
        return np.column_stack([self.basis(stage), -slopes * rises, by_break])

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
