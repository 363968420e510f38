"""The USGS's RDB rating, base or expanded. Its `# //` lines give the type, the units and the offsets."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from stageflow._controls.ratings.files.rating_points import RatingPoints, two_columns, without
from stageflow._errors import DataError
from stageflow._tables.scales import scales
from stageflow._tables.unit_names import Heading, Quantity
from stageflow._tables.whole_table import Table, has_headings

is_heading = has_headings(["indep"], ["dep"])

_COLUMNS: dict[str, Quantity] = {"indep": "length", "dep": "discharge"}
_OTHER_PARAMETER = re.compile(r"area|velocity|storage|volume|contents|factor|correction|fall|width")


def read(table: Table) -> RatingPoints:
    """In feet and ft3/s, unless the file says otherwise."""
    keys = _keys(table.title)
    _check_type(table.source, keys)
    headings, columns = list(table.headings), []
    for name, quantity in _COLUMNS.items():
        at = table.column(name, "the rating")
        label = keys.get(f"rating_{name}.parameter") or (keys.get("label") if name == "dep" else None)
        if label and not Heading.of(headings[at]).stated:
            headings[at] = label if Heading.of(label).stated else name
        columns.append((at, quantity))
    found = scales(replace(table, headings=headings, title=[]), columns, "ft", None)
    # Old files have a row of zeros under the field widths, which is no point.
    cells = pl.select(pl.concat_str(table.cells, separator=" ", ignore_nulls=True)).to_series()
    table = without(table, cells.str.contains(r"^(?:\s*0){2,}$"))
    linear = keys.get("rating.expansion", "").startswith("lin")
    offsets, breakpoints = (_series(keys, name, table.source) for name in ("offset", "breakpoint"))
    points = two_columns(table, found)
    return RatingPoints(
        table, points, found, "USGS RDB rating", "linear" if linear else "log", offsets, breakpoints
    )


def _keys(title: Sequence[Sequence[str]]) -> dict[str, str]:
    """`# //RATING TYPE="STGQ"` gives "rating.type". All is in lower case, and a label needs no group."""
    keys = {}
    for row in title:
        line = re.sub('"+', '"', " ".join(row).casefold())[:2000]
        if group := re.match(r'"?#\s*//(\w+)', line):
            for name, quoted, bare in re.findall(r'\b(\w+)=(?:"([^"=]*)"?|(\S*))', line):
                keys["label" if name == "label" else f"{group[1]}.{name}"] = (quoted or bare).strip('" ')
    return keys


def _check_type(source: str, keys: dict[str, str]) -> None:
    kind, name = keys.get("rating.type") or "stgq", keys.get("rating.name", "")
    parameters = [keys.get(f"rating_{column}.parameter", "") for column in _COLUMNS]
    other = [text for text in parameters if _OTHER_PARAMETER.search(text)]
    if other or (kind != "stgq" and not re.search("(?:stage|elevation).*discharge", name)):
        said = ", ".join(filter(None, [kind.upper() if kind != "stgq" else "", name, *other]))
        raise DataError(
            f"{source}: this is not a stage-discharge rating; the file calls it {said}. "
            "Give the station's rating of the type STGQ."
        )


def _series(keys: dict[str, str], name: str, source: str) -> tuple[float, ...]:
    values = []
    for key in sorted(
        (key for key in keys if re.fullmatch(rf"rating\.{name}\d+", key)), key=lambda it: (len(it), it)
    ):
        if re.fullmatch(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d\d?)?", keys[key]):
            values.append(float(keys[key].replace(",", ".")))
        elif re.search(r"\d", keys[key]):
            raise DataError(f"{source}: the {name} {keys[key][:40]!r} is not a number. Correct it.")
    return tuple(values)
