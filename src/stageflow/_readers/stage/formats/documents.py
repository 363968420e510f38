"""XML and JSON: tells their formats apart, and gives each series as a table."""

from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.stage.formats import (
    hilltop,
    json_records,
    kiwis,
    solinst,
    usgs_json,
    waterml1,
    waterml2,
)
from stageflow._readers.stage.formats.point_series import DocumentTable, Points
from stageflow._readers.stage.headings import describe
from stageflow._tables.grid import Grid, WrongKindError
from stageflow._tables.heading_search import is_column_number
from stageflow._tables.xml_json import read_json, read_xml

_XML_SERIES = {"WaterML 1.1": waterml1, "WaterML 2.0": waterml2, "Hilltop XML": hilltop}
_READINGS = ("value", "point", "E", "V", "Log")  # the tags of one reading in the XML formats
_JSON_SERIES = {"USGS JSON": usgs_json, "KiWIS JSON": kiwis}


def grids(file: IO[bytes], source: str, kind: str, wanted: str | int | None) -> Iterator[Grid]:
    """The document's series, or only the one whose number, counted from 1, is `wanted`."""
    name, found = _from_xml(file, source) if kind == "xml" else _from_json(file, source)
    numbered = dict(enumerate(found, 1))
    if wanted is not None:
        if not is_column_number(wanted) or int(wanted) not in numbered:
            raise DataError(
                f"{source}: there is no series {wanted!r}. Give --sheet a number from 1 to {len(found)}."
            )
        numbered = {int(wanted): numbered[int(wanted)]}
    roles = {n: describe(it.facts.get("parameter", "")).role for n, it in numbered.items() if it.points.count}
    staged = {numbered[number].facts.get("station") for number, role in roles.items() if role == "stage"}
    for number, role in roles.items():
        facts, headings, points = numbered[number]
        if role == "elevation" and facts.get("station") in staged:
            continue  # the same readings again, on another datum
        about = ", ".join(facts[it] for it in ("station", "parameter", "statistic") if it in facts)[:80]
        place = f"{source}, series {number}{f' ({about})' * bool(about)}" if len(found) > 1 else source
        yield Grid(
            place,
            "series",
            list(map(list, facts.items())),
            headings,
            points.blocks(len(headings)),
            format=name,
        )


def _from_json(file: IO[bytes], source: str) -> tuple[str, list[DocumentTable]]:
    document = read_json(file, source)
    for name, module in _JSON_SERIES.items():
        if (found := module.series_of(document)) is not None:
            return name, [series.table() for series in found]
    if tables := json_records.tables_of(document, source):
        return "JSON records", tables
    first = document[0] if isinstance(document, list) and document else document
    keys = first_few([ascii(key[:30]) for key in first], 6) if isinstance(first, dict) else ""
    raise WrongKindError(
        f"{source}: this is JSON{f', with the keys {keys}' * bool(keys)}, but it has no list of records that "
        "each hold a time and a value. Download it as CSV or WaterML."
    )


def _from_xml(file: IO[bytes], source: str) -> tuple[str, list[DocumentTable]]:
    points: dict[Element, Points] = {}
    collectors = [solinst.collect, *(module.collect for module in _XML_SERIES.values())]

    def collect(element: Element, parent: Element) -> bool:
        return element.tag in _READINGS and any(take(element, parent, points) for take in collectors)

    root = read_xml(file, source, collect)
    if table := solinst.xle_table(root, points):
        return solinst.XLE, [table]
    for name, module in _XML_SERIES.items():
        try:
            found = module.series_of(root, points)
        except DataError as refusal:
            raise DataError(f"{source}: {refusal}") from None
        if found is not None:
            return name, [series.table() for series in found]
    raise WrongKindError(
        f"{source}: this is an XML document (<{root.tag[:60]}>), but not a series in WaterML, Hilltop XML or "
        "Solinst's .xle, so it cannot be read. Export it as CSV or WaterML."
    )
