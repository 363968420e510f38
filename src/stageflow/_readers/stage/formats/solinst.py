"""Solinst Leveloggers: the CSV of their software, and their own `.lev` and `.xle` files.

Van Essen's Divers write `.mon` files, which have the layout of `.lev`.
"""

import itertools
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from stageflow._errors import DataError
from stageflow._readers.stage.facts import Facts, Header
from stageflow._readers.stage.formats.point_series import DocumentTable, Points
from stageflow._tables import delimited
from stageflow._tables.grid import Grid, check_width, tidy
from stageflow._tables.text import TextPiece
from stageflow._tables.unit_names import key

XLE, _LEV, _MON = "Solinst .xle", "Solinst .lev", "Diver .mon"
_XLE_CHANNELS = range(1, 5)
_DATA = re.compile(rb"(?im)^\[data\][ \t]*\n\s*?(?:[ \t]*\d+[ \t]*\n)?")  # and the count of the rows
_END = re.compile(rb"(?im)^END OF DATA.*")


def facts(header: Header) -> Facts | None:
    if header.pairs.get("format") in (XLE, _LEV, _MON):
        return Facts(
            header.pairs["format"], station=header.pairs.get("location"), unbroken=True, unvented=True
        )
    if "serialnumber" not in header.pairs or "projectid" not in {
        key(row[0].partition(":")[0]) for row in header.title
    }:
        return None
    meanings = {}
    for row, following in itertools.pairwise(header.title):
        name, _, unit = following[0].partition(":")
        if key(name) == "unit" and key(row[0]) in header.names:
            meanings[header.names.index(key(row[0]))] = f"{row[0]} ({unit.strip()})"
    return Facts(
        "Solinst CSV", station=header.pairs.get("location"), meanings=meanings, unbroken=True, unvented=True
    )


def is_lev(start: bytes) -> bool:
    return b"[" in start[:4096] and bool(
        re.search(rb"(?im)^\[channel 1\b", start[:8192]) and _DATA.search(start)
    )


def lev_grid(pieces: Iterator[TextPiece], source: str) -> Grid:
    """Each row has a date, a clock, and a value for each of the channels that the header describes."""
    first = next(pieces)
    opening = _DATA.search(first.data)
    header, body = first.split(opening.end() if opening else 0)
    channels: dict[int, dict[str, str]] = {}
    general: dict[str, str] = {}
    section = general
    for line in map(str.strip, header.data.decode().split("\n")):
        if line.startswith("["):
            channel = re.match(r"(?i)\[channel ([0-9]{1,3})\b", line)
            section = channels.setdefault(int(channel[1]), {}) if channel else general
        elif (pair := line.partition("="))[2].strip():
            section[key(pair[0])] = pair[2].strip()
    if sorted(channels) != list(range(1, len(channels) + 1)):
        raise DataError(f"{source}: the header does not describe every channel. Export the file again.")
    headings = ["time", *(_heading(channels[number]) for number in sorted(channels))]
    check_width(len(headings), source)
    is_diver = b"Levelogger" not in header.data and "referencelevel" in channels.get(1, {})
    title = [["format", _MON if is_diver else _LEV], ["location", general.get("location", "")]]
    rows = (piece._replace(data=_END.sub(b"", piece.data)) for piece in itertools.chain([body], pieces))
    return Grid(source, "text", title, headings, delimited.blocks_of(rows, " ", len(headings)), " ")


def _heading(channel: dict[str, str]) -> str:
    """The channel's name and unit. Divers and older Leveloggers give the unit only after another figure."""
    figure = channel.get("reference") or channel.get("referencelevel") or channel.get("range", "")
    unit = channel.get("unit") or re.sub(r"^[-+\d.,\s]*", "", figure)
    return channel.get("identification", "") + f" ({unit})" * bool(unit)


def collect(element: Element, parent: Element, points: dict[Element, Points]) -> bool:
    """Takes a finished element of an `.xle` file if it is a reading."""
    if element.tag != "Log" or parent.tag != "Data":
        return False
    if parent not in points:
        points[parent] = Points(1 + len(_XLE_CHANNELS))
    date, clock, milliseconds = (element.findtext(part, "").strip() for part in ("Date", "Time", "ms"))
    time = f"{date} {clock}.{milliseconds:0>3}" if milliseconds.strip("0") else f"{date} {clock}"
    points[parent].add_row([time if clock else None, *(element.findtext(f"ch{n}") for n in _XLE_CHANNELS)])
    return True


def xle_table(root: Element, points: dict[Element, Points]) -> DocumentTable | None:
    """The table of an `.xle` file, or None for any other document."""
    if root.tag != "Body_xle" or (data := root.find("Data")) is None:
        return None
    channels = (root.iterfind(f"Ch{number}_data_header/*") for number in _XLE_CHANNELS)
    headings = [_heading({key(it.tag): (it.text or "").strip() for it in parts}) for parts in channels]
    facts = {"format": XLE, "location": root.findtext("Instrument_info_data_header/Location", "").strip()}
    return DocumentTable(facts, ["time", *tidy(headings)], points.get(data, Points()))
