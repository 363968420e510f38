"""One record's uncertainty budget, laid out from the terms that the kernels combined."""

import math
from dataclasses import dataclass, replace

from stageflow._controls import terms
from stageflow._controls.control import Control
from stageflow._controls.protocol import Solved
from stageflow._controls.rater import Rater
from stageflow._controls.structure import Structure


@dataclass(frozen=True)
class Source:
    """One line of a budget. Its `contribution` is a standard uncertainty of discharge, in percent.

    That is `sensitivity` times `relative` (%), or where there is no such figure, times `uncertainty`.
    """

    name: str
    evaluation: str  # type A or B, and the distribution
    uncertainty: float | None  # standard, in `unit`
    unit: str
    relative: float | None
    sensitivity: float
    contribution: float | None
    systematic: bool
    comment: str


def coefficient_uncertainty(rater: Rater) -> float:
    """The systematic part for the first record that `rater` last rated, in percent; NaN if unknown."""
    return terms.coefficient_part(rater.errors, float(rater.terms[terms.COEFFICIENT, 0]))


def budget(rater: Rater, record: Solved) -> list[Source]:
    """`rater` has just rated that record alone."""
    control, own = rater.control, rater.terms[:, 0].tolist()
    sources = _coefficient(rater, record.head)
    exponents = control._exponents(record, own[terms.FIRST_EXPONENT], own[terms.SECOND_EXPONENT])
    for name in control._dimensions:
        if (estimate := control._estimate(name)) and (size := getattr(control, name)):
            unit = "m" if name in control._lengths else "degrees" if name == "angle" else ""
            source = _source(control, name, name, estimate.value(), unit, size, exponents.get(name, 0.0))
            unused = replace(source, comment="stated; only --monte-carlo uses it")
            sources.append(source if name in exponents else unused)
    second = record.tailwater if math.isnan(record.crest_tapping) else record.crest_tapping
    gauges = [("", record.head, own[terms.HEAD_SLOPE], own[terms.SENSOR])]
    if own[terms.SECOND_SLOPE]:
        gauges.append(("second gauge's ", second, own[terms.SECOND_SLOPE], own[terms.SECOND_SENSOR]))
    for prefix, head, slope, sensor in gauges:
        # A rating has no head to which an error could be relative, nor has a dry gauged section.
        has_head = isinstance(control, Structure) and head > 0
        size, sensitivity = (head, slope * head) if has_head else (None, 100 * slope)
        for key, value in (("zero", rater.errors[4]), ("sensor", sensor)):
            sources.append(_source(control, prefix + key, key, value, "m", size, sensitivity))
    return sources


def _coefficient(rater: Rater, head: float) -> list[Source]:
    control, key = rater.control, rater.control._coefficient_key
    stated, value = control._estimate(key), coefficient_uncertainty(rater)
    known = None if math.isnan(value) else value
    evaluation, comment = "B/normal", control._coefficient_clause
    if stated:
        evaluation, comment = stated.evaluation, "stated by stage" if stated.table else "stated"
    aged = []
    if stated and (ageing := control._ageing()):  # the kernel has added it to the rating's own figure
        known = stated.value(head=head)
        added = math.sqrt(max(value**2 - known**2, 0.0))
        since = f"since the last gauging, {ageing.last_gauging.date()}"
        aged = [Source("ageing", "B/normal", added, "%", added, 1.0, added, True, since)]
    sources = [Source(key, evaluation, known, "%", known, 1.0, known, True, comment), *aged]
    if random := rater.errors[1]:
        sources.append(Source(f"{key}, random", "B/normal", random, "%", random, 1.0, random, False, comment))
    return sources


def _source(
    control: Control, name: str, key: str, value: float, unit: str, size: float | None, sensitivity: float
) -> Source:
    estimate = control._estimate(key)
    assert estimate is not None
    relative = None if size is None else 100 * value / size
    comment = "stated" if key in control.uncertainty else "default"
    contribution = abs(sensitivity * (value if relative is None else relative))
    return Source(
        name, estimate.evaluation, value, unit, relative, sensitivity, contribution, key != "sensor", comment
    )
