"""ISO 3846: the rectangular broad-crested weir."""

import math
from collections.abc import Iterator
from typing import ClassVar

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.installation import Rule, approach_rules
from stageflow._controls.limits import Limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import COEFFICIENT, Block, Errors
from stageflow._controls.weirs import drowned, square_crest
from stageflow._controls.weirs.approach import CRITICAL_FLOW, velocity_head
from stageflow._controls.weirs.drowned import Channel, Curve, reduce_record
from stageflow._controls.weirs.square_crest import coefficient
from stageflow._controls.weirs.steps import froude_step, submergence_steps, tailwater_steps
from stageflow._controls.weirs.weir import Weir
from stageflow._jit import inline, kernel
from stageflow._model import Positive

_REDUCTION = Curve(1.045, 0.76, 4.2, 0.0645, 0.925, 5.70, 5.245, onset=0.75, flagged=0.0, last=0.975)
_CALIBRATED_SHAPE = Limit("ISO 3846 9.5", "L/p from 2.8 to 3.2", 2.8, 3.2)


@inline
def _coefficient_uncertainty(over_height: float, divisor: float) -> float:
    """Equation 7, which is equation 6 with a divisor of 1."""
    return 0.75 / (divisor * divisor * divisor) + 0.5 * over_height * over_height


@kernel
def _modular_uncertainty(head: Floats, height: float, terms: Floats) -> None:
    for i in range(head.size):
        terms[COEFFICIENT, i] = _coefficient_uncertainty(head[i] * (1.0 / height), 1.0)


@kernel
def _reduce(
    rows: Integers,
    work: Floats,
    length: float,
    channel: Channel,
    curve: Curve,
    errors: Errors,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    per_length, per_height = 1.0 / length, 1.0 / channel.height
    for n in range(rows.size):
        h = work[drowned.HEAD, n]
        c, rate = coefficient(h * per_length, h * per_height)
        # Equation 7 prints C, which would lower the uncertainty where C > 1. f may be meant: take the worse.
        uncertainty = _coefficient_uncertainty(h * per_height, min(c, work[drowned.FACTOR, n]))
        growth = (1.5 * c + rate) / (c * h)
        reduce_record(work, n, rows[n], growth, uncertainty, channel, curve, errors, discharge, flags, terms)


class BroadCrested(Weir):
    """A rectangular broad-crested weir, by ISO 3846.

    Q = (2/3)^1.5 g^0.5 b f C h^1.5, with C from Table 1.

    Parameters
    ----------
    width : float
        Of the crest, b, in metres.
    height : float
        Of the crest above the approach bed, p, in metres.
    length : float
        Of the crest along the flow, L, in metres.
    downstream_height : float, optional
        Of the crest above the downstream bed, in metres; by default `height`.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `installation`, `name`, `reason` and `by`.

    Notes
    -----
    Limits: h >= 0.06 m, 0.1 < h/L < 1.6, h/p < 1.6, b >= 0.3 m, p >= 0.15 m, 0.1 < L/p < 4. Drowned flow
    is reduced only where L/p is 2.8 to 3.2.

    Source: ISO 3846:2008, clauses 9 and 10.

    Examples
    --------
    >>> BroadCrested(width=1.2725, height=0.3, length=0.5).flow(0.4).discharge.round(4)
    array([0.5726])
    """

    method: ClassVar[str] = "broad_crested"
    _combination_clause: ClassVar[str] = "ISO 3846 10.3, equation 5"
    _coefficient_clause: ClassVar[str] = "ISO 3846 10.4, equations 6 and 7"
    _lengths: ClassVar[tuple[str, ...]] = ("width", "height", "length", "downstream_height")
    _dimensions: ClassVar[tuple[str, ...]] = _lengths
    _installation_rules: ClassVar[dict[str, Rule]] = {
        **approach_rules("ISO 3846 5.3.2"),
        "gauge_distance": Rule("ISO 3846 8.2.1", 3.0, 4.0),
        "tailwater_distance": Rule.about("ISO 3846 8.2.2", 10.0),
        "wall_length": Rule("ISO 3846 5.3.4", 2.0),
    }

    width: Positive
    height: Positive
    length: Positive
    downstream_height: Positive | None = None

    def _channel(self) -> Channel:
        below = self.downstream_height or self.height
        return Channel(self.width, self.height, below, self.gravity, self.gravity, 0.0)

    def _reducible(self) -> bool:
        return not _CALIBRATED_SHAPE.broken_by(self.length / self.height)

    def _solver(self) -> Solver:
        scale = CRITICAL_FLOW * math.sqrt(self.gravity) * self.width
        channel, reducible = self._channel(), self._reducible()

        def solve(block: Block) -> None:
            head, tailwater = block.head, block.tailwater
            results = block.discharge, block.flags, block.terms
            square_crest.modular(head, scale, self.length, self.height, *results)
            _modular_uncertainty(head, self.height, block.terms)
            if tailwater is not None and reducible:
                rows, work = drowned.solve(block, tailwater, channel, _REDUCTION)
                if rows.size:
                    _reduce(rows, work, self.length, channel, _REDUCTION, block.errors, *results)
            elif tailwater is not None:
                square_crest.flag_submerged(head, tailwater, self.length, block.flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [
            Limit("ISO 3846 9.3", "h >= 0.06 m", low=0.06),
            Limit("ISO 3846 9.3", "0.1 < h/L < 1.6", 0.1 * self.length, 1.6 * self.length, strict=True),
            Limit("ISO 3846 9.3", "h/p < 1.6", high=1.6 * self.height, strict=True),
            self._design_limit(),
        ]

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [
            (self.width, Limit("ISO 3846 9.3", "width >= 0.3 m", low=0.3)),
            (self.height, Limit("ISO 3846 9.3", "height >= 0.15 m", low=0.15)),
            (
                self.length / self.height,
                Limit("ISO 3846 9.3", "0.1 < length/height < 4", 0.1, 4.0, strict=True),
            ),
        ]

    def _remarks(self) -> list[str]:
        if self.second_gauge == "none" or self._reducible():
            return []
        return [f"drowned flow is flagged but not reduced, since that needs {_CALIBRATED_SHAPE}"]

    def _steps(self, record: Solved) -> Iterator[Step]:
        h, q = record.head, record.discharge
        c = coefficient(h / self.length, h / self.height)[0]
        total = h + velocity_head(q, h + self.height, self.width, self.gravity)
        cv = (total / h) ** 1.5
        ratios = f"at h/L = {h / self.length:.4g} and h/p = {h / self.height:.4g}"
        yield Step("C", c, "", ratios, "ISO 3846 9.2, Table 1")
        yield Step("total head H1", total, "m", "h + v^2/2g", "ISO 3846 Annex B, equation B.4")
        yield Step("Cv", cv, "", "(H1/h)^1.5", "ISO 3846 Annex B, equation B.3")
        yield Step("Cd", c / cv, "", "C / Cv", "ISO 3846 Annex B, equation B.5")
        yield froude_step(record, self._channel(), "ISO 3846 5.3.2")
        if not math.isnan(record.tailwater) and self._reducible():
            yield from tailwater_steps(record, self._channel(), total, "ISO 3846 9.4")
        elif not math.isnan(record.tailwater):
            clause = "ISO 3846 Annex A, by the points of ASTM D5614 7.4.2.2"
            yield from submergence_steps(record, self.length, clause)
        if q < record.modular_discharge:
            formula = "1.045 (0.76 - (H2/H1)^4.2)^0.0645; above 0.925, 5.70 - 5.245 H2/H1"
            yield Step("f", q / record.modular_discharge, "", formula, "ISO 3846 9.4")
            yield Step("discharge", q, "m3/s", "(2/3)^1.5 g^0.5 b f C h^1.5", "ISO 3846 9.4, equation 2")
        else:
            yield Step("discharge", q, "m3/s", "(2/3)^1.5 g^0.5 b C h^1.5", "ISO 3846 9.1, equation 1")
