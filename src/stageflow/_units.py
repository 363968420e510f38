"""Units of length, and the values that stand for no reading."""

from typing import Literal

LengthUnit = Literal["m", "cm", "mm", "ft", "in"]

FOOT = 0.3048
METRES_PER: dict[str, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT, "in": 0.0254}
GRAVITY = 9.81

# Matched before any conversion of units.
SENTINELS = (-777.0, -999.0, -9999.0, -99999.0, -999999.0, 99999.0)


def discharge_factor(units: str) -> float:
    """Cubic metres per second in one unit of discharge: ft3/s goes with feet and inches, else m3/s."""
    return FOOT**3 if units in ("ft", "in") else 1.0
