"""A station from its rows: one for each control, or for each segment, section, shift, correction or edit."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from stageflow._controls.methods import METHODS
from stageflow._controls.own_method import Method
from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._register.entries import Entry
from stageflow._register.mistakes import Mistakes
from stageflow._register.sheet.cell_values import KeyColumn, columns_of, place_of
from stageflow._register.sheet.heading_keys import Path, likeness
from stageflow._storage.location import Location
from stageflow._tables.grid import NoTableError
from stageflow._tables.heading_search import Search
from stageflow._tables.unit_names import unit_of
from stageflow._tables.whole_table import Table, read_tables

_ID, _METHOD, _FROM = ("id",), ("control", "method"), ("control", "from")
_SECTIONS = ("control", "sections")
# The lists to which a row may add an item.
_LISTS = (("control", "segments"), _SECTIONS, ("control", "shift"), ("correction",), ("edit",))
# Keys of some methods, which at a power rating are a segment's.
_IN_SEGMENT: dict[Path, Path] = {
    ("control", key): ("control", "segments", key) for key in ("up_to", "coefficient", "offset", "exponent")
}
_KEY = re.compile(r"([\w.\[\]]+): ")


@dataclass(frozen=True)
class _Sheet:
    table: Table
    columns: dict[Path, KeyColumn]

    def place(self, index: int, path: Path = ()) -> str:
        """The row, and the column of the key or of the nearest that holds it."""
        path = ("control", *path[1:]) if path[0:1] == ("alternative",) and len(path) > 1 else path
        titles = (self.columns[path[:n]].title for n in range(len(path), 0, -1) if path[:n] in self.columns)
        loose = self.columns.get(("control", *path[2:])) if path[1:2] == ("segments",) else None
        title = loose.title if loose else next(titles, None)
        return place_of(self.table, self.table.rows[index]) + (f", {title}" if title else "")


@dataclass(frozen=True)
class _SheetEntry(Entry):
    sheet: _Sheet
    rows: dict[str, int] = field(default_factory=dict)  # where each key, such as `control[2].width`, began

    @property
    def home(self) -> str:
        return self.sheet.place(self.rows[""])

    def _place(self, text: str) -> str:
        keys: list[str] = []
        while found := _KEY.match(text):
            keys, text = [*keys, *found[1].split(".")], text[found.end() :]
        path = tuple(key.partition("[")[0] for key in keys)
        known = (".".join(keys[:n]) for n in range(len(keys), -1, -1))
        return self.sheet.place(next(self.rows[key] for key in known if key in self.rows), path)


def sheet_entries(file: Location, mistakes: Mistakes, only: Collection[str] | None = None) -> Iterator[Entry]:
    """Each station of each sheet that has a register's headings. With `only`, others are left out."""
    for table in _tables(file, mistakes):
        sheet = _Sheet(table, {column.key.path: column for column in columns_of(table, mistakes)})
        if absent := [path[-1] for path in (_ID, _METHOD) if path not in sheet.columns]:
            mistakes.at(place_of(table, table.heading_row)).add(
                f"no column is headed {absent[0]}; add one, or rename one of {_listed(table.headings)}"
            )
            continue
        for number, (name, indexes) in enumerate(_rows_by_id(sheet, mistakes).items(), 1):
            if only is None or name in only:
                entry = _SheetEntry({}, file, number, sheet, {"": indexes[0]})
                _Builder(entry, name, mistakes).add_rows(indexes)
                yield entry


def _tables(file: Location, mistakes: Mistakes) -> list[Table]:
    wordiest: list[str] = []

    def test(cells: Sequence[str]) -> float:
        nonlocal wordiest
        wordiest = max(wordiest, [cell for cell in cells if cell[:1].isalpha()], key=len)
        return likeness(cells)

    try:
        return read_tables(file, Search(test), "id and method")
    except DataError as problem:
        headless = wordiest and isinstance(problem.__context__, NoTableError)
        found = f" The headings seem to be {_listed(wordiest)}. Head one column id, and one method."
        mistakes.add(f"{problem}{found if headless else ''}")
        return []


def _listed(headings: Sequence[str]) -> str:
    return first_few([repr(heading[:40]) for heading in headings if heading], 20)


def _rows_by_id(sheet: _Sheet, mistakes: Mistakes) -> dict[str, list[int]]:
    """A row that only adds a segment or the like to the row above may leave out the id."""
    rows: dict[str, list[int]] = defaultdict(list)
    own = [one for path, one in sheet.columns.items() if path == _METHOD or len(path) == 1]
    above = None
    for index, name in enumerate(sheet.columns[_ID].texts):
        if name is None and (above is None or any(column.texts[index] for column in own)):
            text = "id: is required; repeat it on each row of a station"
            mistakes.at(sheet.place(index, _ID)).add_of_station(f"row {sheet.table.rows[index]}", text)
        elif above := name or above:
            rows[above].append(index)
    return rows


class _Builder:
    """Fills an entry's table as a TOML file would have, and notes the row of each key."""

    def __init__(self, entry: _SheetEntry, name: str, mistakes: Mistakes) -> None:
        self.entry, self.name, self.mistakes = entry, name, mistakes
        self.controls: list[
            tuple[str, str | None, dict[str, Any]]
        ] = []  # its key, its alternative, its table

    def add_rows(self, indexes: list[int]) -> None:
        sheet = self.entry.sheet
        stated = sheet.columns.get(("units",))
        units = next(filter(None, (stated.texts[at] for at in indexes)), "m").lower() if stated else "m"
        for index in indexes:
            if sheet.table.overflowing is not None and sheet.table.overflowing[index]:
                self._refuse(
                    index, (), "the row has more cells than headings; quote any that holds the separator"
                )
            cells = {}
            for path, column in sheet.columns.items():
                try:
                    if (value := column.value(index, units)) is not None:
                        cells[path] = value
                except ValueError as problem:
                    self._refuse(index, path, str(problem))
            self._add_row(index, cells)

    def _refuse(self, index: int, path: Path, text: str) -> None:
        here = self.mistakes.at(self.entry.sheet.place(index, path)).at(f"station {self.name!r}")
        here.add_of_station(repr(self.name), text)

    def _add_row(self, index: int, cells: dict[Path, Any]) -> None:
        key, control = self._control_of(index, cells)
        if "segments" in getattr(METHODS.get(str(control.get("method"))), "model_fields", ()):
            cells = {_IN_SEGMENT.get(path, path): value for path, value in cells.items()}
        elif str(control.get("method")) not in METHODS:
            self._refuse_feet(index, cells)
        items: dict[Path, dict[str, Any]] = defaultdict(dict)
        for path, value in cells.items():
            if path[:-1] in _LISTS:
                items[path[:-1]][path[-1]] = value
            elif path != ("alternative",):
                self._set(
                    index, path, value, *((key, control) if path[0] == "control" else ("", self.entry.table))
                )
        for path, item in items.items():
            above, table = (f"{key}.", control) if path[0] == "control" else ("", self.entry.table)
            listed = table.setdefault(path[-1], [])
            if not isinstance(listed, list):
                continue
            # Any other item may be repeated down the rows, but a weir may have two sections that are alike.
            if item not in listed or (path == _SECTIONS and len(items) == 1):
                listed.append(item)
                self.entry.rows[f"{above}{path[-1]}[{len(listed)}]"] = index
            elif path == _SECTIONS:
                text = "this section repeats an earlier one; if the weir has both, give it a row of its own"
                self._refuse(index, (*path, "method"), f"{text}, and if not, empty its cells here")

    def _refuse_feet(self, index: int, cells: dict[Path, Any]) -> None:
        """The fields of a user's method are in SI, whatever the station's units."""
        for path in cells:
            unit = unit_of(self.entry.sheet.columns[path].key.unit, "length")
            own = path[0] == "control" and path[-1] not in (*Method.model_fields, "sensor")
            if own and unit and unit.symbol != "m":
                self._refuse(
                    index, path, "your own method's keys are in SI; convert it, and head it with no unit"
                )

    def _control_of(self, index: int, cells: dict[Path, Any]) -> tuple[str, dict[str, Any]]:
        """The control that the row adds to, which may be a new one."""
        method, start, alternative = cells.get(_METHOD), cells.get(_FROM), cells.get(("alternative",))
        kin = [(key, table) for key, name, table in self.controls if name == alternative]
        if method is None and start is None and (kin or (self.controls and not alternative)):
            return kin[-1] if alternative else self.controls[-1][::2]
        if any(path[:-1] in _LISTS for path in cells):
            for key, table in kin:
                if method in (None, table.get("method")) and start == table.get("from"):
                    return key, table
            if kin and start is None and _awaits_a_segment(kin[-1][1], cells):
                text = (
                    "repeat from on each segment's row, so that all have the same date; "
                    "or, if this is an earlier rating, put it first"
                )
                self._refuse(index, _FROM, text)
        kind = "alternative" if alternative else "control"
        listed = self.entry.table.setdefault(kind, [])
        listed.append({"method": method} | ({"name": alternative} if alternative else {}))
        self.controls.append((f"{kind}[{len(listed)}]", alternative, listed[-1]))
        self.entry.rows[self.controls[-1][0]] = index
        return self.controls[-1][::2]

    def _set(self, index: int, path: Path, value: Any, key: str, table: Any) -> None:
        inner = path[1:] if key else path
        for part in inner[:-1]:
            if not isinstance(table := table.setdefault(part, {}), dict):
                return self._refuse(
                    index,
                    path,
                    f"{part} is also given whole, in its own column; empty either that column or this one",
                )
        first = self.entry.rows.setdefault(".".join(filter(None, (key, *inner))), index)
        earlier = table.setdefault(inner[-1], value)
        if earlier != value and path[:-1] == ("attributes",):
            table[inner[-1]] += f"; {value}" * (f"; {value};" not in f"; {earlier};")
        elif earlier != value:
            row = self.entry.sheet.table.rows[first]
            remedy = "A new control needs its method" if key else "If the id is a duplicate, change it"
            self._refuse(
                index, path, f"differs from row {row}; give it once, or the same on each row. {remedy}"
            )


def _awaits_a_segment(control: dict[str, Any], cells: dict[Path, Any]) -> bool:
    """Whether a row without a date could as well be this control's next segment as an earlier control."""
    segments = control.get("segments")
    if control.get("method") != cells.get(_METHOD) or not isinstance(segments, list) or not segments:
        return False
    return isinstance(segments[-1], dict) and "up_to" in segments[-1] and ("control", "until") not in cells
