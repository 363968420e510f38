"""The segmented power-law rating."""

from typing import ClassVar

from stageflow._controls.ratings.segments import Segmented


class RatingPower(Segmented):
    """A rating of one or more power laws.

    Q = coefficient (stage - offset)^exponent, by the first segment with stage <= `up_to`.

    Parameters
    ----------
    segments : list of dict
        Each has `up_to`, `coefficient`, `offset` and `exponent`, in metres and m3/s. The last may omit
        `up_to`.
    min_stage : float, optional
        The lowest stage for which the rating holds, in metres.
    **settings
        As in the register: `shift`, a list of dated shifts, `uncertainty`, `ageing`, `name`, `reason` and
        `by`. The uncertainty of discharge is NaN unless `uncertainty` states `rating`, in percent.

    Notes
    -----
    Limits: the end segments extend, flagged, under `min_stage` and over the last `up_to`.

    Examples
    --------
    >>> RatingPower(segments=[{"coefficient": 10, "offset": 0.2, "exponent": 2}]).flow(0.7).discharge.round(6)
    array([2.5])
    """

    method: ClassVar[str] = "rating_power"
