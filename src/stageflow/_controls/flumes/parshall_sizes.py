"""The ratings of Parshall flumes, by the width of the throat (USBR Water Measurement Manual)."""

import math
from typing import NamedTuple

from stageflow._units import FOOT

_INCH = FOOT / 12
_TOLERANCE = 0.01


class Size(NamedTuple):
    """Q = coefficient h^exponent, in SI, for h from `lowest` to `highest`."""

    width: float
    coefficient: float
    exponent: float
    lowest: float
    highest: float
    modular_limit: float


_SIZES = (
    Size(1 * _INCH, 0.06036, 1.55, 0.015, 0.213, 0.5),
    Size(2 * _INCH, 0.1207, 1.55, 0.015, 0.244, 0.5),
    Size(3 * _INCH, 0.1771, 1.55, 0.030, 0.457, 0.5),
    Size(6 * _INCH, 0.3812, 1.58, 0.030, 0.457, 0.6),
    Size(9 * _INCH, 0.5354, 1.53, 0.030, 0.610, 0.6),
    Size(1 * FOOT, 0.6909, 1.522, 0.030, 0.762, 0.7),
    Size(1.5 * FOOT, 1.056, 1.538, 0.030, 0.762, 0.7),
    Size(2 * FOOT, 1.429, 1.55, 0.046, 0.762, 0.7),
    Size(3 * FOOT, 2.184, 1.566, 0.046, 0.762, 0.7),
    Size(4 * FOOT, 2.954, 1.578, 0.061, 0.762, 0.7),
    Size(5 * FOOT, 3.732, 1.587, 0.061, 0.762, 0.7),
    Size(6 * FOOT, 4.521, 1.595, 0.076, 0.762, 0.7),
    Size(7 * FOOT, 5.312, 1.601, 0.076, 0.762, 0.7),
    Size(8 * FOOT, 6.115, 1.607, 0.076, 0.762, 0.7),
    Size(10 * FOOT, 7.463, 1.6, 0.091, 1.143, 0.8),
    Size(12 * FOOT, 8.859, 1.6, 0.101, 1.067, 0.8),
    Size(15 * FOOT, 10.96, 1.6, 0.09, 1.67, 0.8),
    Size(20 * FOOT, 14.45, 1.6, 0.09, 1.83, 0.8),
    Size(25 * FOOT, 17.94, 1.6, 0.09, 1.83, 0.8),
    Size(30 * FOOT, 21.44, 1.6, 0.09, 1.83, 0.8),
    Size(40 * FOOT, 28.43, 1.6, 0.09, 1.83, 0.8),
    Size(50 * FOOT, 35.41, 1.6, 0.09, 1.83, 0.8),
)
UNCONFIRMED_HEADS_FROM = 15 * FOOT  # the sizes whose range of head is unconfirmed
_METRIC_WIDTHS = (0.25, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0, 1.2, 1.5, 1.8, 2.1)  # an unconfirmed list


def _near(width: float, standard: float) -> bool:
    return abs(width / standard - 1) <= _TOLERANCE + 1e-12


def nearest_size(width: float) -> Size:
    return min(_SIZES, key=lambda size: abs(math.log(width / size.width)))


def is_standard(width: float) -> bool:
    return any(_near(width, standard) for standard in (nearest_size(width).width, *_METRIC_WIDTHS))


def coefficient_in_si(coefficient: float, exponent: float, metres_per_unit: float) -> float:
    return float(coefficient * metres_per_unit ** (3 - exponent))


def rating_of(width: float) -> tuple[float, float] | None:
    """The coefficient and exponent: a standard size's, or by the rule for a range of sizes, if any."""
    size, feet = nearest_size(width), width / FOOT
    if _near(width, size.width):
        return size.coefficient, size.exponent
    if (1 - _TOLERANCE) * _METRIC_WIDTHS[0] <= width <= 8 * FOOT:
        exponent = 1.522 * feet**0.026
        return coefficient_in_si(4 * feet, exponent, FOOT), exponent
    if 10 <= feet <= 50:
        return coefficient_in_si(3.6875 * feet + 2.5, 1.6, FOOT), 1.6
    return None
