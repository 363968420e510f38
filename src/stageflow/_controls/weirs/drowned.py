"""Drowned flow over a weir: discharge, both total heads and the reduction factor, solved together.

The unknown is t, the drowned discharge as a share of the modular. With k1 and k2 the velocity heads of the
modular discharge upstream and downstream,

    H1 = h1 + k1 t^2,    H2 = h2 + k2 t^2,    t = f(H2/H1) (H1 / (h1 + k1))^1.5

where the last factor is absent from an equation that is written in gauged head. The answer is the largest
root up to 1. A few Newton steps, taken for all drowned records at once, find nearly every root; one that is
not converged, or not provably the largest, is bracketed instead.
"""

import math
from typing import NamedTuple

import numpy as np

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.terms import (
    COEFFICIENT,
    HEAD_SLOPE,
    SECOND_SENSOR,
    SECOND_SLOPE,
    SENSOR,
    Block,
    Errors,
    coefficient_part,
    head_variance,
)
from stageflow._controls.vector_math import power
from stageflow._controls.weirs.approach import can_drown, velocity_head
from stageflow._flags import DROWNED
from stageflow._jit import inline, kernel, subroutine


class Curve(NamedTuple):
    """The reduction factor of a head ratio r.

    Up to `joint`, f = min(1, scale (ceiling - r^inner)^outer); above it, f = intercept - slope r.
    """

    scale: float
    ceiling: float
    inner: float
    outer: float
    joint: float
    intercept: float
    slope: float
    onset: float  # the modular solution's ratio over which flow is reduced
    flagged: float  # the solution's ratio over which DROWNED is set
    last: float  # the ratio over which there is no solution


class Channel(NamedTuple):
    width: float
    height: float  # of the crest above the upstream bed
    downstream_height: float  # infinite for a crest tapping, which has no velocity head
    gravity: float  # divided by the Coriolis coefficient, where there is one
    true_gravity: float
    total_head_exponent: float  # 1.5, or 0 if the discharge equation is in gauged head


# Rows of the work array, which has a column for each drowned record.
HEAD, SECOND, UPSTREAM, DOWNSTREAM, SHARE, FACTOR, ELASTICITY, TOTAL_HEAD, RESIDUAL = range(9)
_NEWTON_STEPS = 4
_SCAN_STEP = 1 / 512


@inline
def reduction(curve: Curve, ratio: float) -> tuple[float, float]:
    """f, and its elasticity -(r/f) df/dr. Past the end of its formula, f is zero."""
    raised = power(max(ratio, 1e-9), curve.inner)
    room = max(curve.ceiling - raised, 1e-300)
    curved = curve.scale * power(room, curve.outer)
    straight = ratio > curve.joint
    factor = curve.intercept - curve.slope * ratio if straight else curved
    elasticity = (curve.slope * ratio if straight else curve.outer * curve.inner * raised) / (
        factor if straight else room
    )
    return min(max(factor, 0.0), 1.0), elasticity if (factor < 1.0) & (factor > 1e-9) else 0.0


@inline
def _balance(
    curve: Curve, exponent: float, h1: float, h2: float, k1: float, k2: float, t: float
) -> tuple[float, float, float, float]:
    """The right-hand side of the equation for t, its slope, f, and the elasticity of f."""
    upstream, downstream = h1 + k1 * t * t, h2 + k2 * t * t
    inverse = 1.0 / (upstream * downstream)
    factor, elasticity = reduction(curve, downstream * downstream * inverse)
    fall = upstream / (h1 + k1)
    share = factor * (fall * math.sqrt(fall) if exponent > 0.0 else 1.0)
    growth = (exponent + elasticity) * k1 * downstream - elasticity * k2 * upstream
    return share, 2.0 * t * share * growth * inverse, factor, elasticity


@subroutine
def _bracketed(curve: Curve, exponent: float, h1: float, h2: float, k1: float, k2: float) -> float:
    """The largest root, slowly and surely; NaN if it lies past the end of the curve."""
    low, high = 0.0, 1.0
    if k2 * h1 >= k1 * h2:
        # H2/H1 rises with t, so each branch of f has at most one root. Look on the upper branch first.
        squared = (curve.joint * h1 - h2) / (k2 - curve.joint * k1)
        if 0.0 < squared < 1.0:
            joint = math.sqrt(squared) * (1.0 + 1e-12)
            above = _balance(curve, exponent, h1, h2, k1, k2, joint)[0] >= joint
            low, high = (joint, 1.0) if above else (0.0, joint)
    else:
        # The right-hand side rises with t and may be crossed several times. Its own value never skips a root.
        low = 1.0
        share = _balance(curve, exponent, h1, h2, k1, k2, low)[0]
        while share < low:
            if low <= 0.0 or h2 + k2 * low * low > curve.last * (h1 + k1 * low * low):
                return math.nan
            high = low
            low = max(min(share, high - _SCAN_STEP), 0.0)
            share = _balance(curve, exponent, h1, h2, k1, k2, low)[0]
    while high - low > 1e-15:
        middle = 0.5 * (low + high)
        if _balance(curve, exponent, h1, h2, k1, k2, middle)[0] >= middle:
            low = middle
        else:
            high = middle
    return low


@inline
def _is_largest_root(curve: Curve, exponent: float, work: Floats, n: int) -> bool:
    h1, h2, k1, k2, t = work[HEAD, n], work[SECOND, n], work[UPSTREAM, n], work[DOWNSTREAM, n], work[SHARE, n]
    upstream = work[TOTAL_HEAD, n]
    ratio = (h2 + k2 * t * t) / upstream
    if k2 * h1 >= k1 * h2:
        # f steps up by under 0.001 at the joint, which can put a second root just beyond it.
        unique = ratio > curve.joint or curve.joint - ratio > 0.01 * (k2 - ratio * k1) / upstream
    else:
        # Between t and 1 the right-hand side cannot rise faster than this.
        unique = 2.0 * (exponent * k1 + work[ELASTICITY, n] * (k1 - k2 / ratio)) < 0.95 * upstream
    return bool(unique and abs(work[RESIDUAL, n]) < 1e-12)


@inline
def _evaluate(curve: Curve, exponent: float, work: Floats, n: int) -> None:
    h1, h2, k1, k2, t = work[HEAD, n], work[SECOND, n], work[UPSTREAM, n], work[DOWNSTREAM, n], work[SHARE, n]
    share, _, work[FACTOR, n], work[ELASTICITY, n] = _balance(curve, exponent, h1, h2, k1, k2, t)
    work[RESIDUAL, n] = share - t
    work[TOTAL_HEAD, n] = h1 + k1 * t * t


@kernel
def _select(
    head: Floats,
    second: Floats,
    discharge: Floats,
    channel: Channel,
    curve: Curve,
    rows: Integers,
    work: Floats,
) -> int:
    """List the records whose modular solution is drowned, and return how many they are."""
    count = 0
    for i in range(head.size):
        h1, h2, q = head[i], second[i], discharge[i]
        k1 = velocity_head(q, h1 + channel.height, channel.width, channel.gravity)
        k2 = velocity_head(q, h2 + channel.downstream_height, channel.width, channel.gravity)
        rows[count] = i
        work[HEAD, count], work[SECOND, count], work[UPSTREAM, count], work[DOWNSTREAM, count] = (
            h1,
            h2,
            k1,
            k2,
        )
        possible = can_drown(h2, q, channel.downstream_height, channel.width, channel.true_gravity)
        count += possible & (h1 > 0.0) & (q > 0.0) & (h2 + k2 > curve.onset * (h1 + k1))
    return count


@kernel
def _newton(curve: Curve, exponent: float, work: Floats, count: int) -> None:
    for _ in range(_NEWTON_STEPS):
        for n in range(count):
            t = work[SHARE, n]
            share, slope, _, _ = _balance(
                curve, exponent, work[HEAD, n], work[SECOND, n], work[UPSTREAM, n], work[DOWNSTREAM, n], t
            )
            work[SHARE, n] = min(max(t + (share - t) / max(1.0 - slope, 0.05), 0.25), 1.0)
    for n in range(count):
        _evaluate(curve, exponent, work, n)


@kernel
def _find_stragglers(curve: Curve, exponent: float, work: Floats, count: int, stragglers: Integers) -> int:
    """List the columns whose root must be bracketed, and return how many they are."""
    found = 0
    for n in range(count):
        h1, h2, k1, k2 = work[HEAD, n], work[SECOND, n], work[UPSTREAM, n], work[DOWNSTREAM, n]
        if h2 > curve.last * h1 and h2 + k2 > curve.last * (h1 + k1):
            work[SHARE, n] = math.nan
        elif not _is_largest_root(curve, exponent, work, n):
            stragglers[found] = n
            found += 1
    return found


@kernel
def _bracket(curve: Curve, exponent: float, work: Floats, stragglers: Integers) -> None:
    """Apart from the rest, since it is slow to compile and few records need it."""
    for n in stragglers:
        h1, h2, k1, k2 = work[HEAD, n], work[SECOND, n], work[UPSTREAM, n], work[DOWNSTREAM, n]
        work[SHARE, n] = _bracketed(curve, exponent, h1, h2, k1, k2)
        _evaluate(curve, exponent, work, n)


def solve(block: Block, second: Floats, channel: Channel, curve: Curve) -> tuple[Integers, Floats]:
    """The drowned records of a block that holds modular results, and their columns of the work array."""
    rows, work = np.empty(second.size, np.int64), np.empty((RESIDUAL + 1, second.size))
    count = _select(block.head, second, block.discharge, channel, curve, rows, work)
    if count:
        exponent, stragglers = channel.total_head_exponent, np.empty(count, np.int64)
        work[SHARE, :count] = 1.0
        _newton(curve, exponent, work, count)
        if found := _find_stragglers(curve, exponent, work, count, stragglers):
            _bracket(curve, exponent, work, stragglers[:found])
    return rows[:count], work


@inline
def reduce_record(
    work: Floats,
    n: int,
    i: int,
    growth: float,
    coefficient: float,
    channel: Channel,
    curve: Curve,
    errors: Errors,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    """Replace record i's modular result with the drowned one in column n of `work`.

    `growth` is d(ln Q)/dh with f and the total head held, and `coefficient` is the standard uncertainty of
    the drowned coefficient. The slopes are the true partial derivatives of the equations above.
    """
    h1, h2, t, elasticity = work[HEAD, n], work[SECOND, n], work[SHARE, n], work[ELASTICITY, n]
    v1, v2 = work[UPSTREAM, n] * t * t, work[DOWNSTREAM, n] * t * t
    upstream, downstream = h1 + v1, h2 + v2
    by_upstream, by_downstream = (
        (elasticity + channel.total_head_exponent) / upstream,
        elasticity / downstream,
    )
    feedback = 1.0 / (1.0 - 2.0 * v1 * by_upstream + 2.0 * v2 * by_downstream)
    slope = (growth + by_upstream * (1.0 - 2.0 * v1 / (h1 + channel.height))) * feedback
    second_slope = -by_downstream * (1.0 - 2.0 * v2 / (h2 + channel.downstream_height)) * feedback

    flagged = not downstream <= curve.flagged * upstream
    discharge[i] = discharge[i] * t if downstream <= curve.last * upstream else math.nan
    flags[i] |= DROWNED if flagged else 0
    set_drowned_terms(terms, i, coefficient, slope, second_slope, flagged, errors)


@inline
def set_drowned_terms(
    terms: Floats,
    i: int,
    coefficient: float,
    slope: float,
    second_slope: float,
    flagged: bool,
    errors: Errors,
) -> None:
    """The standards give f no uncertainty, so a DROWNED record never claims less than a modular one."""
    modular = coefficient_part(errors, terms[COEFFICIENT, i]) ** 2
    modular += head_variance(errors, terms[HEAD_SLOPE, i], terms[SENSOR, i])
    drowned = coefficient_part(errors, coefficient) ** 2 + head_variance(errors, slope, terms[SENSOR, i])
    drowned += head_variance(errors, second_slope, terms[SECOND_SENSOR, i])
    if drowned >= modular or not flagged:
        terms[COEFFICIENT, i], terms[HEAD_SLOPE, i], terms[SECOND_SLOPE, i] = coefficient, slope, second_slope
