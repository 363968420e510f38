"""A rating with a column of stage and a column of discharge."""

import re
from collections.abc import Sequence
from dataclasses import replace

from stageflow._controls.ratings.files.rating_points import RatingPoints, two_columns
from stageflow._errors import DataError
from stageflow._tables.grid import WrongKindError
from stageflow._tables.scales import scales
from stageflow._tables.unit_names import Heading, fold, unit_of
from stageflow._tables.whole_table import Table

_STAGE = re.compile(r"\b(?:indep|stage|level|height|head|gh|h)\b")
_DISCHARGE = re.compile(r"\b(?:dep|discharge|flow|q)\b")
_PLAIN_WORDS = re.compile(
    rf"{_STAGE.pattern}|{_DISCHARGE.pattern}|"
    r"\b(?:water|river|stream|gau?ge|rated|value|va|above|datum|in(?= \w))\b|"
    r"\b(?:mean|median|average|avg|central|best|estimated?|fit|fitted|predicted|model|modell?ed|rating|curve)\b"
)
# Words of a column that stands beside the rating itself, with its bounds or its error.
_BOUND = re.compile(
    r"\b(?:low|lower|lo|high|upper|hi|up|min|max|lb|ub|lwr|upr|bound|limit|ci|pi|sd|std|se|gse|sigma|error|"
    r"unc|uncertainty)(?:\b|\d)|\d+(?:\.\d+)? ?%|\b[pq]?(?:0?2\.?5|0?5|95|97\.?5)\b"
)
_MULTIPLE = re.compile(r"10+(?!\d)|thousand|million")
WANTED = "a stage and a discharge"


def is_heading(cells: Sequence[str]) -> bool:
    return _columns(cells) is not None


def _columns(cells: Sequence[str]) -> tuple[int, int] | None:
    """Which cells head the stage and the discharge: by their names or, in any language, by two units."""
    names = [fold(cell[:200]) for cell in cells]
    flows = [at for at, name in enumerate(names) if _DISCHARGE.search(name)]
    stages = [at for at, name in enumerate(names) if _STAGE.search(name) and at not in flows]
    stages, flows = (
        [at for at in places if len(places) == 1 or not _BOUND.search(names[at])]
        for places in (stages, flows)
    )
    if len(stages) == len(flows) == 1:
        return stages[0], flows[0]
    bare = [unit and unit.quantity for unit in (unit_of(cell[:200]) for cell in cells)]
    if bare.count("length") == bare.count("discharge") == 1 and bare.count(None) <= 2:
        return bare.index("length"), bare.index("discharge")
    kinds = [unit and unit.quantity for unit in (Heading.of(cell[:200]).unit for cell in cells[:3])]
    if kinds in (["length", "discharge"], ["discharge", "length"]):
        return kinds.index("length"), kinds.index("discharge")
    return None


def read(table: Table, units: str | None, option: str | None) -> RatingPoints:
    """`units` goes for the columns that state none, and `option` is how the user sets it."""
    if (columns := _columns(table.headings)) is None and not _is_bare(table):
        raise WrongKindError(
            f"{table.source}: found no headings that are known; name one column stage and one discharge, "
            "or head a matrix with steps that rise evenly from 0."
        )
    stage, discharge = columns or (0, 1)
    headings = [
        _with_unit(text, table) if at in (stage, discharge) else text
        for at, text in enumerate(table.headings)
    ]
    found = scales(
        replace(table, headings=headings), [(stage, "length"), (discharge, "discharge")], units, option
    )
    return RatingPoints(table, two_columns(table, found), found)


def _is_bare(table: Table) -> bool:
    """Two columns of numbers under nothing but remarks; any other line might name them in the other order."""
    remarks = all(row[0].lstrip('" ').startswith("#") for row in table.title)
    return table.heading_row is None and table.kind != "parquet" and len(table.headings) == 2 and remarks


def _with_unit(text: str, table: Table) -> str:
    """The heading with its unit in brackets. Any word that might be an unknown unit is refused."""
    if unit_of(text):
        return f"value ({text.strip('()[] ')})"
    heading = Heading.of(text)
    rest = " ".join(re.sub(r"[()\[\],:]", " ", _PLAIN_WORDS.sub(" ", fold(text))).split()).strip(" .-/*")
    if heading.unit and not _MULTIPLE.search(heading.name):
        return text
    if not re.search(r"\w", rest):
        return heading.name
    if unit_of(rest):
        return f"{heading.name} ({rest})"
    raise DataError(
        f"{table.source}: the heading {text!r} has an unknown unit. "
        "Write only the name and its unit, as in 'stage (m)' and 'discharge (m3/s)'."
    )
