"""The USGS's RDB files of readings, whose headings are parameter codes."""

import re

from stageflow._readers.stage.facts import USGS_PARAMETERS, USGS_STATISTICS, Facts, Header
from stageflow._readers.stage.headings import describe
from stageflow._tables.dates import USGS_ZONES

_UNKNOWN = "signal"  # a heading that makes a parameter whose name is not known count as no level


def facts(header: Header) -> Facts | None:
    if "siteno" not in header.names or not {"agencycd", "tzcd"}.intersection(header.names):
        return None
    lines = (re.match(r"#\s+(\d+)\s+(\d{5})\s+(?:\d{5}\s+)?(.+)", ", ".join(row)) for row in header.title)
    listed = {(line[1], line[2]): line[3] for line in lines if line}
    meanings = {at: "" for at, name in enumerate(header.names) if name == "agencycd"}
    for at, heading in enumerate(header.headings):
        if code := re.fullmatch(r"(?i)(\d+)[_ ](\d{5})(?:[_ ](\d{5}))?([_ ]cd)?", heading):
            meaning = listed.get((code[1], code[2])) or USGS_PARAMETERS.get(code[2], "")
            meaning = meaning if describe(meaning).role else _UNKNOWN
            if statistic := USGS_STATISTICS.get(code[3]):
                meaning += f" ({statistic})"
            meanings[at] = "status" if code[4] else meaning
        elif heading.lower() == "gage_height_va":
            meanings[at] = USGS_PARAMETERS["00065"]
    return Facts("USGS RDB", meanings=meanings, zone_codes=USGS_ZONES, sparse=True)
