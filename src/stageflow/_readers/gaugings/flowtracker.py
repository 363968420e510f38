"""SonTek FlowTracker `.dis`: named values, then a table of points under a row of units."""

import datetime as dt
import itertools
import re
import statistics
from collections.abc import Iterator
from typing import IO

from stageflow._readers.gaugings import instrument
from stageflow._readers.gaugings.instrument import Part, Row, number, required

_TABLE = re.compile(r"^ *St\s+Clock\s+Loc\s.*$", re.MULTILINE)


def recognises(start: str) -> bool:
    return "File_Name" in start and "Start_Date_and_Time" in start


def read(file: IO[bytes], source: str, timezone: str | None) -> Part:
    content = instrument.whole_text(file, source).replace("\u00a0", " ").replace("\u2212", "-")
    with instrument.damage(source, "FlowTracker"):
        if not (table := _TABLE.search(content)):
            raise ValueError("it has no table of stations")
        head = content[: table.start()]
        # Keep the first value of each name, since `#_Stations` comes again among the uncertainties.
        named = dict(reversed(re.findall(r"^ *(\S+)[ \t]*(.*?)[ \t]*$", head, re.MULTILINE)))
        points = list(_table(content[table.start() :], head.count("\n") + 1))
        if (count := len({point["St"] for point in points})) != int(named["#_Stations"]):
            raise ValueError(f"it lists {count} of its {named['#_Stations']} stations")
        return instrument.as_points(
            list(_rows(points)),
            source,
            "FlowTracker",
            station=named.get("Site_Name"),
            time=dt.datetime.strptime(re.sub("[-.]", "/", named["Start_Date_and_Time"]), "%Y/%m/%d %H:%M:%S"),
            timezone=timezone,
            stage=_stage(head),
            reported=instrument.quantity(named["Total_Discharge"], "discharge"),
        )


def _table(text: str, first_line: int) -> Iterator[Row]:
    """Each line's numbers by their headings, in SI."""
    lines = [(row, line.split()) for row, line in enumerate(text.split("\n"), first_line) if line.strip()]
    (_, names), (_, units), *body = lines
    if len(names) != len(units):
        raise ValueError(f"its table has {len(names)} headings and {len(units)} units")
    stated = dict(zip(names, units, strict=True))
    scales = {name: instrument.size_of(stated[name], "length") for name in ("Loc", "Depth", "IceD")}
    scales |= {name: instrument.size_of(stated[name], "velocity") for name in ("Vel", "MeanV")}
    scales |= dict.fromkeys(("St", "%Dep", "Npts", "CorrFact"), 1.0)
    for row, cells in body:
        if len(cells) != len(names):
            raise ValueError(f"line {row} has {len(cells)} of {len(names)} values")
        values = dict(zip(names, cells, strict=True))
        yield {"row": row} | {name: required(values[name], name) * scale for name, scale in scales.items()}


def _rows(points: list[Row]) -> Iterator[Row]:
    ends = min(point["Loc"] for point in points), max(point["Loc"] for point in points)
    for _, group in itertools.groupby(points, key=lambda point: point["St"]):
        station = list(group)
        factor = max((point["CorrFact"] for point in station), key=abs)
        for point in station:
            row = {
                "row": point["row"],
                "distance": point["Loc"],
                "depth": point["Depth"],
                "ice": point["IceD"],
            }
            if point["Npts"]:  # one sample a second
                measured = {"point": point["%Dep"], "velocity": point["Vel"], "exposure": point["Npts"]}
                yield row | measured | {"factor": factor}
            elif point["Loc"] in ends:
                yield row | {"edge_factor": factor}
            else:  # the shore of an island, or a velocity that the operator typed in
                yield row | {"velocity": point["MeanV"]}


def _stage(head: str) -> float | None:
    """The mean of the gauge heights in the supplemental data."""
    unit = re.search(r"Gauge_Height\((\w+)\)", head)
    heights = re.findall(r"^ *\d+ +\S+ +\d+:\d+:\d+ +\S+ +(-?[\d.,]+)", head, re.MULTILINE)
    if not unit or not heights:
        return None
    return statistics.fmean(number(height) or 0.0 for height in heights) * instrument.size_of(
        unit[1], "length"
    )
