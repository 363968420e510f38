"""OTT and Hach MF pro `.tsv`: named values, then a row for each station with a column for each point."""

import re
from collections.abc import Iterator

from stageflow._errors import DataError
from stageflow._readers.gaugings import instrument
from stageflow._readers.gaugings.instrument import Part, Row, number, required
from stageflow._register.reading import Reading
from stageflow._tables.unit_names import Heading, Quantity
from stageflow._tables.whole_table import Table, has_headings

is_heading = has_headings(["location"], ["method"], ["edge_factor"], ["average_velocity"])

_KIND = "MF pro"
_POINTS = {"surface": 0.0, "bed": 1.0} | {
    f"0_{digits}": float(f"0.{digits}") for digits in (2, 4, 5, 6, 62, 7, 8, 9)
}
# An unused point is written as zero, like still water, so the method must say which points were used.
_METHODS = {
    "1 point": ("0_6",),
    "2 point": ("0_2", "0_8"),
    "3 point": ("0_2", "0_6", "0_8"),
    "5 point": ("surface", "0_2", "0_6", "0_8", "bed"),
    "6 point": ("surface", "0_2", "0_4", "0_6", "0_8", "bed"),
}
_LENGTHS = ("location", "depth", "ice_thickness", "stage_reference")
_CLOCK_AND_DATE = re.compile(r"(\d+:\d+:\d+) +(\d+[./-]\d+[./-]\d+)")


def read(table: Table, reading: Reading) -> Part:
    with instrument.damage(table.source, _KIND):
        named = instrument.named_values(table)
        stations = _stations(table)
        if len(stations) != required(named["of_stations"], "the number of stations"):
            raise ValueError(f"it lists {len(stations)} of its {named['of_stations']} stations")
        period = re.search(r"(?i)parameter:? ([1-9]\d*) ?s", named.get("filter", ""))
        exposure = number(period[1]) if period else None
        stages = [station["stage_reference"] for station in stations if station.get("stage_reference")]
        when = _CLOCK_AND_DATE.search(" ".join(cell for row in table.title for cell in row))
        return instrument.as_points(
            [row | {"exposure": exposure} for it in stations for row in _rows(it)],
            table.source,
            _KIND,
            station=None,
            time=when and instrument.month_first(when[2], when[1], reading.date_order),
            timezone=reading.timezone,
            stage=instrument.mean(stages),
            reported=instrument.quantity(named["total_discharge"], "discharge"),
        )


def _stations(table: Table) -> list[Row]:
    """Each row's values by their names, in SI. A point has its velocity, and perhaps the sensor's depth."""
    table.refuse(table.overflow())
    columns: dict[str, list[object]] = {"row": table.rows.to_list()}
    for at, heading in enumerate(Heading.of(text.rstrip(": ")) for text in table.headings):
        name, unit = heading.name, heading.unit
        quantity: Quantity = (
            "length" if name in _LENGTHS or (unit and unit.quantity == "length") else "velocity"
        )
        if name in _LENGTHS or name in _POINTS:
            sensor = name in _POINTS and quantity == "length"
            size = instrument.size_of(heading.stated, quantity)
            columns[f"{name} depth" if sensor else name] = instrument.numbers(table, at, size)
        elif name in ("edge_factor", "correction_factor"):
            columns[name] = instrument.numbers(table, at)
        elif name in ("method", "average_velocity"):
            columns.setdefault(name, table.text(at).to_list())
    stations = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    for station in stations:
        if station["average_velocity"] is None:
            raise ValueError(f"row {station['row']} is cut short")
        if station.get("0_7") or station.get("0_7 depth"):
            raise DataError(
                f"{table.source}, row {station['row']}: the MF pro heads the two columns of the point 0.7 "
                "in the opposite order to all others, so its velocity is in doubt. "
                "Save the points as a gauging table."
            )
    return stations


def _rows(station: Row) -> Iterator[Row]:
    vertical = {"row": station["row"], "distance": station["location"], "depth": station["depth"]}
    if ice := station.get("ice_thickness"):
        vertical["ice"] = ice
    method = str(station["method"]).casefold()
    used = [name for name in _POINTS if station.get(name) or station.get(f"{name} depth")]
    if set(used) <= set(usual := _METHODS.get(method, ())):
        used = list(usual)
    if "edge" in method or station["edge_factor"] is not None:
        yield vertical | {"edge_factor": station["edge_factor"]}
    elif not used:
        yield vertical | {"velocity": 0.0}
    else:
        for name in used:
            point = {"point": _POINTS[name], "velocity": station[name]}
            yield vertical | point | {"factor": station.get("correction_factor")}
