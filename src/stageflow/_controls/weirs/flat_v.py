"""The flat-V weir: a Crump profile whose crest falls towards the middle.

The unknown is the effective total head He, which solves He = he + alpha Q(He)^2 / (2 g A^2). Newton's method
takes a few steps for all records at once, and the rare record that has not settled is finished alone.
"""

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.limits import Limit
from stageflow._controls.protocol import NOT_RATED, Gauge, Solved, Solver, Status, Step, Unconfirmed
from stageflow._controls.terms import (
    COEFFICIENT,
    FIRST_EXPONENT,
    HEAD_SLOPE,
    SECOND_EXPONENT,
    SECOND_SLOPE,
    Block,
    Errors,
)
from stageflow._controls.weirs.approach import can_drown, velocity_head
from stageflow._controls.weirs.drowned import Channel, Curve, reduction, set_drowned_terms
from stageflow._controls.weirs.steps import tailwater_steps
from stageflow._controls.weirs.total_head import TotalHeadWeir
from stageflow._flags import DROWNED, NO_SECOND_GAUGE, UNREDUCED
from stageflow._jit import inline, kernel
from stageflow._model import NonNegative, Positive
from stageflow._uncertainty import COVERAGE_FACTOR

# Every figure here is recalled from ISO 4377, and unconfirmed.
_RECALLED = "recalled from ISO 4377"
_CROSS_SLOPES = (10.0, 20.0, 40.0)
_HEAD_CORRECTIONS = (0.0008, 0.0005, 0.0004)
_CD_WITHIN_V = (0.615, 0.620, 0.625)
_CD_ABOVE_V = (0.620, 0.625, 0.630)
_ERROR = 3.0  # % at 95 %
_MODULAR_LIMIT = 0.7  # of H2/H1
_TAPPING_ONSET = (0.909 - 1.078 ** (-1 / 0.183)) ** (1 / 1.5)  # where its formula falls to 1
_TAPPING = Curve(1.078, 0.909, 1.5, 0.183, 0.94, 0.0, 0.0, onset=_TAPPING_ONSET, flagged=0.4, last=0.93)

_NEWTON_STEPS = 4
_MOST_STEPS = 2000  # for a record that is finished alone
_SETTLED = 1e-12  # the residual, as a share of He


class _Crest(NamedTuple):
    """Q = scale (He^2.5 - u^2.5), where u is the part of He that is above the V."""

    scale_within: float
    scale_above: float
    v_height: float
    head_correction: float


@inline
def _modular_flow(crest: _Crest, total: float) -> tuple[float, float]:
    """Q at the effective total head, and the local exponent on it: 2.5 within the V, falling to 1.5."""
    over = max(total - crest.v_height, 0.0)
    root, over_root = math.sqrt(total), math.sqrt(over)
    # He^2.5 - u^2.5, factorised so that a very shallow V loses no digits.
    cubic = total + root * over_root + over
    quintic = total * cubic + over * (root * over_root + over)
    inverse = 1.0 / ((root + over_root) * quintic)
    scale = crest.scale_above if over > 0.0 else crest.scale_within
    flow = scale * min(total, crest.v_height) * quintic * quintic * inverse
    return flow, 2.5 * total * cubic * (root + over_root) * inverse


@inline
def _newton_step(still: float, velocity: float, exponent: float, total: float) -> float:
    """The next He. `velocity` is the velocity head at this He, and `exponent` is that of Q on He."""
    return total + (still + velocity - total) * total / (total - 2.0 * velocity * exponent)


@inline
def _velocity_head(channel: Channel, head: float, discharge: float) -> float:
    return velocity_head(discharge, head + channel.height, channel.width, channel.gravity)


@kernel
def _solve_modular(head: Floats, crest: _Crest, channel: Channel, crowding: Floats, total: Floats) -> None:
    """Fill `total` with He, or NaN where the approach flow cannot be subcritical.

    The equation is convex, so from below Newton's method rises to the lowest root and never passes it.
    """
    for i in range(head.size):
        crowding[i] = _velocity_head(channel, head[i], 1.0)
        total[i] = head[i] - crest.head_correction
    for _ in range(_NEWTON_STEPS):
        for i in range(head.size):
            flow, exponent = _modular_flow(crest, total[i])
            velocity = crowding[i] * flow * flow
            after = _newton_step(head[i] - crest.head_correction, velocity, exponent, total[i])
            total[i] = after if 2.0 * velocity * exponent < total[i] else math.nan


@kernel
def _modular(
    head: Floats, crest: _Crest, total: Floats, discharge: Floats, flags: Flags, terms: Floats
) -> None:
    for i in range(head.size):
        flow, exponent = _modular_flow(crest, total[i])
        discharge[i] = flow if head[i] > crest.head_correction else 0.0
        terms[HEAD_SLOPE, i] = exponent / head[i]
        terms[FIRST_EXPONENT, i] = 2.5 - exponent  # on the width
        terms[SECOND_EXPONENT, i] = exponent - 1.5  # on the cross slope
    for i in range(head.size):
        flags[i] = 0
        terms[COEFFICIENT, i] = _ERROR / COVERAGE_FACTOR
        terms[SECOND_SLOPE, i] = 0.0


@kernel
def _finish_modular(head: Floats, crest: _Crest, crowding: Floats, discharge: Floats, total: Floats) -> int:
    """Take further steps for the records near the critical limit. Returns how many needed them."""
    count = 0
    for i in range(head.size):
        still = head[i] - crest.head_correction
        if still + crowding[i] * discharge[i] * discharge[i] - total[i] > _SETTLED * abs(total[i]):
            count += 1
            for _ in range(_MOST_STEPS):
                flow, exponent = _modular_flow(crest, total[i])
                velocity = crowding[i] * flow * flow
                if not still + velocity - total[i] > _SETTLED * total[i]:
                    break
                after = _newton_step(still, velocity, exponent, total[i])
                total[i] = after if 2.0 * velocity * exponent < total[i] else math.nan
    return count


@kernel
def _flag_submerged(
    head: Floats, tailwater: Floats, discharge: Floats, channel: Channel, flags: Flags
) -> None:
    width, below = channel.width, channel.downstream_height
    for i in range(head.size):
        h, h2, q = head[i], tailwater[i], discharge[i]
        downstream = h2 + velocity_head(q, h2 + below, width, channel.gravity)
        over = downstream > _MODULAR_LIMIT * (h + _velocity_head(channel, h, q))
        flags[i] |= DROWNED | UNREDUCED if over & can_drown(h2, q, below, width, channel.true_gravity) else 0


# Rows of the work array, which has a column for each record that the tapping reduces.
_STILL, _TAPPED, _CROWDING, _TOTAL, _FLOW, _FACTOR, _EXPONENT, _ELASTICITY = range(8)


@inline
def _evaluate(crest: _Crest, work: Floats, n: int) -> float:
    """Fill in column n at its present He, and return the velocity head."""
    total = work[_TOTAL, n]
    flow, work[_EXPONENT, n] = _modular_flow(crest, total)
    factor, work[_ELASTICITY, n] = reduction(_TAPPING, work[_TAPPED, n] / total)
    work[_FLOW, n], work[_FACTOR, n] = flow * factor, factor
    return float(work[_CROWDING, n] * (flow * factor) ** 2)


@kernel
def _solve_drowned(crest: _Crest, work: Floats) -> None:
    for _ in range(_NEWTON_STEPS):
        for n in range(work.shape[1]):
            still, total, velocity = work[_STILL, n], work[_TOTAL, n], _evaluate(crest, work, n)
            after = _newton_step(still, velocity, work[_EXPONENT, n] + work[_ELASTICITY, n], total)
            work[_TOTAL, n] = min(max(after, still), total + velocity)
    for n in range(work.shape[1]):
        _evaluate(crest, work, n)


@kernel
def _finish_drowned(crest: _Crest, modular_total: Floats, work: Floats) -> None:
    """The answer is the largest root under the modular He. Where Newton's may not be that, iterate plainly.

    Q rises with He, so plain iteration from the modular He falls to the largest root and never passes it.
    """
    for n in range(work.shape[1]):
        still, total, highest = work[_STILL, n], work[_TOTAL, n], modular_total[n]
        settled = abs(still + work[_CROWDING, n] * work[_FLOW, n] ** 2 - total) < _SETTLED * total
        steepest = (
            2.0 * (highest - still) * (work[_EXPONENT, n] + work[_FACTOR, n] ** 2 * work[_ELASTICITY, n])
        )
        same_cd = (total > crest.v_height) == (highest > crest.v_height)
        if not (settled and same_cd and steepest < total and work[_TAPPED, n] <= _TAPPING.last * total):
            work[_TOTAL, n] = highest
            for _ in range(_MOST_STEPS):
                total, after = work[_TOTAL, n], still + _evaluate(crest, work, n)
                if total - after < 0.1 * _SETTLED * total or work[_TAPPED, n] > _TAPPING.last * total:
                    break
                work[_TOTAL, n] = after


@kernel
def _reduce(
    rows: Integers,
    work: Floats,
    depth_under_crest: float,
    errors: Errors,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    """Put the drowned results in place of the modular ones. The slopes are the true partial derivatives."""
    for n in range(rows.size):
        i, still, tapped, total = rows[n], work[_STILL, n], work[_TAPPED, n], work[_TOTAL, n]
        velocity, by_total = total - still, (work[_EXPONENT, n] + work[_ELASTICITY, n]) / total
        feedback = 1.0 / (1.0 - 2.0 * velocity * by_total)
        slope = by_total * (1.0 - 2.0 * velocity / (still + depth_under_crest)) * feedback
        second_slope = -work[_ELASTICITY, n] / tapped * feedback
        flagged = tapped > _TAPPING.flagged * total
        discharge[i] = min(work[_FLOW, n], discharge[i]) if tapped <= _TAPPING.last * total else math.nan
        flags[i] |= DROWNED if flagged else 0
        set_drowned_terms(terms, i, terms[COEFFICIENT, i], slope, second_slope, flagged, errors)


def _reduce_by_tapping(
    block: Block, tapping: Floats, crest: _Crest, channel: Channel, crowding: Floats, total: Floats
) -> None:
    tapped = tapping - crest.head_correction
    rows = np.flatnonzero((tapped > _TAPPING.onset * total) & (block.discharge > 0.0))
    if rows.size:
        work, modular_total = np.empty((_ELASTICITY + 1, rows.size)), total[rows]
        work[_STILL], work[_TAPPED] = block.head[rows] - crest.head_correction, tapped[rows]
        work[_CROWDING], work[_TOTAL] = crowding[rows], modular_total
        _solve_drowned(crest, work)
        _finish_drowned(crest, modular_total, work)
        under_crest = channel.height + crest.head_correction
        _reduce(rows, work, under_crest, block.errors, block.discharge, block.flags, block.terms)


class FlatV(TotalHeadWeir):
    """A flat-V weir: a Crump profile whose crest falls towards the middle, so that it gauges low flows too.

    Q = 0.8 Cd f g^0.5 m Z He^2.5, where He is the total head less km. Z is 1 within the V, whose height is
    P = b/2m, and 1 - (1 - P/He)^2.5 above it.

    Parameters
    ----------
    width : float
        Of the crest, b, in metres.
    height : float
        Of the crest's lowest point above the approach bed, p, in metres. `zero` is that point's stage.
    cross_slope : float
        m, which is 10 for a crest that falls at 1:10.
    cd, head_correction : float, optional
        Cd, and km in metres. Each has a default for the cross slope.
    approach_width : float, optional
        In metres; by default `width`.
    downstream_height : float, optional
        Of the crest's lowest point above the downstream bed, in metres; by default `height`.
    coriolis : float
        Multiplies the velocity head; by default 1.
    **settings
        As in the register: `zero`, `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`,
        `name`, `reason` and `by`.

    Notes
    -----
    Limits: h >= 0.06 m, h/p <= 4.5, and m from 10 to 40. A crest tapping gives the reduction f for drowned
    flow. With a tailwater gauge, drowned flow is flagged and never reduced.

    Source: the form is ISO 4360's, summed across the crest. The default Cd and km, f, the limits and the
    uncertainty of 3 % are unconfirmed. No conformance to ISO 4377 is claimed.

    Examples
    --------
    >>> FlatV(width=8.0, height=0.5, cross_slope=10).flow([0.1, 0.8]).discharge.round(4)
    array([0.0478, 7.8316])
    """

    method: ClassVar[str] = "flat_v"
    _combination_clause: ClassVar[str] = "in quadrature, as for the other weirs"
    _coefficient_clause: ClassVar[str] = "an unconfirmed figure"
    _unconfirmed_uncertainty: ClassVar[str] = "the uncertainty of the flat-V weir's coefficient"
    _least_modular_limit: ClassVar[float] = _MODULAR_LIMIT
    _total_head_formula: ClassVar[str] = "0.8 Cd g^0.5 m Z (H - km)^2.5"
    _lengths: ClassVar[tuple[str, ...]] = (
        "width",
        "height",
        "approach_width",
        "downstream_height",
        "head_correction",
    )
    _dimensions: ClassVar[tuple[str, ...]] = ("width", "cross_slope", "height", "approach_width")
    _sensitive: ClassVar[tuple[str | None, str | None]] = ("width", "cross_slope")
    _gauges: ClassVar[tuple[Gauge, ...]] = ("crest_tapping", "tailwater")

    width: Positive
    height: Positive
    cross_slope: Positive
    cd: Positive | None = Field(default=None, le=1)
    head_correction: NonNegative | None = Field(default=None, le=0.05)
    approach_width: Positive | None = None
    downstream_height: Positive | None = None
    coriolis: Positive = Field(default=1.0, le=3)

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.approach_width is not None and self.approach_width < self.width:
            raise ValueError("approach_width cannot be less than width")
        if self.cross_slope < 1:
            raise ValueError(
                "cross_slope is the distance across for a fall of 1; write 10 for a slope of 1:10"
            )
        return self

    def _for_its_slope(self, figures: tuple[float, ...]) -> float:
        return float(np.interp(self.cross_slope, _CROSS_SLOPES, figures))

    def _cd(self, *, above_v: bool) -> float:
        return self.cd or self._for_its_slope(_CD_ABOVE_V if above_v else _CD_WITHIN_V)

    def _crest(self) -> _Crest:
        ideal = 0.8 * math.sqrt(self.gravity) * self.cross_slope
        given = self.head_correction
        return _Crest(
            ideal * self._cd(above_v=False),
            ideal * self._cd(above_v=True),
            self.width / (2 * self.cross_slope),
            self._for_its_slope(_HEAD_CORRECTIONS) if given is None else given,
        )

    def _channel(self) -> Channel:
        width, below = self.approach_width or self.width, self.downstream_height or self.height
        return Channel(width, self.height, below, self.gravity / self.coriolis, self.gravity, 1.5)

    def _solver_in(self, channel: Channel) -> Solver:
        crest = self._crest()

        def solve(block: Block) -> None:
            head, results = block.head, (block.discharge, block.flags, block.terms)
            crowding, total = np.empty((2, head.size))
            _solve_modular(head, crest, channel, crowding, total)
            _modular(head, crest, total, *results)
            if _finish_modular(head, crest, crowding, block.discharge, total):
                _modular(head, crest, total, *results)
            if block.crest_tapping is not None:
                _reduce_by_tapping(block, block.crest_tapping, crest, channel, crowding, total)
            if block.tailwater is not None:
                _flag_submerged(head, block.tailwater, block.discharge, channel, block.flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        return [
            Limit(f"{_RECALLED}, unconfirmed", "h >= 0.06 m", low=0.06),
            Limit("the Crump weir's limit, unconfirmed here", "h/p <= 4.5", high=4.5 * self.height),
            self._design_limit(),
        ]

    def _has_default_figures(self) -> bool:
        return self.cd is None or self.head_correction is None

    def _size_limits(self) -> list[tuple[float, Limit]]:
        if not self._has_default_figures():
            return []
        clause = "the range of the unconfirmed default cd and head_correction"
        return [(self.cross_slope, Limit(clause, "cross_slope from 10 to 40", 10.0, 40.0))]

    def _unconfirmed(self) -> list[Unconfirmed]:
        found = super()._unconfirmed()
        if self._has_default_figures():
            found.insert(0, Unconfirmed("the flat-V weir's default cd and head_correction"))
        if gauge := self._declared_gauge():
            what = "modular limit" if gauge == "tailwater" else "reduction for drowned flow"
            found.append(Unconfirmed(f"the flat-V weir's {what}", 0, NOT_RATED | NO_SECOND_GAUGE))
        return found

    def _figure_steps(self, total_head: float) -> Iterator[Step]:
        crest = self._crest()
        cd = self._cd(above_v=total_head - crest.head_correction > crest.v_height)
        for name, value, unit, given in (
            ("Cd", cd, "", self.cd),
            ("km", crest.head_correction, "m", self.head_correction),
        ):
            status: Status = "unconfirmed" if given is None else "printed"
            usual = f"for a cross slope of 1:{self.cross_slope:g}", _RECALLED
            how, source = usual if given is None else ("as given", "register")
            yield Step(name, value, unit, how, source, status)

    def _steps(self, record: Solved) -> Iterator[Step]:
        crest, channel, derived = self._crest(), self._channel(), "ISO 4360, summed across the crest"
        total = record.head + _velocity_head(channel, record.head, record.discharge)
        effective = total - crest.head_correction
        yield from self._figure_steps(total)
        yield Step("total head H1", total, "m", "h + alpha v^2/2g, solved with Q", derived, "derived")
        yield Step("height of the V, P", crest.v_height, "m", "b/2m", derived, "derived")
        shape = 1 - max(1 - crest.v_height / effective, 0.0) ** 2.5
        yield Step("Z", shape, "", "1 - (1 - P/He)^2.5 above the V, where He = H1 - km", derived, "derived")
        formula = "0.8 Cd g^0.5 m Z He^2.5"
        if not math.isnan(record.crest_tapping):
            ratio = (record.crest_tapping - crest.head_correction) / effective
            rule = f"drowned above {_TAPPING.flagged}; no solution above {_TAPPING.last}"
            yield Step("hp/He", ratio, "", rule, _RECALLED, "unconfirmed")
            factor = record.discharge / _modular_flow(crest, effective)[0]
            yield Step("f", factor, "", "min(1, 1.078 (0.909 - (hp/He)^1.5)^0.183)", _RECALLED, "unconfirmed")
            formula = "0.8 Cd f g^0.5 m Z He^2.5"
        elif not math.isnan(record.tailwater):
            yield from tailwater_steps(record, channel, total, _RECALLED, f"{_MODULAR_LIMIT}")
            yield Step("modular limit", _MODULAR_LIMIT, "", "of H2/H1", _RECALLED, "unconfirmed")
        yield from self._uncertainty_steps(_ERROR)
        yield Step("discharge", record.discharge, "m3/s", formula, derived, "derived")
