"""One module for each named format of stage file."""

from stageflow._readers.stage.facts import Facts, Header
from stageflow._readers.stage.formats import (
    aquarius,
    campbell,
    canada,
    ehyd,
    environment_agency,
    hobo,
    hydstra,
    solinst,
    usgs_rdb,
    wiski,
)

_FORMATS = (usgs_rdb, environment_agency, canada, aquarius, hydstra, wiski, campbell, hobo, solinst, ehyd)


def facts_of(title: list[list[str]], headings: list[str]) -> Facts:
    """The `name: value` lines of the title, as amended by the first format that knows the table."""
    header = Header.of(title, headings)
    return next(filter(None, (known.facts(header) for known in _FORMATS)), header.facts)
