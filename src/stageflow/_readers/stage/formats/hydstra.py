"""CSV from Hydstra, whose headings take four rows: the site, the variable's number and name, and the rest."""

from stageflow._readers.stage.facts import Facts, Header
from stageflow._tables.unit_names import key

_NO_DATA = "255"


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
    return Facts(
        "Hydstra CSV",
        meanings=meanings,
        stations={at: site for at, site in enumerate(sites) if site},
        usual_order="dmy",
        void=_NO_DATA,
        width=len(variables) + 1,
        continued=True,
        notes_beside=True,
    )
