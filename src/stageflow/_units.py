"""Units of length, and the discharge that goes with each."""

from typing import Literal

LengthUnit = Literal["m", "cm", "mm", "ft", "in"]

FOOT = 0.3048
METRES_PER: dict[str, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT, "in": 0.0254}
GRAVITY = 9.81


def discharge_factor(units: str) -> float:
    """Cubic metres per second in one unit of discharge: ft3/s goes with feet and inches, else m3/s."""
    return FOOT**3 if units in ("ft", "in") else 1.0
