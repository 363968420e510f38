"""XML and JSON, within limits. What they mean is left to the reader of each format."""

import json
from collections.abc import Callable
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from stageflow._errors import DataError
from stageflow._tables import size_limits, text

# Given a finished element and its parent, says whether it has taken what it needs of the element.
Collector = Callable[[Element, Element], bool]


def read_json(file: IO[bytes], source: str) -> Any:
    """Numbers stay as the text that they were written in."""
    pieces, size, values = [], 0, 0
    for piece in text.characters(file):
        pieces.append(piece)
        size, values = size + len(piece), values + sum(map(piece.count, ",[{"))
        if size > size_limits.JSON_BYTES or values > size_limits.JSON_VALUES:
            raise DataError(
                f"{source}: the JSON has more than the limit of {size_limits.JSON_BYTES >> 20} MiB or "
                f"{size_limits.JSON_VALUES:,} values. Download a shorter period at a time, or CSV."
            )
    try:
        return json.loads("".join(pieces), parse_float=str, parse_int=str, parse_constant=str, strict=False)
    except json.JSONDecodeError as problem:
        place, cause = f"{source}, line {problem.lineno}", problem.msg
    except RecursionError:
        place, cause = source, "it is nested too deeply"
    raise DataError(f"{place}: this JSON is damaged ({cause}). Download it again.")


def read_xml(file: IO[bytes], source: str, collect: Collector) -> Element:
    """The document without the namespaces of its names, and without the elements that were collected."""
    parser, started = XMLParser(target=_Builder(source, collect)), False
    try:
        for piece in text.characters(file):
            parser.feed(piece if started else piece.lstrip())
            started = True
        root: Element = parser.close()
    except ParseError as problem:
        raise DataError(f"{source}: this XML is damaged ({problem}). Download it again.") from None
    except DefusedXmlException:
        raise DataError(
            f"{source}: this XML defines entities, which are not read. Save it without them, or as CSV."
        ) from None
    return root


class _Builder:
    def __init__(self, source: str, collect: Collector) -> None:
        self._tree, self._source, self._collect = TreeBuilder(), source, collect
        self._open: list[tuple[Element, int]] = []  # each with the count of the elements kept before it
        self._kept = 0
        self.data, self.close = self._tree.data, self._tree.close

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        local = {name.rpartition("}")[2]: value for name, value in attributes.items()}
        element = self._tree.start(tag.rpartition("}")[2], local)
        self._open.append((element, self._kept))
        self._kept += 1
        if self._kept > size_limits.XML_ELEMENTS or len(self._open) > size_limits.XML_DEPTH:
            raise DataError(
                f"{self._source}: apart from its readings, the XML has more than the limit of "
                f"{size_limits.XML_ELEMENTS:,} elements or {size_limits.XML_DEPTH} levels. Save it as CSV."
            )

    def end(self, tag: str) -> None:
        element, before = self._open.pop()
        self._tree.end(element.tag)
        if self._open and self._collect(element, self._open[-1][0]):
            del self._open[-1][0][-1]
            self._kept = before
