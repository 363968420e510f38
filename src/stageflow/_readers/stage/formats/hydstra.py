"""CSV from Hydstra, whose headings take three or four rows.

They hold the site, the variable's number, its name (left out in the three-row form), and the kind of value.
"""

import re

from stageflow._readers.stage.facts import Facts, Header
from stageflow._tables.unit_names import key

_NO_DATA = "255"
_VARIABLES = {"10": "rainfall", "100": "level", "140": "discharge", "141": "discharge"}
KINDS_OF_VALUE = frozenset({"point", "inst", "mean", "max", "min", "total"})


def facts(header: Header) -> Facts | None:
    """The first column reads "Time", "and", "Date" downwards."""
    rows = [*header.title[-3:], header.headings]
    openings = [key(row[0]) for row in rows]
    if "and" not in openings[1:-1]:
        return None
    middle = openings.index("and", 1)
    if (openings[middle - 1], openings[middle + 1]) != ("time", "date"):
        return None
    sites, variables = rows[middle - 1], rows[middle + 1]
    meanings = {at: name for at, name in enumerate(variables) if name} | {0: "time"}
    for at, number in enumerate(rows[middle][: len(variables)]):
        if at and number and key(variables[at]) in KINDS_OF_VALUE:
            whole = re.split("[.,]", number)[0]
            meanings[at] = f"{_VARIABLES.get(whole, '')} {variables[at]}"
    return Facts(
        "Hydstra CSV",
        meanings=meanings,
        stations={at: site for at, site in enumerate(sites) if site},
        usual_order="dmy",
        void=_NO_DATA,
        width=max(len(variables), len(rows[middle]) + 1),
        continued=True,
        notes_beside=True,
    )
