"""ISO 4360: the triangular-profile (Crump) weir."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.installation import Rule, approach_rules
from stageflow._controls.limits import Limit, narrowest
from stageflow._controls.protocol import NOT_RATED, Gauge, Solved, Solver, Step, Unconfirmed
from stageflow._controls.terms import COEFFICIENT, HEAD_SLOPE, SECOND_SLOPE, Block, Errors
from stageflow._controls.weirs import drowned
from stageflow._controls.weirs.approach import velocity_coefficient, velocity_head
from stageflow._controls.weirs.drowned import Channel, Curve, reduce_record
from stageflow._controls.weirs.steps import froude_step, tailwater_steps
from stageflow._controls.weirs.total_head import TotalHeadWeir
from stageflow._flags import DROWNED, NO_SECOND_GAUGE
from stageflow._jit import inline, kernel
from stageflow._model import Positive

_CD = 0.633
_BOUNDARY_LAYER = 0.0003  # metres, in equation 6
_HIGHEST_FROUDE = 0.6  # 6.3.3

# Figure 5 as the literature gives it in formulas. Unconfirmed.
_TAILWATER = Curve(1.035, 0.817, 4.0, 0.0647, 0.93, 8.686, 8.403, onset=0.75, flagged=0.0, last=0.98)
_TAPPING_ONSET = (0.945 - 1.04 ** (-1 / 0.256)) ** (1 / 1.5)  # where its formula falls to 1
_TAPPING = Curve(1.04, 0.945, 1.5, 0.256, 0.96, 0.0, 0.0, onset=_TAPPING_ONSET, flagged=0.24, last=0.95)


@inline
def _coefficient_uncertainty(cv: float) -> float:
    """Equation 10."""
    return 5.0 * cv - 4.5


@kernel
def _modular(
    head: Floats,
    height: float,
    layer: float,
    scale: float,
    contraction: float,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    """Equations 3 and 6, as Q = scale Cv (h - layer)^1.5. `contraction` is alpha (Cd b / B)^2."""
    for i in range(head.size):
        h = head[i]
        effective = max(h - layer, 0.0)
        depth_squared = (h + height) * (h + height)
        inverse = 1.0 / (h * depth_squared)
        cv = velocity_coefficient(contraction * effective * effective * effective * inverse)
        discharge[i] = scale * cv * effective * math.sqrt(effective)
        flags[i] = 0
        terms[COEFFICIENT, i] = _coefficient_uncertainty(cv)
        terms[HEAD_SLOPE, i] = 1.5 * depth_squared * inverse
        terms[SECOND_SLOPE, i] = 0.0


@kernel
def _reduce(
    rows: Integers,
    work: Floats,
    layer: float,
    channel: Channel,
    curve: Curve,
    errors: Errors,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    for n in range(rows.size):
        h = work[drowned.HEAD, n]
        rise = work[drowned.TOTAL_HEAD, n] / h
        growth = 1.5 * layer / (h * (h - layer))
        coefficient = _coefficient_uncertainty(rise * math.sqrt(rise))
        reduce_record(work, n, rows[n], growth, coefficient, channel, curve, errors, discharge, flags, terms)


class Crump(TotalHeadWeir):
    """A triangular-profile weir, modular or drowned.

    Q = Cd f g^0.5 b H^1.5, where H is the head plus the velocity head in the approach channel.

    Parameters
    ----------
    width : float
        Of the crest, b, in metres.
    height : float
        Of the crest above the approach bed, p, in metres.
    approach_width : float, optional
        In metres; by default `width`.
    downstream_height : float, optional
        Of the crest above the downstream bed, in metres; by default `height`.
    crest : {"concrete", "metal"}
        Sets the lowest head.
    cd : float, optional
        A fixed coefficient, in place of equation 6.
    coriolis : float
        Multiplies the velocity head; by default 1.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `installation`, `name`, `reason` and `by`.

    Notes
    -----
    Limits: h >= 0.06 m (0.03 m on a metal crest), h/p <= 4.5, b/h >= 2, p >= 0.06 m, b >= 0.1 m.

    Source: ISO 4360:2008, clauses 9 and 10. The reduction factor f is unconfirmed.

    Examples
    --------
    >>> Crump(width=5.0, height=0.6).flow(0.8).discharge.round(3)
    array([7.99])
    """

    method: ClassVar[str] = "crump"
    _combination_clause: ClassVar[str] = "ISO 4360 10.2, equation 9"
    _coefficient_clause: ClassVar[str] = "ISO 4360 10.3, equation 10"
    _least_modular_limit: ClassVar[float] = _TAILWATER.onset
    _total_head_formula: ClassVar[str] = "Cd g^0.5 b H^1.5"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "height", "approach_width", "downstream_height")
    _dimensions: ClassVar[tuple[str, ...]] = _lengths
    _installation_rules: ClassVar[dict[str, Rule]] = {
        **approach_rules("ISO 4360 6.3.3"),
        "gauge_distance": Rule.about("ISO 4360 8.2.1", 2.0),
        "upstream_length": Rule("ISO 4360 6.3.2", 1.0),
        "downstream_length": Rule("ISO 4360 6.3.2", 2.0),
        "tapping_wall_distance": Rule("ISO 4360 8.2.2", 1.0, of="m"),
    }
    _gauges: ClassVar[tuple[Gauge, ...]] = ("crest_tapping", "tailwater")

    width: Positive
    height: Positive
    approach_width: Positive | None = None
    downstream_height: Positive | None = None
    crest: Literal["concrete", "metal"] = "concrete"
    cd: Positive | None = Field(default=None, le=2)
    coriolis: Positive = Field(default=1.0, le=3)

    @model_validator(mode="after")
    def _fits_its_channel(self) -> Self:
        if self.approach_width is not None and self.approach_width < self.width:
            raise ValueError("approach_width cannot be less than width")
        return self

    def _channel(self) -> Channel:
        width, below = self.approach_width or self.width, self.downstream_height or self.height
        return Channel(width, self.height, below, self.gravity / self.coriolis, self.gravity, 1.5)

    def _solver_in(self, channel: Channel) -> Solver:
        cd, layer = (_CD, _BOUNDARY_LAYER) if self.cd is None else (self.cd, 0.0)
        scale = cd * math.sqrt(self.gravity) * self.width
        contraction = self.coriolis * (cd * self.width / channel.width) ** 2
        by_tapping = channel._replace(downstream_height=math.inf)

        def solve(block: Block) -> None:
            results = block.discharge, block.flags, block.terms
            _modular(block.head, channel.height, layer, scale, contraction, *results)
            for second, reach, curve in (
                (block.crest_tapping, by_tapping, _TAPPING),
                (block.tailwater, channel, _TAILWATER),
            ):
                if second is not None:
                    rows, work = drowned.solve(block, second, reach, curve)
                    if rows.size:
                        _reduce(rows, work, layer, reach, curve, block.errors, *results)

        return solve

    def _head_limits(self) -> list[Limit]:
        lowest = 0.03 if self.crest == "metal" else 0.06
        return [
            Limit("ISO 4360 9.3", f"h >= {lowest} m on a {self.crest} crest", low=lowest),
            Limit("ISO 4360 9.3", "h/p <= 4.5", high=4.5 * self.height),
            Limit("ISO 4360 9.3, in an unconfirmed reading", "b/h >= 2", high=self.width / 2),
            self._design_limit(),
            *([self._froude_limit()] if "standing_wave_distance" in self.installation else []),
        ]

    def _froude_limit(self) -> Limit:
        """As a limit on head. With d the depth, Fr^2 = (Cd b/B)^2 (H/d)^3 and H/d = h/d + alpha Fr^2 / 2."""
        head = math.inf
        for _ in range(4):  # Cd barely depends on h
            total = (_HIGHEST_FROUDE * self._channel_width() / (self._cd(head) * self.width)) ** (2 / 3)
            share = total - self.coriolis * _HIGHEST_FROUDE**2 / 2
            head = max(self.height * share / (1 - share), 2 * _BOUNDARY_LAYER) if share < 1 else math.inf
        return Limit("ISO 4360 6.3.3", f"approach Froude number <= {_HIGHEST_FROUDE}", high=head)

    def _cd(self, head: float) -> float:
        return self.cd or _CD * math.pow(1 - _BOUNDARY_LAYER / head, 1.5)

    def _installation_rule(self, key: str) -> Rule:
        """A tapping at the centre of the crest is right, however near the walls are."""
        rule = super()._installation_rule(key)
        return (
            replace(rule, low=min(rule.low, 0.99 * self.width / 2))
            if key == "tapping_wall_distance"
            else rule
        )

    def _notes(self) -> list[str]:
        limit = self._froude_limit()
        if limit.high >= narrowest(self._head_limits())[1]:
            return []
        return [
            f"the approach Froude number is over {_HIGHEST_FROUDE} above a head of {limit.high:.3g} m, which "
            f"{limit.clause} advises against; a max_head flags such heads"
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [
            (self.height, Limit("ISO 4360 9.3", "height >= 0.06 m", low=0.06)),
            (self.width, Limit("ISO 4360 9.3", "width >= 0.1 m", low=0.1)),
        ]

    def _unconfirmed(self) -> list[Unconfirmed]:
        what = "the Crump weir's reduction for drowned flow"
        return {
            "none": [],
            "tailwater": [Unconfirmed(what, DROWNED)],
            # A tapping's formula applies to every record, and reduces some too little to set DROWNED.
            "crest_tapping": [Unconfirmed(f"{what}, by its crest tapping", 0, NOT_RATED | NO_SECOND_GAUGE)],
        }[self.second_gauge]

    def _steps(self, record: Solved) -> Iterator[Step]:
        h, q, channel = record.head, record.discharge, self._channel()
        total = h + velocity_head(q, h + self.height, channel.width, channel.gravity)
        cd = self._cd(h)
        formula = "given as cd" if self.cd else "0.633 (1 - 0.0003/h)^1.5"
        yield Step("Cd", cd, "", formula, "ISO 4360 9.2.1, equation 6")
        yield Step(
            "total head H1", total, "m", "h + alpha v^2/2g, solved with Q", "ISO 4360 9.1.1, equation 2"
        )
        yield Step("Cv", (total / h) ** 1.5, "", "(H1/h)^1.5", "ISO 4360 9.2.2")
        yield froude_step(record, channel, "ISO 4360 6.3.3")
        reduced = record.flags & DROWNED or not math.isnan(record.crest_tapping)
        if not math.isnan(record.crest_tapping):
            ratio = record.crest_tapping / total
            yield Step("hp/H1", ratio, "", "drowned above 0.24", "ISO 4360 9.2.3")
            formula = "min(1, 1.04 (0.945 - (hp/H1)^1.5)^0.256)"
        elif not math.isnan(record.tailwater):
            yield from tailwater_steps(record, channel, total, "ISO 4360 8.2.1")
            formula = "1.035 (0.817 - (H2/H1)^4)^0.0647; above 0.93, 8.686 - 8.403 H2/H1"
        if reduced:
            factor = q / (cd * math.sqrt(self.gravity) * self.width * total**1.5)
            yield Step("f", factor, "", formula, "ISO 4360 9.2.3, in place of Figure 5", "unconfirmed")
            yield Step("discharge", q, "m3/s", "Cd f g^0.5 b H1^1.5", "ISO 4360 9.1.2, equation 4")
        else:
            yield Step("discharge", q, "m3/s", "Cd g^0.5 b H1^1.5", "ISO 4360 9.1.1, equation 1")
