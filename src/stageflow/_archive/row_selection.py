"""Which rows of an archive's files are readings of stage: partitions, `where`, and the check on long tables.

A long table keeps several parameters, or several units, in one column of values. Unless the pipeline says how
to tell them apart, such a table is refused, since its discharges would be rated as stage or its feet as
metres. Every run imports this module, so it uses neither NumPy nor PyArrow.
"""

import enum
import functools
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from urllib.parse import unquote

from stageflow._problems import first_few
from stageflow._register.pipeline import NO_COLUMN, Archive, WhereValue

Partitions = Mapping[str, str | None]  # by column: the value that a folder or a log gives to a whole file
SeenValues = dict[str, list[str]]  # by the `role_for` a checked column: a few of its distinct values

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_MOST_SEEN = 6
_PARAMETER_HEADING = re.compile(
    r"(parameter|param|parm|parametre|parametro|variable|quantity|measure|measurement|observedproperty"
    r"|determinand|characteristic|grootheid)(type)?(name|code|cd|id|no)?"
)
_UNIT_HEADING = re.compile(
    r"(stage|level|value|result|measure|measurement)?(units?|uom|einheit|eenheid)"
    r"(ofmeasure|ofmeasurement|name|code|cd|id|symbol)?"
)
# 00060 is the USGS's code for discharge.
_NOT_STAGE = re.compile(r"q|00060|(.*[\W_])?(discharge|(stream)?flow|rain(fall)?|temperature)([\W_].*)?")


class Purpose(enum.StrEnum):
    """Why a column is read, other than for its readings."""

    WHERE = enum.auto()  # `where` names it
    PARAMETER = enum.auto()  # it seems to say what each row measures, and `where` does not name it
    UNIT = enum.auto()  # it seems to give each row's unit, and `columns.unit` does not name it
    REVISION = enum.auto()  # it is `columns.revision`, whose values must be of one kind in every file

    def role_for(self, column: str) -> str:
        """The key under which such a column stands beside the roles of `Columns`, such as "stage"."""
        return f"{self}:{column}"


def purpose_of(role: str) -> tuple[Purpose | None, str]:
    """The inverse of `Purpose.role_for`. A role of `Columns` has no purpose."""
    purpose, colon, column = role.partition(":")
    return (Purpose(purpose), column) if colon else (None, role)


def folded(column: str) -> str:
    """A column's name as it is matched when no column has it exactly."""
    return column.strip().casefold()


def hive_partitions(file: str) -> Partitions:
    """The values that folders such as `quality=good/` give to a file, which is named within the archive."""
    return _partitions_of_folder(file.rpartition("/")[0])


@functools.lru_cache(4096)
def _partitions_of_folder(folder: str) -> Partitions:
    pairs = (part.split("=", 1) for part in folder.split("/") if "=" in part)
    return {unquote(name): None if value in (_HIVE_NULL, "") else unquote(value) for name, value in pairs}


def is_wanted(text: str | None, wanted: Iterable[WhereValue]) -> bool:
    """Whether a value is one of those in `where`.

    A partition has lost its column's type, so every value is compared as text, and then as a number.
    """
    if text is None:
        return False
    text, number = text.strip(), as_decimal(text)
    return any(
        text.casefold() == str(one).casefold()
        if isinstance(one, bool)
        else text == str(one).strip() or (number is not None and number == as_decimal(str(one)))
        for one in wanted
    )


def as_decimal(text: str) -> Decimal | None:
    """The number that the text spells, or None."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() and "_" not in text else None


def is_left_out(partitions: Partitions, settings: Archive) -> bool:
    """Whether `where` rules out a whole file by its partitions, so that the file need not be opened."""
    return any(
        folded(name) == folded(column) and not is_wanted(value, wanted)
        for column, wanted in settings.where.items()
        for name, value in partitions.items()
    )


@functools.lru_cache(1024)
def apparent_purpose(column: str) -> Purpose | None:
    """PARAMETER or UNIT, if that is what the column's name suggests."""
    letters = re.sub(r"[\W_]", "", column.casefold())
    if _PARAMETER_HEADING.fullmatch(letters):
        return Purpose.PARAMETER
    return Purpose.UNIT if _UNIT_HEADING.fullmatch(letters) else None


def length_unit(text: str) -> str | None:
    """The symbol of the unit of length that the text spells, such as "ft" for "Feet"; None for other text."""
    from stageflow._tables.unit_names import unit_of

    unit = unit_of(text.strip(), "length")
    return unit.symbol if unit else None


def note_values(seen: SeenValues, role: str, texts: Iterable[str | None]) -> None:
    """Add the values of a checked column to `seen`. All the spellings of one unit count as one value."""
    values = {text.strip() for text in texts if text and text.strip()}
    if purpose_of(role)[0] is Purpose.UNIT:
        values = {length_unit(text) or text for text in values}
    if values:
        seen[role] = sorted({*seen.get(role, ()), *values})[:_MOST_SEEN]


def why_refused(files: Iterable[SeenValues], settings: Archive) -> str | None:
    """Why the rows of those files cannot all be taken as stage, with the remedy; None if they can."""
    together = defaultdict(set)
    for seen in files:
        for role, values in seen.items():
            together[role].update(values)
    # Parameters come first, since choosing one often leaves a single unit.
    for role in sorted(together):
        (purpose, column), values = purpose_of(role), sorted(together[role])
        if purpose is Purpose.REVISION and len(values) > 1:
            return (
                f"the column {column!r} holds {' in some files and '.join(values)} in others, so its "
                "revisions cannot be compared. Store it as one type"
            )
        if purpose is Purpose.PARAMETER and (problem := _parameter_problem(column, values)):
            return problem
        if purpose is Purpose.UNIT and (problem := _unit_problem(column, values, settings)):
            return problem
    return None


def _parameter_problem(column: str, values: list[str]) -> str | None:
    if len(values) == 1 and not _NOT_STAGE.fullmatch(values[0].casefold()):
        return None
    key = column if re.fullmatch(r"[\w-]+", column, re.ASCII) else json.dumps(column)
    return (
        f"the column {column!r} holds {_listed(values)}, so {'some' if len(values) > 1 else 'its'} rows may "
        f'not be stage. Say which rows are, with where = {{ {key} = "..." }} under [archive]'
    )


def _unit_problem(column: str, values: list[str], settings: Archive) -> str | None:
    from stageflow._tables.unit_names import unit_of

    if len(values) == 1 and (values[0] == settings.units or unit_of(values[0]) is None):
        return None
    return (
        f"the column {column!r} holds {_listed(values)}, but every level would be read in {settings.units}. "
        f"Under [archive], set columns = {{ unit = {json.dumps(column)} }} to read each row in its own unit, "
        "and leave out with `where` any rows that are not stage. If that column is not the unit of stage, "
        f'set columns = {{ unit = "{NO_COLUMN}" }}'
    )


def _listed(values: list[str]) -> str:
    return first_few([*map(repr, values)], _MOST_SEEN - 1)
