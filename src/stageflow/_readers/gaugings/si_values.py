"""The numbers of a gauging table or a table of meters, in SI."""

import re
from collections.abc import Mapping
from typing import cast, get_args

from stageflow._errors import DataError
from stageflow._gauging.measured_columns import MeasuredColumn
from stageflow._readers.gaugings.column_units import column_scales
from stageflow._register.reading import GaugingReading, Reading
from stageflow._tables.scales import Scale
from stageflow._tables.unit_names import Heading, Quantity
from stageflow._tables.whole_table import Cells, Table

# The quantities that are alike in every system of units: what each is written in, and its spellings.
_PLAIN = {
    "seconds": ("seconds", {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0}),
    "degrees": ("degrees", {"deg": 1.0, "degrees": 1.0}),
    "fraction": ("a fraction of the depth", {"d": 1.0, "fraction": 1.0, "%": 0.01, "percent": 0.01}),
}


def in_si(
    table: Table, roles: Mapping[int, str], kinds: Mapping[str, MeasuredColumn], reading: Reading
) -> tuple[dict[int, Cells], dict[int, Scale], list[str]]:
    """The columns that have these `roles`, the units of those that are converted, and any warnings."""
    measured = {
        at: (role, cast(Quantity, kinds[role].quantity))
        for at, role in roles.items()
        if kinds[role].quantity in get_args(Quantity)
        and (table.cells[at].count() or Heading.of(table.headings[at]).stated)
    }
    units, warnings = column_scales(table, measured, GaugingReading.of(reading))
    columns = {}
    for at, role in roles.items():
        kind = kinds[role]
        size = units[at].to_si if at in units else _plain_size(table, at, kind.quantity)
        large = kind.quantity == "discharge" or (kind.quantity == "length" and size <= 0.01)
        values, errors = table.numbers(at, decimal=reading.decimal, large=large, markers=kind.markers)
        columns[at] = Cells(values if size == 1 else values * size, errors)
    return columns, units, warnings


def _plain_size(table: Table, column: int, quantity: str) -> float:
    heading = table.headings[column]
    stated = re.sub(r"[^a-z\d%]", "", Heading.of(heading).stated.casefold())
    if quantity not in _PLAIN or not stated:
        return 1.0
    usual, sizes = _PLAIN[quantity]
    if stated not in sizes:
        raise DataError(
            f"{table.source}: the unit in the heading {heading!r} is not known. "
            f"Convert the column to {usual}, and take the unit out of its heading."
        )
    return sizes[stated]
