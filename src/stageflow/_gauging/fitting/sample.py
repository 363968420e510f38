"""What a fit is given: the gaugings, and what the hydrologist knows of the control."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError

GAUGINGS_IN_SEGMENT = 5
STAGES_IN_SEGMENT = 4
ADVISED_IN_SEGMENT = 10


@dataclass(frozen=True)
class Sample:
    """Gaugings with flow, in SI. `variance` is that of each log discharge, or all zero if none is stated.

    `period` numbers the periods between which the bed has moved, from 0. The stages have been brought to the
    bed of the last, and the fit allows for the error of that.
    """

    stage: Floats
    log_discharge: Floats
    variance: Floats
    period: Integers

    @classmethod
    def of(cls, stage: Floats, discharge: Floats, uncertainty: Floats) -> Self:
        """`uncertainty` is in percent at 95 %. Where it is NaN, the largest of the others is taken."""
        variance = log_variance(uncertainty)
        variance = np.nan_to_num(variance, nan=np.nanmax(variance, initial=0.0))
        return cls(stage, np.log(discharge), variance, np.zeros(stage.size, np.int64))

    def part(self, rows: Any) -> Self:
        return type(self)(self.stage[rows], self.log_discharge[rows], self.variance[rows], self.period[rows])

    @cached_property
    def lowest(self) -> float:
        return float(self.stage.min())

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.stage))

    def scale(self, stage: Any) -> Floats:
        """From metres to the stage of a `LogCurve`."""
        return (np.asarray(stage, np.float64) - self.lowest) / self.span

    @cached_property
    def scaled(self) -> Floats:
        return self.scale(self.stage)

    def most_segments(self) -> int:
        """How many segments these gaugings can carry."""
        return min(self.stage.size // GAUGINGS_IN_SEGMENT, np.unique(self.stage).size // STAGES_IN_SEGMENT)


@dataclass(frozen=True)
class Knowledge:
    """What is held fixed, in metres. An exponent of NaN is free. `dry` are stages seen with no flow."""

    segments: int | None = None
    zero_flow: float | None = None
    breakpoints: tuple[float, ...] = ()
    exponents: tuple[float, ...] = ()
    dry: tuple[float, ...] = ()

    def with_dry(self, stages: Floats) -> Self:
        return replace(self, dry=tuple(stages.tolist()))

    def dry_at(self, sample: Sample) -> float:
        """The highest dry stage that lies under every gauging with flow."""
        return max((stage for stage in self.dry if stage < sample.lowest), default=-math.inf)

    def check(self, sample: Sample) -> None:
        if reason := self.unsuited(sample):
            raise DataError(reason)

    def unsuited(self, sample: Sample) -> str | None:
        """Why the gaugings cannot be fitted with this, if they cannot."""
        if (most := sample.most_segments()) < (1 if self.breakpoints else self.segments or 1):
            return (
                f"too few gaugings. There are {sample.stage.size} at {np.unique(sample.stage).size} "
                f"different stages, and each segment needs {GAUGINGS_IN_SEGMENT} at {STAGES_IN_SEGMENT}. "
                f"{f'Fit at most {most} with --segments' if most else 'Add gaugings'}"
            )
        if not _rises(sample):
            return "discharge does not rise with stage, so no rating fits. Check the columns"
        if self.zero_flow is not None and self.zero_flow >= sample.lowest:
            return (
                "there is flow at or under --zero-flow. Lower it, or leave out those gaugings with --exclude"
            )
        segment = np.searchsorted(self.breakpoints, np.unique(sample.stage))
        if np.bincount(segment, minlength=len(self.breakpoints) + 1).min() < 2:
            return (
                "a --breakpoint leaves a segment with gaugings at under two stages. Move it, or check --units"
            )
        return None


def _rises(sample: Sample) -> bool:
    """Whether discharge rises with stage. Ranks are compared, so that one blunder cannot decide it."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (sample.stage, sample.log_discharge)]
    return bool(np.cov(np.array(ranks))[0, 1] > 0)


def log_variance(uncertainty: Floats) -> Floats:
    """The variance of the logarithm of discharge, from an expanded uncertainty in percent."""
    return (uncertainty / 200) ** 2
