"""A spreadsheet's cells as the values that TOML would have given."""

import contextlib
import datetime as dt
import re
import typing
from dataclasses import dataclass
from typing import Any

import rtoml

from stageflow._controls.methods import METHODS, find_method
from stageflow._errors import ConfigError, DataError
from stageflow._register.mistakes import Mistakes
from stageflow._register.sheet.heading_keys import Key, OwnMethods, heads_the_methods, key_of, known_keys
from stageflow._tables.time_parts import from_day_numbers
from stageflow._tables.unit_names import fold, unit_of
from stageflow._tables.whole_table import Table

_NOTHING = re.compile(r"(?i)-+|n/?a|null")
_NUMBER = r"^[-+]?[\d.,]*\d ?(?:[cm]?m|ft|m ?AOD)?$"
_WHOLE = re.compile(r"[-+]?\d{1,15}(?:[.,]0)?")
_LOCAL_DATE = r"^(?:\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{4}|\d{4}[/.]\d\d?[/.]\d\d?)$"
_DAY_NUMBER = r"^[1-6][0-9]{4}(?:[.,][0-9]+)?$"  # from 1927 to 2091
_TIMES = ("from", "until", "hold_until", "last_gauging")
_PERCENTAGES = {("control", "uncertainty", control._coefficient_key) for control in METHODS.values()}
_PERCENTAGES.add(("control", "ageing", "percent"))
_LEAST_PERCENT = 0.2  # no rating or coefficient is known so well, and 20 % is stored as this
_ANGLES = ("°", "deg", "degrees")
# The keys that are not lengths, and the units that their headings may state.
_OTHER_UNITS = {
    "area_km2": ("km2",),
    "rating": ("%", "percent"),
    "percent": ("%", "percent"),
    "coefficient": ("%", "percent"),
    **dict.fromkeys(("latitude", "longitude", "angle"), _ANGLES),
    **dict.fromkeys(_TIMES, ("utc",)),
}


@dataclass(frozen=True)
class KeyColumn:
    """A column that stands for a key. `numbers` has the cells that read as one."""

    key: Key
    title: str  # for messages
    texts: list[str | None]
    numbers: list[float | None]
    kinds: set[Any]  # of value that the key takes

    def value(self, index: int, units: str) -> Any:
        """None for an empty cell. Raises `ValueError` for one that cannot be read."""
        text, kinds = self.texts[index], self.kinds
        if text is None or self.key.path[:-1] == ("attributes",):
            return text
        if str in kinds and not (kinds & {tuple, list, dict, frozenset}):
            return text
        if text.startswith(("[", "{")):
            self._check_unit(units)
            return _as_toml(text)
        if str in kinds and dict not in kinds:  # a list of codes
            return [code for code in re.split(r"\s*[,;]\s*", text) if code]
        if _NOTHING.fullmatch(text):
            return None
        self._check_unit(units)
        if self.key.path[-1] in _TIMES:
            return _as_moment(text, bool(self.key.unit))
        if self.key.path[-1] in ("utc_offset", "day_start"):
            return _as_clock(text, self.key.path[-1])
        if (number := self.numbers[index]) is not None:
            self._check_percentage(number)
            return int(number) if _WHOLE.fullmatch(text) else number
        if bool in kinds:
            return {"true": True, "yes": True, "false": False, "no": False}.get(text.lower(), text)
        return _as_choice(text) if typing.Literal in kinds else text

    def _check_percentage(self, number: float) -> None:
        if self.key.path[:3] in _PERCENTAGES and 0 < number <= _LEAST_PERCENT:
            raise ValueError(
                f"{number:g} % is too small to be true, and is how a spreadsheet stores {100 * number:g}%. "
                f"Format the cell as a plain number, and type {100 * number:g}"
            )

    def _check_unit(self, units: str) -> None:
        stated, allowed = self.key.unit, _OTHER_UNITS.get(self.key.path[-1])
        if not stated or fold(stated) in map(fold, allowed or ()):
            return
        if allowed or not (unit := unit_of(stated, "length")) or unit.symbol not in ("m", "ft"):
            wanted = allowed[0] if allowed else "m or ft"
            raise ValueError(f"the heading says {stated}; give the values in {wanted}, or else no unit")
        if unit.symbol != units:
            raise ValueError(
                f"the heading says {stated}, but this station's units are {units}; "
                f"put {unit.symbol} in a column headed units, or convert the values"
            )


def columns_of(table: Table, mistakes: Mistakes) -> list[KeyColumn]:
    columns: dict[tuple[str, ...], KeyColumn] = {}
    own = _own_methods(table)
    for at, heading in enumerate(table.headings):
        cells, title = table.text(at), f"column {_letters(at)}{f' ({heading})' * bool(heading)}"
        here = mistakes.at(f"{place_of(table, table.heading_row)}, {title}")
        try:
            key = key_of(heading, bool(cells.str.contains(_NUMBER).any()), own)
            if not heading.strip():
                if cells.count():
                    raise ValueError("has values but no heading; give it one")
            elif key.path in columns:
                raise ValueError(
                    f"says the same as {columns[key.path].title}; remove one of them, or keep it as text by "
                    "starting its heading with 'attributes.'"
                )
            else:
                kinds = known_keys(own).get(key.path)
                numbers = _numbers(table, at, key, kinds)
                columns[key.path] = KeyColumn(key, title, _texts(table, at, key), numbers, kinds or set())
        except ValueError as problem:
            here.add(str(problem))
    return list(columns.values())


def _own_methods(table: Table) -> OwnMethods:
    """The users' methods that the sheet names, whose fields are keys too."""
    columns = (table.text(at) for at, heading in enumerate(table.headings) if heads_the_methods(heading))
    names = {_as_choice(text) for column in columns for text in column.drop_nulls().unique()}
    found = []
    for name in sorted(names - METHODS.keys()):
        with contextlib.suppress(ConfigError):  # it is reported with the row that names the method
            found.append(find_method(name))
    return tuple(filter(None, found))


def _as_choice(text: str) -> str:
    return "_".join(text.lower().split())


def place_of(table: Table, row: int | None) -> str:
    sheet = f", sheet {table.sheet!r}" if table.sheet else ""
    return table.source.removesuffix(sheet) + sheet + f", row {row}" * (row is not None)


def _letters(at: int) -> str:
    return (_letters(at // 26 - 1) if at >= 26 else "") + chr(ord("A") + at % 26)


def _texts(table: Table, at: int, key: Key) -> list[str | None]:
    """The column's cells, with the dates of a column of times rewritten as ISO dates.

    A date such as 24/07/2023 is rewritten only if the column leaves no doubt of day and month. A number such
    as 45131 is a spreadsheet's count of days, which a cell shows when it has lost its date format.
    """
    texts = table.text(at)
    if key.path[-1] not in _TIMES or key.path[0] == "attributes":
        return texts.to_list()
    if (local := texts.str.contains(_LOCAL_DATE)).any():
        with contextlib.suppress(DataError):
            dates = table.times(at)[0].values.dt.strftime("%Y-%m-%d")
            texts = dates.zip_with(local.fill_null(False) & dates.is_not_null(), texts)
    if (counted := texts.str.contains(_DAY_NUMBER)).any():
        texts = from_day_numbers(texts).zip_with(counted.fill_null(False), texts)
    return texts.to_list()


def _numbers(table: Table, at: int, key: Key, kinds: set[Any] | None) -> list[float | None]:
    if kinds is None:
        kinds = {float} if key.path[0] == "control" else set()
    if not kinds & {float, int, dict}:
        return [None] * len(table.rows)
    try:
        return table.numbers(at, large=key.path == ("area_km2",)).values.to_list()
    except DataError:
        raise ValueError(
            "a mark as in 1,234 may be decimal or group thousands; write 1234 or 1.2340"
        ) from None


def _as_toml(text: str) -> Any:
    try:
        return rtoml.loads(f"cell = {text}")["cell"]
    except rtoml.TomlParsingError:
        raise ValueError(
            "must be written as in a TOML register, such as [0.0, 3.0] or { spike = 0.1 }"
        ) from None


def _as_moment(text: str, in_utc: bool) -> Any:
    """A workbook gives a date as its midnight, and cannot hold a zone."""
    with contextlib.suppress(ValueError):
        moment = dt.datetime.fromisoformat(text)
        if moment.tzinfo is None and in_utc:
            return moment.replace(tzinfo=dt.UTC)
        if moment.tzinfo is None and moment.time() == dt.time():
            return moment.date()
    return text


def _as_clock(text: str, key: str) -> str:
    """A spreadsheet turns +01:00 into a time of day, or -5 into a number."""
    if key == "utc_offset" and (found := re.fullmatch(r"([-+]?)(\d\d?(?::\d\d)?)(?::00)?", text)):
        return (found[1] or "+") + found[2]
    return text
