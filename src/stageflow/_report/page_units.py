"""The units in which a station's pages are written, and the form of their times."""

from dataclasses import dataclass

from stageflow._time import iso
from stageflow._units import FOOT, METRES_PER


@dataclass(frozen=True)
class PageUnit:
    name: str
    size: float  # in the unit of the results


@dataclass(frozen=True)
class Units:
    length: PageUnit
    flow: PageUnit
    volume: PageUnit
    runoff: PageUnit
    area: PageUnit

    @property
    def stage_title(self) -> str:
        return f"Stage ({self.length.name})"

    @property
    def flow_title(self) -> str:
        return f"Discharge ({self.flow.name})"

    def level(self, metres: float) -> str:
        """A length as it would have been typed."""
        return f"{round(metres / self.length.size, 7) + 0.0:.8g} {self.length.name}"


# By a station's `units`
UNITS = {
    "m": Units(
        PageUnit("m", 1),
        PageUnit("m³/s", 1),
        PageUnit("million m³", 1e6),
        PageUnit("mm", 1),
        PageUnit("km²", 1),
    ),
    "ft": Units(
        PageUnit("ft", FOOT),
        PageUnit("ft³/s", FOOT**3),
        PageUnit("acre-ft", 43_560 * FOOT**3),
        PageUnit("in", 1000 * METRES_PER["in"]),
        PageUnit("mi²", (5.28 * FOOT) ** 2),
    ),
}


def minute(time: int) -> str:
    """Such as 2015-12-26 09:00."""
    return iso(time)[:16].replace("T", " ")
