"""ASTM D5614: the rounded broad-crested weir."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, model_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.installation import Rule, astm_rules
from stageflow._controls.limits import Limit, narrowest
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, Block
from stageflow._controls.vector_math import broken_line
from stageflow._controls.weirs.approach import CRITICAL_FLOW, can_drown, velocity_coefficient, velocity_head
from stageflow._controls.weirs.drowned import Channel
from stageflow._controls.weirs.steps import tailwater_steps
from stageflow._controls.weirs.total_head import TotalHeadWeir
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, DROWNED, UNREDUCED
from stageflow._jit import inline, kernel
from stageflow._model import NonNegative, Positive
from stageflow._uncertainty import COVERAGE_FACTOR
from stageflow._units import FOOT

# 7.4.2.3: the highest H2/H1 of modular flow, against H1/P', and what a 1:5 downstream face adds.
_MODULAR_LIMIT = ((0.1, 0.63), (0.5, 0.75), (1.0, 0.80))
_SLOPED_BACK = 0.05


@inline
def _discharge_coefficient(inverse_head: float, layer: float, width: float) -> float:
    """Equation 4, where `layer` is the displacement thickness in metres."""
    bracket = max(1.0 - layer * inverse_head, 0.0)
    return (1.0 - 2.0 * layer / width) * bracket * math.sqrt(bracket)


@inline
def _modular_limit(total_head: float, downstream_height: float, allowance: float) -> float:
    return broken_line(_MODULAR_LIMIT, total_head / downstream_height) + allowance


@kernel
def _modular(
    head: Floats,
    channel: Channel,
    length: float,
    layer: float,
    total_head_range: tuple[float, float],
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    lowest, highest = total_head_range
    scale = CRITICAL_FLOW * math.sqrt(channel.gravity) * channel.width
    for i in range(head.size):
        h = head[i]
        depth = h + channel.height
        inverse = 1.0 / (h * depth)
        cd = _discharge_coefficient(depth * inverse, layer, channel.width)
        x_squared = (CRITICAL_FLOW * cd * h * h * inverse) ** 2
        cv = velocity_coefficient(x_squared)
        total = h * (1.0 + 0.5 * x_squared * cv * cv)
        discharge[i] = scale * cv * cd * h * math.sqrt(abs(h))
        flags[i] = (BELOW_LIMIT if total < lowest else 0) | (0 if total <= highest else ABOVE_LIMIT)
        error = max(2.0 * (21.0 - 20.0 * cd), 3.0) if total < 0.2 * length else 3.0  # 11.4.2
        terms[COEFFICIENT, i] = error / COVERAGE_FACTOR
        terms[HEAD_SLOPE, i] = 1.5 * depth * inverse


@kernel
def _flag_submerged(
    head: Floats, tailwater: Floats, discharge: Floats, channel: Channel, allowance: float, flags: Flags
) -> None:
    width, below, gravity = channel.width, channel.downstream_height, channel.gravity
    for i in range(head.size):
        h, h2, q = head[i], tailwater[i], discharge[i]
        upstream = h + velocity_head(q, h + channel.height, width, gravity)
        downstream = h2 + velocity_head(q, h2 + below, width, gravity)
        over = downstream > upstream * _modular_limit(upstream, below, allowance)
        flags[i] |= DROWNED | UNREDUCED if over & can_drown(h2, q, below, width, gravity) else 0


class RoundNose(TotalHeadWeir):
    """A broad-crested weir with a rounded upstream corner, by ASTM D5614.

    Q = (2/3)^1.5 g^0.5 Cv Cd B h^1.5, with Cd from the growth of the boundary layer and Cv solved.

    Parameters
    ----------
    width : float
        Of the crest, B, in metres.
    height : float
        Of the crest above the approach bed, P, in metres.
    length : float
        Of the level crest, L, in metres.
    boundary_layer : float
        The displacement thickness over L: 0.003, the default, for a small smooth weir, and 0.004 for a large
        concrete one.
    downstream_height : float, optional
        Of the crest above the downstream bed, in metres; by default `height`.
    sloped_back : bool
        Whether the downstream face slopes at 1:5.
    radius : float, optional
        Of the nose, in metres.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `installation`, `name`, `reason` and `by`.

    Notes
    -----
    Limits: h >= 0.2 ft, 0.05 <= H/L <= 0.57, H/P < 1.5, H <= B, H <= 5 radius, P >= 0.5 ft, B >= 1 ft,
    B >= L/5. Submerged flow is flagged and never reduced.

    Source: ASTM D5614-94 (1998), 7.3, 7.4.2.3 and section 11.

    Examples
    --------
    >>> RoundNose(width=1.0, height=0.3, length=0.6).flow(0.1).discharge.round(5)
    array([0.05298])
    """

    method: ClassVar[str] = "round_nose"
    _combination_clause: ClassVar[str] = "ASTM D5614 11.7.1, equation 5"
    _coefficient_clause: ClassVar[str] = "ASTM D5614 11.4.2"
    _least_modular_limit: ClassVar[float] = _MODULAR_LIMIT[0][1]
    _total_head_formula: ClassVar[str] = "(2/3)^1.5 g^0.5 Cd B H^1.5"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "height", "length", "downstream_height", "radius")
    _dimensions: ClassVar[tuple[str, ...]] = _lengths
    _installation_rules: ClassVar[dict[str, Rule]] = {
        **astm_rules(approach_widths=5.0),
        "gauge_distance": Rule("ASTM D5614 7.3.3", 3.0, 4.0),
        "crest_slope": Rule("ASTM D5614 7.3.2.2", high=0.001, of=""),
    }

    width: Positive
    height: Positive
    length: Positive
    boundary_layer: NonNegative = Field(default=0.003, le=0.05)
    downstream_height: Positive | None = None
    sloped_back: bool = False
    radius: Positive | None = None

    @model_validator(mode="after")
    def _leaves_room_for_flow(self) -> Self:
        if 2 * self.boundary_layer * self.length >= self.width:
            raise ValueError("the boundary layers fill the width; check width, length and boundary_layer")
        return self

    def _channel(self) -> Channel:
        below = self.downstream_height or self.height
        return Channel(self.width, self.height, below, self.gravity, self.gravity, 1.5)

    def _solver_in(self, channel: Channel) -> Solver:
        layer = self.boundary_layer * self.length
        total_head_range, allowance = narrowest(self._total_head_limits()), _SLOPED_BACK * self.sloped_back

        def solve(block: Block) -> None:
            head, discharge, flags = block.head, block.discharge, block.flags
            _modular(head, channel, self.length, layer, total_head_range, discharge, flags, block.terms)
            if block.tailwater is not None:
                _flag_submerged(head, block.tailwater, discharge, channel, allowance, flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [Limit("ASTM D5614 7.3.5", "h >= 0.2 ft", low=0.2 * FOOT), self._design_limit()]

    def _total_head_limits(self) -> list[Limit]:
        """H/P < 1.5 also keeps the approach Froude number under 0.5, and H/L <= 0.57 keeps L >= 1.75 H."""
        limits = [
            Limit("ASTM D5614 7.3.5", "0.05 <= H/L <= 0.57", 0.05 * self.length, 0.57 * self.length),
            Limit("ASTM D5614 7.3.5", "H/P < 1.5", high=1.5 * self.height, strict=True),
            Limit("ASTM D5614 7.3.5", "B >= H", high=self.width),
        ]
        if self.radius is not None:
            whole = self.length + self.radius
            limits.append(Limit("ASTM D5614 7.3.1.2", "radius >= 0.2 H", high=self.radius / 0.2))
            limits.append(Limit("ASTM D5614 7.3.1.3", "L + radius >= 2.25 H", high=whole / 2.25))
        return limits

    def _size_limits(self) -> list[tuple[float, Limit]]:
        clause = "ASTM D5614 7.3.5"
        return [
            (self.height, Limit(clause, "height >= 0.5 ft, 0.1524 m", low=0.5 * FOOT)),
            (self.width, Limit(clause, "width >= 1 ft, 0.3048 m", low=FOOT)),
            (self.width / self.length, Limit(clause, "width/length >= 0.2", low=0.2)),
        ]

    def _highest_head(self) -> float:
        """The standard places things by the total head."""
        h = super()._highest_head()
        cd = _discharge_coefficient(1 / h, self.boundary_layer * self.length, self.width)
        return h * math.pow(velocity_coefficient((CRITICAL_FLOW * cd * h / (h + self.height)) ** 2), 2 / 3)

    def _total_head(self, record: Solved) -> float:
        return record.head + velocity_head(
            record.discharge, record.head + self.height, self.width, self.gravity
        )

    def _broken_limits(self, record: Solved) -> list[Limit]:
        broken = [limit for limit in self._total_head_limits() if limit.broken_by(self._total_head(record))]
        return super()._broken_limits(record) + broken

    def _steps(self, record: Solved) -> Iterator[Step]:
        h, total, channel = record.head, self._total_head(record), self._channel()
        cd = _discharge_coefficient(1 / h, self.boundary_layer * self.length, self.width)
        formula = f"(1 - 2 x L/B) (1 - x L/h)^1.5, x = {self.boundary_layer:g}"
        yield Step("Cd", cd, "", formula, "ASTM D5614 7.3.4.1, equation 4")
        yield Step("total head H1", total, "m", "h + v^2/2g, solved with Q", "ASTM D5614 7.2.4.1, equation 2")
        yield Step("Cv", (total / h) ** 1.5, "", "(H1/h)^1.5", "ASTM D5614 7.3.4.2, Table 1")
        if not math.isnan(record.tailwater):
            limit = _modular_limit(total, channel.downstream_height, _SLOPED_BACK * self.sloped_back)
            yield from tailwater_steps(record, channel, total, "ASTM D5614 7.4.2.3", f"{limit:.3f}")
        formula = "(2/3)^1.5 g^0.5 Cv Cd B h^1.5"
        yield Step("discharge", record.discharge, "m3/s", formula, "ASTM D5614 7.2.4.1, equation 1")
