"""CSV from AQUARIUS: the export of one series under `#` lines, and the web portal's export of several."""

import re
from dataclasses import replace

from stageflow._readers.stage.facts import Facts, Header
from stageflow._readers.stage.headings import describe

_NAME = "AQUARIUS CSV"


def facts(header: Header) -> Facts | None:
    if "iso8601utc" in header.names or "timeseriesidentifier" in header.pairs:
        return _of_series(header)
    openings = (
        at for at, row in enumerate(header.title) if re.match(r"(?i)#\s*(?:bulk|data ?set) export", row[0])
    )
    opening = next(openings, None)
    return None if opening is None else _of_portal(header.title[opening:], header.headings)


def _of_series(header: Header) -> Facts:
    """A series is named `parameter.label@location`. Its times are given twice, and those in UTC are used."""
    parameter, location = _identified(header.pairs.get("timeseriesidentifier", ""))
    meanings = {}
    if "iso8601utc" in header.names:
        meanings = {at: "" for at, name in enumerate(header.names) if name.startswith("timestamp")}
        meanings[header.names.index("iso8601utc")] = "time (UTC)"
    stated = header.facts
    return replace(
        stated, format=_NAME, station=location, parameter=stated.parameter or parameter, meanings=meanings
    )


def _identified(identifier: str) -> tuple[str | None, str | None]:
    series, _, location = identifier.partition("@")
    return (series.partition(".")[0].strip(), location.strip()) if location.strip() else (None, None)


def _of_portal(title: list[list[str]], headings: list[str]) -> Facts:
    """The portal's export. Above each column of values stand its location's id and name, and then its
    series.

    The headings of the quality codes are in the row of the series. An export of one data set names its
    series on line 1.
    """
    above = [row for row in title[-3:] if not row[0].startswith("#")]
    above = [[""] * (bool(row[0]) and len(row) == 1) + row for row in above]
    ids, series = (dict(enumerate(row)) for row in (above[0], above[-1])) if above else ({}, {})
    parameter, location = _identified(title[0][0].partition(" - ")[2].split(" - ")[0])
    meanings, stations = {}, {}
    for at, heading in enumerate(headings):
        if not heading:
            meanings[at] = series.get(at, "")
        elif describe(heading).role == "value" and series.get(at):
            meanings[at] = series[at].partition(".")[0] + heading[len(heading.partition(" ")[0]) :]
        if len(above) > 1 and ids.get(at):
            stations[at] = ids[at]
    return Facts(
        _NAME,
        station=location,
        parameter=parameter,
        meanings=meanings,
        stations=stations,
        footnotes=True,
        width=len(series),
    )
