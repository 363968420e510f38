"""The units of stage and discharge in a table of gaugings: as the file or else the user states them."""

from collections.abc import Mapping
from dataclasses import replace

from stageflow._errors import DataError
from stageflow._readers.stage.headings import DISCHARGE, describe
from stageflow._register.reading import GaugingReading
from stageflow._tables.scales import Scale, scales, stated_scale
from stageflow._tables.unit_names import Heading, Quantity, unit_of
from stageflow._tables.whole_table import Table

_STAGES, _DISCHARGES = ("stage", "stage_opposite"), ("discharge", "reported_discharge")


def column_scales(
    table: Table, columns: Mapping[int, tuple[str, Quantity]], reading: GaugingReading
) -> tuple[dict[int, Scale], list[str]]:
    """The unit of each column, given its role and quantity, and warnings of options that a file overrules.

    A unit that the file states comes first, then `stage_units` or `discharge_units`, and then `units`.
    """
    headings, from_option, warnings = list(table.headings), [], []
    for at, (role, quantity) in columns.items():
        if role not in (*_STAGES, *_DISCHARGES):
            continue
        option, given = (
            ("--stage-units", reading.stage_units)
            if role in _STAGES
            else ("--discharge-units", reading.discharge_units)
        )
        heading, stated = headings[at], stated_scale(table, at, quantity)
        within, is_hint = (None, False) if stated else _unit_within(heading, quantity)
        if within and is_hint and not given:
            raise DataError(
                f"{table.source}: the heading {heading!r} may mean that its unit is {within}, but does not "
                f"state it. Give the unit with {option}."
            )
        own = stated.unit.symbol if stated else None if is_hint else within
        if own and given and unit_of(own, quantity) != unit_of(given, quantity):
            warnings.append(f"{table.source}: {heading!r} is in {own}, so {option} {given} is not used there")
        if not stated and (own or given):
            headings[at] = f"{Heading.of(heading).name or role} ({own or given})"
            from_option += [] if own else [at]
    quantities = [(at, quantity) for at, (_, quantity) in columns.items()]
    found = scales(replace(table, headings=headings), quantities, reading.units)
    return found | {at: found[at]._replace(origin="option") for at in from_option}, warnings


def _unit_within(heading: str, quantity: Quantity) -> tuple[str | None, bool]:
    """A unit that does not end the heading, as in `Stage_cm_mean`, and whether it is only a hint."""
    says = describe(heading)
    if quantity == "length":
        return (says.unit_hint.unit, True) if says.unit_hint else (says.unit, False)
    if says.other and says.other.quantity == DISCHARGE and says.other.unit:
        return says.other.unit, says.other.is_hint
    return None, False
