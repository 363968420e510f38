"""CSV from Austria's eHYD: a title of `name:;value` lines, then times and values with no headings."""

from dataclasses import replace

from stageflow._readers.stage.facts import Facts, Header


def facts(header: Header) -> Facts | None:
    if "exportzeitreihe" not in header.pairs:
        return None
    station, parameter = header.pairs.get("hzbnummer"), header.pairs["exportzeitreihe"]
    return replace(header.facts, format="eHYD CSV", station=station, parameter=parameter, usual_order="dmy")
