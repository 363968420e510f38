"""A compound weir: several crests side by side between divide piers, with the gauge at the first.

The first section is solved as if it stood alone. The level of its total head is taken to hold across the
river, and each other section's own solver is then run on that total head.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from stageflow._arrays import Flags, Floats
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit, narrowest
from stageflow._controls.protocol import Gauge, Solved, Solver, Step, Unconfirmed
from stageflow._controls.rater import standard_errors
from stageflow._controls.terms import (
    COEFFICIENT,
    FIRST_EXPONENT,
    HEAD_SLOPE,
    SECOND_EXPONENT,
    SECOND_SLOPE,
    SENSOR,
    TERM_ROWS,
    Block,
    Errors,
    variance_of,
)
from stageflow._controls.weirs.approach import velocity_head
from stageflow._controls.weirs.crump import Crump
from stageflow._controls.weirs.drowned import Channel
from stageflow._controls.weirs.flat_v import FlatV
from stageflow._controls.weirs.round_nose import RoundNose
from stageflow._controls.weirs.weir import Weir
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, DROWNED, UNREDUCED
from stageflow._jit import inline, kernel
from stageflow._problems import suggestion
from stageflow._uncertainty import COVERAGE_FACTOR

_RECALLED = "recalled from ISO 14139"
_TRANSFER_ERROR = 2.0  # % at 95 % of the ungauged sections' flow, for sharing one total head. Unconfirmed.
_OF_THE_WHOLE = ("second_gauge", "second_zero", "gravity", "uncertainty")  # keys that no section takes

AnySection = Crump | FlatV | RoundNose
_KINDS: dict[str, type[AnySection]] = {kind.method: kind for kind in (Crump, FlatV, RoundNose)}


def _as_section(value: Any, info: ValidationInfo) -> AnySection:
    if not isinstance(value, AnySection):
        if not isinstance(value, dict):
            raise ValueError('must be a table, such as { method = "crump", width = 2.0, height = 0.5 }')
        method = value.get("method")
        if not isinstance(method, str) or method not in _KINDS:
            wrong = "is required" if method is None else f"a section cannot be {method!r}"
            raise ValueError(f"method: {wrong}; {suggestion(str(method or ''), _KINDS)}")
        keys = {key: item for key, item in value.items() if key != "method"}
        value = _KINDS[method].model_validate(keys, context=info.context)
    if misplaced := [key for key in _OF_THE_WHOLE if key in value.model_fields_set]:
        raise ValueError(f"{misplaced[0]}: give it for the whole compound weir, not for one section")
    return value  # type: ignore[no-any-return]


def _section_settings(section: AnySection) -> dict[str, Any]:
    """With `zero` even where it is 0, since a section without one is level with the first."""
    return {**section._settings(), "zero": section.zero}


Section = Annotated[AnySection, PlainValidator(_as_section), PlainSerializer(_section_settings)]


class _Ungauged(NamedTuple):
    """A section other than the first."""

    rise: float  # of its crest above the first section's
    width_ratio: float  # the first section's width over its own
    lowest_head: float


# Rows of the `shared` array: the first section's velocity head, the derivatives of its total head by the
# gauged head and by the second gauge's, its discharge, and the uncertainty of its coefficient.
_VELOCITY, _BY_HEAD, _BY_SECOND, _GAUGED_FLOW, _GAUGED_ERROR = range(5)


@kernel
def _share_total_head(
    head: Floats, channel: Channel, discharge: Floats, flags: Flags, terms: Floats, shared: Floats
) -> None:
    """Fill `shared` from the first section's results. That section may be dry while a lower one flows."""
    for i in range(head.size):
        wet = head[i] > LEVEL_TOLERANCE
        discharge[i] = shared[_GAUGED_FLOW, i] = discharge[i] if wet else 0.0
        flags[i] = flags[i] if wet else 0
    for i in range(head.size):
        q, per_depth = discharge[i], 1.0 / (max(head[i], 0.0) + channel.height)
        velocity = velocity_head(q * per_depth, 1.0, channel.width, channel.gravity)
        shared[_VELOCITY, i] = velocity
        growth = 2.0 * velocity * (terms[HEAD_SLOPE, i] - per_depth)
        shared[_BY_HEAD, i] = 1.0 + growth if q > 0.0 else 1.0
    for i in range(head.size):
        shared[_BY_SECOND, i] = 2.0 * shared[_VELOCITY, i] * terms[SECOND_SLOPE, i]
    for i in range(head.size):
        error = terms[COEFFICIENT, i]
        shared[_GAUGED_ERROR, i] = error if discharge[i] > 0.0 else 0.0


@kernel
def _total_heads(head: Floats, shared: Floats, rise: float, out: Floats) -> None:
    for i in range(head.size):
        out[i] = head[i] + shared[_VELOCITY, i] - rise


@inline
def _blend(so_far: float, own: float, share: float) -> float:
    """A mean weighted by discharge. A term without any weight may be NaN."""
    return (so_far * (1.0 - share) if share < 1.0 else 0.0) + (own * share if share > 0.0 else 0.0)


@kernel
def _add_section(
    total: Floats,
    section: _Ungauged,
    shared: Floats,
    own_flow: Floats,
    own_flags: Flags,
    own_terms: Floats,
    discharge: Floats,
    flags: Flags,
    terms: Floats,
) -> None:
    """Add one section's results to those so far. The loops are separate so that each vectorises."""
    for i in range(total.size):
        flowing = total[i] > LEVEL_TOLERANCE
        shallow = BELOW_LIMIT if total[i] - shared[_VELOCITY, i] < section.lowest_head else 0
        flags[i] |= own_flags[i] | shallow if flowing else 0
        own_flow[i] = own_flow[i] if flowing else 0.0
    share = own_flow
    for i in range(total.size):
        discharge[i] += own_flow[i]
        share[i] = own_flow[i] / discharge[i]
    for i in range(total.size):
        # Its total head comes from the first section, so its coefficient counts as no better known.
        error = max(own_terms[COEFFICIENT, i], shared[_GAUGED_ERROR, i])
        by_width = own_terms[FIRST_EXPONENT, i] * section.width_ratio
        terms[COEFFICIENT, i] = _blend(terms[COEFFICIENT, i], error, share[i])
        terms[FIRST_EXPONENT, i] = _blend(terms[FIRST_EXPONENT, i], by_width, share[i])
    for i in range(total.size):
        by_total = own_terms[HEAD_SLOPE, i]
        by_second = by_total * shared[_BY_SECOND, i] + own_terms[SECOND_SLOPE, i]
        terms[HEAD_SLOPE, i] = _blend(terms[HEAD_SLOPE, i], by_total * shared[_BY_HEAD, i], share[i])
        terms[SECOND_SLOPE, i] = _blend(terms[SECOND_SLOPE, i], by_second, share[i])


@kernel
def _add_transfer_error(shared: Floats, discharge: Floats, terms: Floats) -> None:
    for i in range(discharge.size):
        transfer = _TRANSFER_ERROR / COVERAGE_FACTOR * (1.0 - shared[_GAUGED_FLOW, i] / discharge[i])
        terms[COEFFICIENT, i] = math.sqrt(terms[COEFFICIENT, i] ** 2 + transfer**2)
        terms[SECOND_EXPONENT, i] = 0.0  # a flat-V section sets it, but the whole has no second dimension


@kernel
def _claim_no_less(flags: Flags, modular: Floats, errors: Errors, terms: Floats) -> None:
    """A drowned record never claims a smaller uncertainty than modular flow at the same head."""
    for i in range(flags.size):
        if flags[i] & DROWNED and variance_of(terms, i, errors) < variance_of(modular, i, errors):
            for row in range(SENSOR):
                terms[row, i] = modular[row, i]


def _blank_block(count: int, errors: Errors) -> Block:
    """With no second gauge. The terms that a solver may leave as it finds them are set, as a `Rater` does."""
    terms = np.zeros((TERM_ROWS, count))
    terms[FIRST_EXPONENT] = 1.0
    return Block(np.empty(count), None, None, np.empty(count), np.empty(count, np.uint32), terms, errors)


class _CompoundSolver:
    """It keeps scratch space from one block to the next."""

    def __init__(self, first: AnySection, others: list[AnySection]) -> None:
        self._solve_first, self._channel = first._solver(), first._channel()
        self._solvers = [one._total_head_solver() for one in others]
        self._ungauged = [
            _Ungauged(one.zero - first.zero, first.width / one.width, narrowest(one._head_limits())[0])
            for one in others
        ]
        self._shared = np.empty((0, 0))
        self._blocks: list[Block] = []

    def __call__(self, block: Block) -> None:
        if self._shared.shape[1] != (count := block.head.size):
            self._shared = np.empty((_GAUGED_ERROR + 1, count))
            self._blocks = [_blank_block(count, block.errors) for _ in self._solvers]
        self._add_sections(block)
        if (block.tailwater is not None or block.crest_tapping is not None) and (block.flags & DROWNED).any():
            modular = replace(_blank_block(count, block.errors), head=block.head)
            modular.terms[SENSOR:] = block.terms[SENSOR:, :count]
            self._add_sections(modular)
            _claim_no_less(block.flags, modular.terms, block.errors, block.terms)

    def _add_sections(self, block: Block) -> None:
        head, shared, sums = block.head, self._shared, (block.discharge, block.flags, block.terms)
        block.terms[SECOND_SLOPE], block.terms[FIRST_EXPONENT] = 0.0, 1.0  # the last block's sums are there
        self._solve_first(block)
        _share_total_head(head, self._channel, *sums, shared)
        for solve, section, own in zip(self._solvers, self._ungauged, self._blocks, strict=True):
            _total_heads(head, shared, section.rise, own.head)
            if block.tailwater is None:
                solve(own)
            else:
                own.terms[SENSOR:] = block.terms[SENSOR:, : head.size]
                solve(replace(own, tailwater=block.tailwater - section.rise))
            _add_section(own.head, section, shared, own.discharge, own.flags, own.terms, *sums)
        if block.crest_tapping is not None:  # it does not say how far the other sections are drowned
            drowned = ~np.isnan(block.crest_tapping) & (block.flags & DROWNED != 0)
            block.flags[drowned & (block.discharge > shared[_GAUGED_FLOW])] |= UNREDUCED
        _add_transfer_error(shared, block.discharge, block.terms)


class Compound(Weir):
    """Several weirs side by side between divide piers, with the gauge upstream of the first.

    The first section is solved alone. The level of its total head is taken to be the same at every other
    section, and the sections' discharges are added.

    Parameters
    ----------
    sections : list of Crump, FlatV, RoundNose or dict
        Two or more. A dictionary has a `method` and that method's keys. A section's `zero` is the stage of
        its crest, on the same gauge. A section without one is level with the first.
    zero : float
        The stage of the first section's crest.
    **settings
        As in the register: `second_gauge`, `second_zero`, `gravity`, `uncertainty`, `max_head`, `name`,
        `reason` and `by`.

    Notes
    -----
    Each section keeps its own limits while it flows. With a tailwater gauge, each section is judged on its
    own: a drowned Crump section is reduced, and any other drowned section makes the record UNREDUCED.

    Source: the method is recalled from ISO 14139, and is unconfirmed. No conformance is claimed.

    Examples
    --------
    >>> low = {"method": "crump", "width": 2.0, "height": 0.5}
    >>> flank = {"method": "crump", "width": 6.0, "height": 0.8, "zero": 0.3}
    >>> Compound(sections=[low, flank]).flow([0.2, 0.5]).discharge.round(4)
    array([0.363 , 2.8347])
    """

    method: ClassVar[str] = "compound"
    _combination_clause: ClassVar[str] = "in quadrature, as for the other weirs"
    _coefficient_clause: ClassVar[str] = "the sections' own, weighted by discharge"
    _dimensions: ClassVar[tuple[str, ...]] = ("width",)  # one error, which every section's width shares
    _gauges: ClassVar[tuple[Gauge, ...]] = ("crest_tapping", "tailwater")

    sections: tuple[Section, ...] = Field(min_length=2)

    @model_validator(mode="after")
    def _place_the_sections(self) -> Self:
        """State every crest's level, so that nothing later depends on which were typed."""
        first = self.sections[0]
        zero = self.zero if "zero" in self.model_fields_set else first.zero
        if "zero" in first.model_fields_set and first.zero != zero:
            raise ValueError("zero is the stage of the first section's crest, but sections[1].zero differs")
        placed = tuple(
            one if "zero" in one.model_fields_set else one._replace(zero=zero) for one in self.sections
        )
        self.__dict__.update(zero=zero, sections=placed)  # the model is frozen
        if self.second_gauge not in ("none", *self._usable_gauges()):
            raise ValueError(
                "a crest tapping in the first section cannot show that the others are modular, unless that "
                'section is the lowest and the first to drown; use second_gauge = "tailwater"'
            )
        return self

    @property
    def width(self) -> float:
        """Of the first section, in metres."""
        return self.sections[0].width

    def _built(self) -> list[AnySection]:
        """The sections, with the whole weir's gravity and second gauge."""
        first, *others = (one._replace(gravity=self.gravity) for one in self.sections)
        tailwater = "tailwater" if self.second_gauge == "tailwater" else "none"
        return [
            first._replace(second_gauge=self.second_gauge),
            *(one._replace(second_gauge=tailwater) for one in others),
        ]

    def _rise(self, section: AnySection) -> float:
        return section.zero - self.zero

    def _usable_gauges(self) -> tuple[Gauge, ...]:
        first = self.sections[0]
        drowns_first = all(
            self._rise(one) >= 0 and one._least_modular_limit >= first._least_modular_limit
            for one in self.sections
        )
        return first._gauges if drowns_first else ("tailwater",)

    def _classes(self) -> set[type]:
        return {type(self), *map(type, self.sections)}

    def _shape(self) -> list[Any]:
        return [[one._shape(), round(self._rise(one), 9)] for one in self.sections]

    def _dry_head(self) -> float:
        return min(map(self._rise, self.sections)) + LEVEL_TOLERANCE

    def _in_metres(self, units: str) -> Self:
        sections = tuple(one._in_metres(units) for one in self.sections)
        return super()._in_metres(units)._replace(sections=sections)

    def _redrawn(self, **dimensions: float) -> Self:
        error = dimensions["width"] - self.width
        return self._replace(sections=tuple(one._redrawn(width=one.width + error) for one in self.sections))

    def _solver(self) -> Solver:
        first, *others = self._built()
        return _CompoundSolver(first, others)

    def _numbered(self) -> Iterator[tuple[str, AnySection]]:
        return ((f"section {number}", one) for number, one in enumerate(self._built(), 1))

    def _head_limits(self) -> list[Limit]:
        """The lower limits of the other sections hold only while they flow, so the solver applies those."""
        limits = [self._design_limit()]
        for number, (title, section) in enumerate(self._numbered()):
            for limit in section._head_limits():
                low, high = -math.inf if number else limit.low, limit.high + self._rise(section)
                limits.append(replace(limit, rule=f"{title}: {limit.rule}", low=low, high=high))
        return limits

    def _size_limits(self) -> list[tuple[float, Limit]]:
        return [
            (value, replace(limit, rule=f"{title}: {limit.rule}"))
            for title, section in self._numbered()
            for value, limit in (*section._size_limits(), *section._installation_limits())
        ]

    def _cautions(self) -> list[str]:
        return [
            f"the crest of {title} is under the bed of section 1. A section's zero is the stage of its "
            "crest on the gauge, not its height above the first crest"
            for title, section in self._numbered()
            if self._rise(section) < -self.sections[0].height
        ]

    def _notes(self) -> list[str]:
        return [
            f"the crest of {title} is {-self._rise(section):.4g} m lower than that of section 1, at the gauge"
            for title, section in self._numbered()
            if self._rise(section) < 0
        ]

    def _unconfirmed(self) -> list[Unconfirmed]:
        stated = {"uncertainty": self.uncertainty}
        of_sections = (found for one in self._built() for found in one._replace(**stated)._unconfirmed())
        whole = Unconfirmed("the compound weir's sharing of one total head, and its uncertainty")
        return [whole, *dict.fromkeys(of_sections)]

    def _solved_sections(self, record: Solved) -> Iterator[tuple[str, AnySection, Solved]]:
        """Each section that flows, solved again alone. The head of any but the first is its total head."""
        total = record.head
        for number, (title, section) in enumerate(self._numbered()):
            head, tailwater = total - self._rise(section), record.tailwater - self._rise(section)
            if head > LEVEL_TOLERANCE:
                solver = section._total_head_solver() if number else section._solver()
                solved = _solve_record(
                    solver,
                    standard_errors(self),
                    head,
                    tailwater,
                    math.nan if number else record.crest_tapping,
                )
                yield title, section._replace(uncertainty=self.uncertainty), solved
                if not number:
                    channel = section._channel()
                    total += velocity_head(
                        solved.discharge, head + channel.height, channel.width, channel.gravity
                    )

    def _broken_limits(self, record: Solved) -> list[Limit]:
        broken = super()._broken_limits(record)
        for title, section, solved in self._solved_sections(record):
            level = record.head - self._rise(section)
            own = [limit for limit in section._head_limits() if limit.broken_by(level)]
            if isinstance(section, RoundNose) and solved.flags & (BELOW_LIMIT | ABOVE_LIMIT):
                total = section._total_head(solved) if title == "section 1" else solved.head
                own += [limit for limit in section._total_head_limits() if limit.broken_by(total)]
            broken += [replace(limit, rule=f"{title}: {limit.rule}") for limit in own]
        return list({str(limit): limit for limit in broken}.values())

    def _steps(self, record: Solved) -> Iterator[Step]:
        for title, section, solved in self._solved_sections(record):
            if solved.discharge > 0:
                steps = section._steps(solved) if title == "section 1" else _ungauged_steps(section, solved)
                yield from (replace(step, name=f"{title}: {step.name}") for step in steps)
        if "coefficient" not in self.uncertainty:
            rule = "of the other sections' flow at 95 %, added to the coefficients' in quadrature"
            yield Step("uncertainty of one total head", _TRANSFER_ERROR, "%", rule, _RECALLED, "unconfirmed")
        yield Step("discharge", record.discharge, "m3/s", "the sum of the sections", _RECALLED, "unconfirmed")


def _solve_record(solver: Solver, errors: Errors, head: float, tailwater: float, tapping: float) -> Solved:
    def solve(second: float, tapped: float) -> Block:
        block = replace(
            _blank_block(1, errors), tailwater=np.array([second]), crest_tapping=np.array([tapped])
        )
        block.head[0] = head
        solver(block)
        return block

    actual, modular = solve(tailwater, tapping), solve(math.nan, math.nan)
    flows = float(actual.discharge[0]), float(modular.discharge[0])
    return Solved(head, *flows, int(actual.flags[0]), tailwater, tapping)


def _ungauged_steps(section: AnySection, solved: Solved) -> Iterator[Step]:
    how = "the level of section 1's total head, less this crest's"
    yield Step("total head H", solved.head, "m", how, _RECALLED, "unconfirmed")
    if isinstance(section, FlatV):
        yield from section._figure_steps(solved.head)
    formula = section._total_head_formula
    if solved.flags & UNREDUCED:
        formula += "; drowned, and not reduced"
    elif solved.flags & DROWNED:
        factor = solved.discharge / solved.modular_discharge
        yield Step(
            "f", factor, "", "by this section's own H2/H, as at a single weir", _RECALLED, "unconfirmed"
        )
        formula = f"f {formula}"
    yield Step("discharge", solved.discharge, "m3/s", formula, f"as for {section.method}", "derived")
