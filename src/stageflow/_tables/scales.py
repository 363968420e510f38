"""The unit of each column of a table, and where it was found. Feet and metres are never mixed by
assumption.
"""

from collections.abc import Sequence
from typing import NamedTuple

from stageflow._errors import DataError
from stageflow._tables.unit_names import Heading, Quantity, Unit, unit_in_title, unit_of
from stageflow._tables.whole_table import Table

_EXAMPLES = {
    "length": "m or ft",
    "area": "m2 or ft2",
    "velocity": "m/s or ft/s",
    "discharge": "m3/s or ft3/s",
}
# Words by which a title may speak of a column, whatever its heading.
_ALIKE = (
    ("stage", "level", "height", "head", "h", "indep"),
    ("discharge", "flow", "q", "dep"),
    ("velocity", "velocities"),
)


class Scale(NamedTuple):
    """`origin` is "heading", "units row", "title", "format", or "assumed" where the file states none."""

    unit: Unit
    origin: str

    @property
    def to_si(self) -> float:
        return self.unit.size


def stated_scale(table: Table, column: int, quantity: Quantity) -> Scale | None:
    """The unit that the file gives to a column. Raises `DataError` if it is unknown, or of something else."""
    text = table.headings[column]
    heading = Heading.of(text)
    if heading.stated:
        if unit := unit_of(heading.stated, quantity):
            return Scale(unit, "units row" if table.units_row else "heading")
        cause = f"is a unit of {heading.unit.quantity}, not of {quantity}" if heading.unit else "is not known"
        raise DataError(
            f"{table.source}: the unit in the heading {text!r} {cause}. Check that it is the right column, "
            f"and give its unit in brackets, such as {_EXAMPLES[quantity]}."
        )
    if heading.name.endswith("_va"):  # the USGS's mark of a value, which is always in feet
        return Scale(usual_unit("ft", quantity), "format")
    words = heading.name.split("_")
    names = [" ".join(words), *(name for group in _ALIKE if set(words) & set(group) for name in group)]
    unit = unit_in_title(table.title, quantity, names if heading.name or quantity != "length" else _ALIKE[0])
    return unit and Scale(unit, "title")


def usual_unit(length: str, quantity: Quantity) -> Unit:
    """The unit that goes with a unit of length: ft3/s with feet and inches, and else m3/s."""
    flow = "ft3/s" if length in ("ft", "in") else "m3/s"
    symbol = {"length": length, "area": f"{length}2", "velocity": f"{length}/s", "discharge": flow}[quantity]
    unit = unit_of(symbol, quantity)
    if unit is None:
        raise ValueError(f"{length!r} is not a unit of length")
    return unit


def scales(
    table: Table, columns: Sequence[tuple[int, Quantity]], units: str | None, option: str | None = "--units"
) -> dict[int, Scale]:
    """The unit of each of these columns: as the file states it, or else as goes with the length `units`.

    `units` is metres if None, and `option` is how the user sets it. Raises `DataError` where a column states
    no unit and others are of the other system, as in `Stage (ft),Discharge` with metres.
    """
    stated = {at: stated_scale(table, at, quantity) for at, quantity in columns}
    found = {}
    for at, quantity in columns:
        usual = usual_unit(units or "m", quantity)
        found[at] = stated[at] or Scale(usual, "assumed")
        foreign = [(n, it.unit) for n, it in stated.items() if it and it.unit.customary != usual.customary]
        if foreign and not stated[at]:
            other, unit = foreign[0]
            length = "ft" if unit.customary else "m"
            name, likely = table.headings[at], usual_unit(length, quantity).symbol
            raise DataError(
                f"{table.source}: {table.headings[other]!r} is in {unit.symbol}, but the file does not state "
                f"the unit of {name or f'column {at + 1}'!r}, which may be {likely} or {usual.symbol}. Write "
                f"its unit in the heading, as in '{name or quantity} ({likely})'"
                + (f", or give {option} {length} if it is {likely}." if option else ".")
            )
    return found
