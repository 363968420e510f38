"""Which column of a gauging table holds what: by its heading, or as the user says."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stageflow._errors import ConfigError, DataError
from stageflow._gauging.measured_columns import COLUMNS, TEXT_COLUMNS
from stageflow._problems import suggestion
from stageflow._tables.heading_search import column_at
from stageflow._tables.unit_names import Heading
from stageflow._tables.whole_table import Table

ROLES = (*COLUMNS, *TEXT_COLUMNS, "time", "date")
_ALSO = {
    "gauging": ("gauging_id", "gaging"),
    "station": ("station_id",),
    "time": ("datetime", "date_time", "timestamp"),
}
_KNOWN = (*ROLES, *(name for names in _ALSO.values() for name in names))

# A table needs one role from each group. If it has none, the group's first role is sought under the
# headings that field sheets use.
_NEEDED = {
    ("distance",): ("dist", "chainage", "tagline", "tagmark", "tape", "distance_from_initial_point"),
    ("depth", "line_length", "area"): ("total_depth", "water_depth"),
    ("velocity", "revolutions", "travel_time"): ("vel", "point_velocity", "mean_velocity"),
}
_DISTANCE_IF_A_LENGTH = ("station", "location", "position", "offset")  # otherwise they may be mere numbers

# A role, and the heading or number of its column. An empty heading leaves the role unfilled.
Chosen = Mapping[str, str]


def chosen_columns(given: Any) -> Chosen:
    """From a mapping, or from the command's `ROLE=HEADING`."""
    if isinstance(given, Mapping):
        pairs = [(str(role), "=", "" if name is None else str(name)) for role, name in given.items()]
    else:
        texts = given if isinstance(given, list | tuple) else [] if given is None else [given]
        pairs = [str(text).partition("=") for text in texts]
    chosen = {}
    for typed, equals, name in pairs:
        if not equals:
            raise ConfigError(f"column {typed!r}: write ROLE=HEADING, as in distance=Tape")
        if (role := typed.strip().casefold()) not in ROLES:
            raise ConfigError(f"column: there is no role {typed!r}; {suggestion(role, ROLES)}")
        if role in chosen:
            raise ConfigError(f"column: the role {role} is given twice; give it once")
        chosen[role] = name.strip()
    return chosen


def has_verticals(cells: Sequence[str], chosen: Chosen) -> bool:
    """Whether a row has the headings of a gauging table."""
    headings = [Heading.of(cell[:200]) for cell in cells]
    names = {heading.name for heading in headings} - chosen.keys()
    names |= {role for role, name in chosen.items() if name and _is_among(name, cells)}
    return all(names.intersection(group) or _stand_ins(headings, group) for group in _NEEDED)


def _is_among(name: str, cells: Sequence[str]) -> bool:
    try:
        column_at(cells, name, "", "")
    except DataError:
        return name in cells  # the heading occurs twice, and `find_roles` will say so
    return not name.isdigit() or name in cells


def _stand_ins(headings: Sequence[Heading], group: tuple[str, ...]) -> list[int]:
    def fits(heading: Heading) -> bool:
        if heading.name in _DISTANCE_IF_A_LENGTH and group[0] == "distance":
            return heading.unit is not None and heading.unit.quantity == "length"
        return heading.name in _NEEDED[group]

    return [at for at, heading in enumerate(headings) if fits(heading)]


def find_roles(table: Table, chosen: Chosen) -> dict[str, int]:
    """The place of each role's column."""
    roles = {role: table.column(name, f"--column {role}") for role, name in chosen.items() if name}
    if len(set(roles.values())) < len(roles):
        raise DataError(f"{table.source}: --column gives one column two roles. Give each its own.")
    headings = [
        Heading("", "") if at in roles.values() else Heading.of(text)
        for at, text in enumerate(table.headings)
    ]
    names = [heading.name for heading in headings]
    for group in _NEEDED:
        if not any(role in roles or (role in names and role not in chosen) for role in group):
            roles[group[0]] = at = _only(table, group[0], _stand_ins(headings, group))
            names[at] = ""
    for role in ROLES:
        name = next((name for name in (role, *_ALSO.get(role, ())) if name in names), None)
        if name and role not in roles and role not in chosen:
            roles[role] = _only(table, role, [at for at, other in enumerate(names) if other == name])
    return roles


def _only(table: Table, role: str, places: list[int]) -> int:
    if len(places) == 1:
        return places[0]
    if not places:
        raise DataError(f"{table.source}: no column is the {role}. Name it with --column {role}=HEADING.")
    raise DataError(
        f"{table.source}: two columns are both {role!r}. Remove one, or choose with "
        f"--column {role}={places[0] + 1} or {role}={places[1] + 1}."
    )


def misspellings(table: Table, roles: Mapping[str, int]) -> Iterator[str]:
    """Columns that are passed over, though their names are close to one that would have been used."""
    names = [Heading.of(heading).name for heading in table.headings]
    absent = [name for name in _KNOWN if name not in names and name not in roles]
    for at, (heading, name) in enumerate(zip(table.headings, names, strict=True)):
        unused = at not in roles.values() and name not in _KNOWN
        if unused and (near := difflib.get_close_matches(name, absent, 1, 0.8)):
            yield f"{table.source}: the column {heading!r} is not used. Did you mean {near[0]!r}?"
