"""JBS AquaCalc 5000 and Pro: named values, then a row for each count of a current meter."""

import datetime as dt
import math
import re
from collections.abc import Iterator, Sequence

from stageflow._errors import DataError
from stageflow._readers.gaugings import instrument
from stageflow._readers.gaugings.instrument import Part, Row, number, required
from stageflow._register.reading import Reading
from stageflow._tables.unit_names import key
from stageflow._tables.whole_table import Table
from stageflow._units import FOOT

# What each model calls the columns that both have.
_ROLES = ("number", "distance", "depth", "ice", "turns", "seconds", "cosine", "factor", "noted", "point")
_5000 = ("ob", "dist", "depth", "ice", "revs", "time", "cosvf", "coef", "vel", "loc")
_PRO = ("vert", "dist", "tdpth", "idrft", "revs", "time", "hcvf", "meth", "mvel", "obs")
_SYSTEMS = {"sae": FOOT, "metric": 1.0, "si": 1.0}
_WALL, _EDGES = "w", ("e", "w")  # the codes of a wall, and of a wall or the water's edge


def is_heading(cells: Sequence[str]) -> bool:
    names = {key(cell[:20]) for cell in cells}
    return names.issuperset(_5000) or names.issuperset(_PRO)


def read(table: Table, reading: Reading) -> Part:
    pro = "tdpth" in map(key, table.headings)
    kind = "AquaCalc Pro" if pro else "AquaCalc 5000"
    with instrument.damage(table.source, kind):
        named = instrument.named_values(table)

        def value(of_pro: str, of_5000: str) -> str:
            return named[of_pro if pro else of_5000]

        if (metres := _SYSTEMS.get(system := key(value("measure_standard", "meas_system")))) is None:
            raise ValueError(f"its system of units, {system!r}, is neither SAE nor metric")
        counts = _counts(table, _PRO if pro else _5000)
        stated = value("vertical_count", "total_stations")
        if (listed := len({count["number"] for count in counts})) != number(stated):
            raise ValueError(f"it lists {listed} of its {stated} stations")
        gauge = value("beg_gage_height", "gh_begin"), value("end_gage_height", "gh_end")
        stage = instrument.mean([height for height in map(number, gauge) if height])  # 0 if not entered
        return instrument.as_points(
            list(_rows(counts, _equations(named), metres, 0.005 if pro else 0.0005, table.source)),
            table.source,
            kind,
            station=named.get("gage_id"),
            time=_time(value("beg_time", "date"), counts, reading),
            timezone=reading.timezone,
            stage=stage and stage * metres,
            reported=required(value("section_q", "total_discharge"), "the discharge") * metres**3,
        )


def _counts(table: Table, headings: Sequence[str]) -> list[Row]:
    """The rows, without the notes under them. A vertical's further points may leave its place blank."""
    places = {key(heading): at for at, heading in enumerate(table.headings)}
    places |= {role: places[heading] for role, heading in zip(_ROLES, headings, strict=True)}
    counts: list[Row] = []
    for row, *cells in zip(table.rows, *map(table.text, range(len(table.cells))), strict=True):
        if not any(cells[1:]):
            continue
        count: Row = {name: cells[at] for name, at in places.items()} | {"row": row}
        for name in ("number", "distance", "depth", "ice"):
            if count[name] is None and counts and cells[places["distance"]] is None:
                count[name] = counts[-1][name]
        if not any(cells[places["noted"] :]):
            raise ValueError(f"line {row} is cut short")
        counts.append(count)
    table.refuse(table.overflow())
    return counts


def _equations(named: dict[str, str]) -> list[tuple[float | None, float | None]]:
    pairs = (
        (("s1", "o1"), ("s2", "o2"), ("s3", "o3"))
        if "meter_const_s1" in named
        else (("c1", "c2"), ("c3", "c4"))
    )
    return [(number(named.get(f"meter_const_{a}")), number(named.get(f"meter_const_{b}"))) for a, b in pairs]


def _time(text: str, counts: list[Row], reading: Reading) -> dt.datetime:
    date, _, clock = text.partition(" ")
    return instrument.month_first(date, clock or counts[0].get("clock") or "0:00", reading.date_order)


def _rows(
    counts: list[Row],
    equations: list[tuple[float | None, float | None]],
    metres: float,
    rounding: float,
    source: str,
) -> Iterator[Row]:
    for channel, count in _in_channels(counts, source):
        place, code = f"line {count['row']}", _code(count)
        depth = required(count["depth"], f"the depth on {place}")
        vertical: Row = {
            "row": count["row"],
            "channel": str(channel),
            "distance": required(count["distance"], f"the distance on {place}") * metres,
            "depth": depth * metres,
            "ice": min(number(count["ice"]) or 0.0, depth) * metres,
        }
        noted, seconds = number(count["noted"]), number(count["seconds"])
        if code == _WALL:
            yield vertical | _at_wall(count, metres)
            continue
        if noted is None or code in _EDGES:  # the mean in the vertical, as the operator estimated it
            yield vertical | {"velocity": (number(count.get("vvel")) or 0.0) * metres}
            continue
        if not (tenths := re.fullmatch(r"[a-z]?([24568])|s", code)):
            raise DataError(
                f"{source}, {place}: the AquaCalc's code {count['point']!r} for the point observed is not "
                "known. Save the points as a gauging table."
            )
        velocity = instrument.counted(noted, number(count["turns"]), seconds, equations, rounding)
        yield vertical | {
            "point": int(tenths[1] or 0) / 10,
            "velocity": velocity * _coefficient(count) * metres,
            "factor": number(count["factor"]),
            "exposure": seconds or None,
        }


def _code(count: Row) -> str:
    return key(count["point"] or "")


def _in_channels(counts: list[Row], source: str) -> Iterator[tuple[int, Row]]:
    """Each row with the number of its channel. No water flows between two edges, as across a pier."""
    walls = [False, *(_code(count) == _WALL for count in counts), False]
    edges = [True, *(_code(count) in _EDGES for count in counts), True]
    # The 5000 has no code for a bank, so a bank beside a wall is known by its depth.
    dry = [True, *(not number(count["depth"]) for count in counts), True]
    # For each place between two rows, and for the two ends of the section, whether it has no water.
    closed = [
        at in (0, len(counts))
        or (edges[at] and edges[at + 1])
        or (walls[at] and dry[at + 1])
        or (dry[at] and walls[at + 1])
        for at in range(len(counts) + 1)
    ]
    channel = 0
    for count, before, after in zip(counts, closed, closed[1:], strict=False):
        if _code(count) == _WALL and not (before or after):
            raise DataError(
                f"{source}, line {count['row']}: this wall has water on both sides. Give the pier a row "
                "for each of its two walls."
            )
        if not (before and after):
            channel += before
            yield channel, count


def _at_wall(count: Row, metres: float) -> Row:
    """A wall has its wet neighbour's velocity times its own factor. The Pro has worked that out already."""
    if velocity := number(count.get("vvel")):
        return {"velocity": velocity * metres, "edge_factor": 1.0}
    return {"edge_factor": number(count["cosine"]) or 0.0}


def _coefficient(count: Row) -> float:
    """The one column holds the cosine of a horizontal angle, or any other factor on the velocity."""
    given = number(count["cosine"])
    return math.cos(math.radians(number(count.get("ha")) or 0.0)) if given in (None, 1.0) else given or 0.0
