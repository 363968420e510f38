"""XML and JSON: tells their formats apart, and gives each series as a table."""

from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.stage.formats import kiwis, usgs_json, waterml1, waterml2
from stageflow._readers.stage.formats.point_series import HEADINGS, Points, PointSeries
from stageflow._readers.stage.headings import describe
from stageflow._tables.grid import Grid
from stageflow._tables.heading_search import is_column_number
from stageflow._tables.xml_json import read_json, read_xml


def grids(file: IO[bytes], source: str, kind: str, wanted: str | int | None) -> Iterator[Grid]:
    """Series count from 1, and `wanted` picks one."""
    name, found = _from_xml(file, source) if kind == "xml" else _from_json(file, source)
    numbered = dict(enumerate(found, 1))
    if wanted is not None:
        if not is_column_number(wanted) or int(wanted) not in numbered:
            raise DataError(
                f"{source}: there is no series {wanted!r}. Give --sheet a number from 1 to {len(found)}."
            )
        numbered = {int(wanted): numbered[int(wanted)]}
    roles = {number: describe(it.parameter or "").role for number, it in numbered.items() if it.points.count}
    staged = {numbered[number].station for number, role in roles.items() if role == "stage"}
    for number, role in roles.items():
        series = numbered[number]
        if role == "elevation" and series.station in staged:
            continue  # the same readings again, on another datum
        facts = {"station": series.station, "parameter": series.parameter, "unit": series.unit}
        facts |= {"missing value": series.missing, "time zone": series.zone}
        title = [[fact, value] for fact, value in facts.items() if value]
        about = ", ".join(filter(None, (series.station, series.parameter)))[:80]
        place = f"{source}, series {number}{f' ({about})' * bool(about)}" if len(found) > 1 else source
        yield Grid(place, "series", title, HEADINGS, series.points.blocks(series.usual_codes), format=name)


def _from_json(file: IO[bytes], source: str) -> tuple[str, list[PointSeries]]:
    document = read_json(file, source)
    for name, reader in (("USGS JSON", usgs_json.series_of), ("KiWIS JSON", kiwis.series_of)):
        if (found := reader(document)) is not None:
            return name, found
    first = document[0] if isinstance(document, list) and document else document
    keys = (
        f", with the keys {first_few([ascii(key[:30]) for key in first], 6)}"
        if isinstance(first, dict) and first
        else ""
    )
    raise DataError(
        f"{source}: this is JSON{keys}, but not from the USGS or KiWIS, so it cannot be read. "
        "Download it as CSV or WaterML."
    )


def _from_xml(file: IO[bytes], source: str) -> tuple[str, list[PointSeries]]:
    points: dict[Element, Points] = {}

    def collect(element: Element, parent: Element) -> bool:
        return waterml1.collect(element, parent, points) or waterml2.collect(element, parent, points)

    root = read_xml(file, source, collect)
    for name, reader in (("WaterML 1.1", waterml1.series_of), ("WaterML 2.0", waterml2.series_of)):
        if (found := reader(root, points)) is not None:
            return name, found
    raise DataError(
        f"{source}: this is an XML document (<{root.tag[:60]}>), but not a series in WaterML 1.1 or 2.0, so "
        "it cannot be read. Export it as CSV or WaterML."
    )
