"""The segmented power-law rating."""

from typing import ClassVar

from stageflow._controls.ratings.segments import Segmented


class RatingPower(Segmented):
    """A rating of one or more power laws.

    Q = coefficient (stage - offset)^exponent, by the first segment with stage <= `up_to`.

    `segments` are tables of `up_to`, `coefficient`, `offset` and `exponent`, in metres and m3/s; the last may
    omit `up_to`. The uncertainty is NaN unless `uncertainty` states `rating`, in percent.

    Limits: the end segments extend, flagged, under `min_stage` and over the last `up_to`.

    >>> RatingPower(segments=[{"coefficient": 10, "offset": 0.2, "exponent": 2}]).flow(0.7).discharge.round(6)
    array([2.5])
    """

    method: ClassVar[str] = "rating_power"
