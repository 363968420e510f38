"""What a standard asks of a structure's site: where the gauges stand, and what lies upstream."""

import math
from dataclasses import dataclass
from typing import Literal

from stageflow._controls.limits import Limit

# Where a standard gives one distance, it is held with the latitude of those that give "3 to 4 times".
_LATITUDE = 0.15


@dataclass(frozen=True)
class Rule:
    """The range of one key of `installation`, as multiples of the highest head or of the channel's width."""

    clause: str
    low: float = 0.0
    high: float = math.inf
    of: Literal["the highest head", "the channel's width", "m", ""] = "the highest head"

    @classmethod
    def about(cls, clause: str, heads: float) -> "Rule":
        return cls(clause, heads * (1 - _LATITUDE), heads * (1 + _LATITUDE))

    def limit(self, key: str, highest_head: float, width: float) -> Limit:
        scale = {"the highest head": highest_head, "the channel's width": width}.get(self.of)
        if scale is None:
            return Limit(self.clause, f"{key} {self._range(1.0)} {self.of}".rstrip(), self.low, self.high)
        rule = f"{key} {self._range(1.0)} times {self.of}, so {self._range(scale)} m"
        return Limit(self.clause, rule, self.low * scale, self.high * scale)

    def _range(self, scale: float) -> str:
        low, high = f"{self.low * scale:.4g}", f"{self.high * scale:.4g}"
        return f">= {low}" if self.high == math.inf else f"from {low} to {high}" if self.low else f"<= {high}"


def approach_rules(clause: str) -> dict[str, Rule]:
    """What both ISO weir standards ask of the approach channel."""
    return {
        "approach_length": Rule(clause, 5.0, of="the channel's width"),
        "baffle_distance": Rule(clause, 10.0),
        "standing_wave_distance": Rule(clause, 30.0),
    }


def astm_rules(approach_widths: float) -> dict[str, Rule]:
    """What ASTM D5614 asks of the approach to either of its weirs."""
    return {
        "approach_length": Rule("ASTM D5614 7.4.1.1", approach_widths, of="the channel's width"),
        "contraction_radius": Rule("ASTM D5614 7.4.1.2", 2.0),
        "contraction_distance": Rule("ASTM D5614 7.4.1.2", 1.0),
        "baffle_distance": Rule("ASTM D5614 7.4.1.3", 10.0),
        "standing_wave_distance": Rule("ASTM D5614 7.4.1.4", 30.0),
    }
