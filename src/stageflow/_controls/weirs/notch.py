"""What plain and compound V-notches share."""

import math
from typing import Annotated

from pydantic import Field

from stageflow._model import Positive
from stageflow._units import FOOT

Angle = Annotated[Positive, Field(lt=180)]  # the full angle between the sides, in degrees

NOTCH_ERROR = 1.0  # % at 95 %. Unconfirmed.
LEAST_HEAD = 0.06


def ideal_coefficient(angle: float, gravity: float) -> float:
    """Q / h^2.5 with no contraction of the jet."""
    return 8 / 15 * math.sqrt(2 * gravity) * math.tan(math.radians(angle) / 2)


def shen_coefficient(angle: float) -> float:
    """Kindsvater and Shen's Ce."""
    return 0.607165052 - 8.74466963e-4 * angle + 6.10393334e-6 * angle**2


def shen_head_correction(angle: float) -> float:
    """Kindsvater and Shen's kh, in metres."""
    feet = 0.0144902648 - 3.3955535e-4 * angle + 3.29819003e-6 * angle**2 - 1.06215442e-8 * angle**3
    return FOOT * max(feet, 0.0)


def angle_exponent(angle: float) -> float:
    """d(ln Q) / d(ln angle), where Q goes as tan(angle / 2)."""
    return math.radians(angle) / math.sin(math.radians(angle))
