"""The long-throated flume, of rectangular, trapezoidal or V section."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.flumes.critical_flow import (
    Trapezoid,
    area,
    critical_depths,
    froude_squared,
    top_width,
    velocity_head,
)
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.structure import Structure
from stageflow._controls.terms import COEFFICIENT, FIRST_EXPONENT, HEAD_SLOPE, SECOND_EXPONENT, Block
from stageflow._flags import ABOVE_LIMIT, DROWNED, UNREDUCED
from stageflow._jit import inline, kernel
from stageflow._model import NonNegative, Positive
from stageflow._uncertainty import COVERAGE_FACTOR

_THEORY = "critical flow"
_RECALLED = "usual for such flumes, unconfirmed"
_MODULAR_LIMIT = {"gradual": 0.80, "abrupt": 0.75}  # of H2/H1
_HIGHEST_FROUDE = 0.5


class _Flume(NamedTuple):
    throat: Trapezoid  # less the boundary layer
    layer: float  # how far the boundary layer raises the throat's lowest point
    approach: Trapezoid
    height: float
    coriolis: float
    width: float
    length: float
    gravity: float


@inline
def _coefficient_error(head: float, length: float) -> float:
    """In percent at 95 %. Over h/L = 0.5 the flow in the throat is no longer parallel."""
    return 3.0 if head <= 0.5 * length + LEVEL_TOLERANCE else 5.0


@inline
def _total_head(flume: _Flume, head: float, discharge: float) -> float:
    """Upstream or downstream, since the channel is taken to be the same."""
    return head + flume.coriolis * velocity_head(
        flume.approach, head + flume.height, discharge, flume.gravity
    )


@inline
def _can_drown(flume: _Flume, tailwater: float, discharge: float) -> bool:
    subcritical = froude_squared(flume.approach, tailwater + flume.height, discharge, flume.gravity) <= 1.0
    return (tailwater > 0.0) & subcritical


@kernel
def _discharge(
    head: Floats, depth: Floats, flume: _Flume, discharge: Floats, flags: Flags, terms: Floats
) -> None:
    for i in range(head.size):
        h, y = head[i], depth[i]
        wetted, top = area(flume.throat, y), top_width(flume.throat, y)
        inverse = 1.0 / (wetted * top * h)
        per_area = top * h * inverse
        q = wetted * math.sqrt(flume.gravity * wetted * wetted * h * inverse)
        fast = froude_squared(flume.approach, h + flume.height, q, flume.gravity) > _HIGHEST_FROUDE**2
        discharge[i] = 0.0 if y == 0.0 else q
        flags[i] = ABOVE_LIMIT if fast else 0
        terms[COEFFICIENT, i] = _coefficient_error(h, flume.length) * (1.0 / COVERAGE_FACTOR)
        # The local exponents at a fixed total head: on head, 1.5 in a rectangle and 2.5 in a triangle.
        terms[HEAD_SLOPE, i] = (y * top + 0.5 * wetted) * top * inverse
        terms[FIRST_EXPONENT, i] = flume.width * y * per_area
        terms[SECOND_EXPONENT, i] = flume.throat.side_slope * y * y * per_area


@kernel
def _flag_submerged(
    head: Floats, tailwater: Floats, discharge: Floats, flume: _Flume, limit: float, flags: Flags
) -> None:
    for i in range(head.size):
        q = discharge[i]
        over = _total_head(flume, tailwater[i], q) > limit * _total_head(flume, head[i], q)
        flags[i] |= DROWNED | UNREDUCED if over & _can_drown(flume, tailwater[i], q) else 0


class LongThroated(Structure):
    """A long-throated flume: rectangular, trapezoidal, V-shaped, or of the RBC pattern.

    Q = (g A^3 / T)^0.5: critical flow in the throat, less a boundary layer, at the approach's total head.

    Parameters
    ----------
    width, length : float
        Of the throat's bed, b, and of the throat along the flow, L, in metres. A V throat has a width of 0
        and a `side_slope`.
    height : float
        Of the throat's bed above the approach bed, p, in metres. It may be 0.
    approach_width : float
        Of the approach channel's bed, in metres.
    side_slope, approach_side_slope : float
        Of the throat and of the approach, horizontal to 1 vertical. Each is 0, a rectangle, by default.
    boundary_layer : float
        The displacement thickness over L; by default 0.003.
    coriolis : float
        Multiplies the velocity head; by default 1.
    exit : {"abrupt", "gradual"}
        Whether the throat is cut off, or widens at 1:6. The modular limit is H2/H1 = 0.75 or 0.80.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `name`, `reason`
        and `by`.

    Notes
    -----
    Limits: h >= 0.05 m and 0.05 L, h <= 0.67 L, 3 b and 2 m, b >= 0.1 m, and an approach Froude number of at
    most 0.5. Submerged flow is flagged and never reduced. The limits are unconfirmed, as is the uncertainty
    of 3 %, or 5 % over h/L = 0.5. The two limits on b do not apply to a V throat.

    Source: critical-flow theory, as ASTM D5614 applies it to a rectangle. No conformance to ISO 4359 is
    claimed.

    Examples
    --------
    >>> LongThroated(width=0.5, length=1.0, height=0.0, approach_width=1.0).flow(0.3).discharge.round(5)
    array([0.14455])
    """

    method: ClassVar[str] = "long_throated"
    _combination_clause: ClassVar[str] = "in quadrature, as for a weir"
    _coefficient_clause: ClassVar[str] = "an unconfirmed figure"
    _unconfirmed_uncertainty: ClassVar[str] = "the uncertainty of the long-throated flume's rating"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "length", "height", "approach_width")
    _dimensions: ClassVar[tuple[str, ...]] = (*_lengths, "side_slope")
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("width", "side_slope")

    width: NonNegative
    length: Positive
    height: NonNegative
    approach_width: NonNegative
    side_slope: NonNegative = 0.0
    approach_side_slope: NonNegative = 0.0
    boundary_layer: NonNegative = Field(default=0.003, le=0.05)
    coriolis: Positive = Field(default=1.0, le=3)
    exit: Literal["abrupt", "gradual"] = "abrupt"

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        flume = self._flume()
        if not self.width and not self.side_slope:
            raise ValueError(
                "the throat has no opening; give a width above 0, or a side_slope for a V throat"
            )
        if not self.approach_width and not self.approach_side_slope:
            raise ValueError(
                "the approach has no area; give an approach_width above 0, or approach_side_slope"
            )
        if flume.throat.width <= 0 and not self.side_slope:
            raise ValueError("the boundary layers fill the width; check width, length and boundary_layer")
        if top_width(flume.approach, self.height) < self.width - LEVEL_TOLERANCE:
            raise ValueError(
                "the throat is wider than its approach; check approach_width and approach_side_slope"
            )
        return self

    def _flume(self) -> _Flume:
        layer, slope = self.boundary_layer * self.length, self.side_slope
        throat = Trapezoid(self.width - 2 * layer * (math.hypot(1, slope) - slope), slope)
        if throat.width < 0 and slope:  # the layers on the two sides meet above the bed, in a V
            throat, layer = Trapezoid(0.0, slope), layer - throat.width / (2 * slope)
        approach = Trapezoid(self.approach_width, self.approach_side_slope)
        return _Flume(
            throat, layer, approach, self.height, self.coriolis, self.width, self.length, self.gravity
        )

    @staticmethod
    def _critical_depths(flume: _Flume, head: Floats) -> Floats:
        work = np.empty(head.size), np.empty(head.size)
        critical_depths(head, flume.throat, flume.layer, flume.approach, flume.height, flume.coriolis, *work)
        return work[1]

    def _solver(self) -> Solver:
        flume, limit = self._flume(), _MODULAR_LIMIT[self.exit]

        def solve(block: Block) -> None:
            head, discharge, flags = block.head, block.discharge, block.flags
            _discharge(head, self._critical_depths(flume, head), flume, discharge, flags, block.terms)
            if block.tailwater is not None:
                _flag_submerged(head, block.tailwater, discharge, flume, limit, flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [
            Limit(_RECALLED, "h from 0.05 to 2 m", 0.05, 2.0),
            Limit(_RECALLED, "0.05 <= h/L <= 0.67", 0.05 * self.length, 0.67 * self.length),
            *([Limit(_RECALLED, "h/b <= 3", high=3 * self.width)] if self.width else []),
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [(self.width, Limit(_RECALLED, "width >= 0.1 m", low=0.1))] if self.width else []

    def _froude(self, record: Solved) -> float:
        depth = record.head + self.height
        return math.sqrt(froude_squared(self._flume().approach, depth, record.discharge, self.gravity))

    def _broken_limits(self, record: Solved) -> list[Limit]:
        fast = Limit(_RECALLED, f"approach Froude number <= {_HIGHEST_FROUDE}")
        return super()._broken_limits(record) + ([fast] if self._froude(record) > _HIGHEST_FROUDE else [])

    def _steps(self, record: Solved) -> Iterator[Step]:
        flume, h, q = self._flume(), record.head, record.discharge
        total, depth = _total_head(flume, h, q), float(self._critical_depths(flume, np.array([h]))[0])
        layer = f"{self.boundary_layer:g} L"
        if not flume.throat.width:
            layer = f"the rise of the V's lowest point under a layer {layer} thick"
        for name, value, unit, formula in (
            ("boundary layer e", flume.layer, "m", layer),
            ("total head H1", total, "m", "h + alpha v^2/2g, solved with Q"),
            ("Froude number", self._froude(record), "", "of the approach"),
            ("critical depth y", depth, "m", "y + A/2T = H1 - e"),
            ("area A", area(flume.throat, depth), "m2", "of the throat less its boundary layer"),
            ("top width T", top_width(flume.throat, depth), "m", "of the same"),
        ):
            yield Step(name, value, unit, formula, _THEORY, "derived")
        if _can_drown(flume, record.tailwater, q):
            ratio, rule = (
                _total_head(flume, record.tailwater, q) / total,
                f"drowned over {_MODULAR_LIMIT[self.exit]}",
            )
            yield Step("H2/H1", ratio, "", rule, "usual for such flumes", "unconfirmed")
        elif not math.isnan(record.tailwater):
            rule = "modular: at or under the throat's bed, or shallower than critical depth"
            yield Step("tailwater head h2", record.tailwater, "m", rule, _THEORY, "derived")
        yield from self._uncertainty_steps(_coefficient_error(h, self.length))
        yield Step("discharge", q, "m3/s", "(g A^3 / T)^0.5", _THEORY, "derived")
