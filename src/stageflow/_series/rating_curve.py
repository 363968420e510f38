"""A control's stage-discharge relation at one time, in free flow or at its reference fall."""

import math

import numpy as np

from stageflow._arrays import Floats, Singles
from stageflow._controls.limits import narrowest
from stageflow._controls.rater import Flow, Rater, empty_flow
from stageflow._controls.terms import PARTS
from stageflow._flags import ADJUSTED, NO_SECOND_GAUGE
from stageflow._register.station import Period

_OPEN_RANGE = 2.0  # metres above zero flow, for a method that states no upper limit


def stage_range(period: Period) -> tuple[float, float]:
    """From zero flow, or a table's first point, to the control's upper limit."""
    control = period.control
    lowest, highest = narrowest(control._head_limits())
    low = control._dry_head() if math.isfinite(control._dry_head()) else lowest
    unlimited = not low < highest < low + 99.0
    return control._datum() + low, control._datum() + (low + _OPEN_RANGE if unlimited else highest)


def rating_curve(period: Period, time: int, stage: Floats) -> tuple[Flow, Singles]:
    """The flow at each corrected stage, with the shift of that time, and the PARTS of its uncertainty."""
    times = np.full(stage.size, time)
    shifted = period.shifts.amounts(times, stage)
    amounts = np.zeros(stage.size) if shifted is None else shifted
    flow, parts = empty_flow(stage.size), np.empty((len(PARTS), stage.size), np.float32)
    control = period.control
    Rater(control, stage.size).rate(
        stage + amounts, control._reference_levels(stage), flow, parts, time=times
    )
    flow.flags[:] &= ~np.uint32(NO_SECOND_GAUGE)
    flow.flags[amounts != 0] |= ADJUSTED
    return flow, parts
