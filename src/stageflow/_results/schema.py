"""The columns of the result tables. The writer, `export` and the manual all follow this one list."""

from typing import Literal, NamedTuple

# Each kind of file records the latest format that changed its layout.
FORMAT = 2  # of result files
STATE_FORMAT = 3  # of statuses, manifests and the ledger of approvals


class Column(NamedTuple):
    name: str
    kind: Literal["text", "time", "date", "float64", "float32", "uint32", "boolean"]
    unit: str
    meaning: str
    since: int = 1  # the format that added the column; in an older file it reads as null


STATION = Column("station", "text", "", "the station's id")
_DATE = Column("date", "date", "", "the date on which the water day starts")
UNCERTAINTY = Column("uncertainty", "float32", "%", "relative, expanded (95 %, k = 2)")
_TOTALS = (
    Column("mean", "float64", "m3/s", "over the covered time; null under `min_coverage`"),
    Column("min", "float64", "m3/s", "the lowest record"),
    Column("max", "float64", "m3/s", "the highest record"),
    Column("volume", "float64", "m3", "what passed in the covered time; null where the mean is"),
    UNCERTAINTY,
    Column("coverage", "float64", "", "the share of the time that was integrated, 0 to 1"),
    Column("flags", "uint32", "", "the union of the records' flags"),
)
_ESTIMATED = Column(
    "estimated", "float64", "", "the share of the covered time that was bridged or estimated", 2
)
_OF_LONGER = (
    STATION,
    Column("start", "date", "", "the first day of the month or water year"),
    *_TOTALS,
    Column("max_time", "time", "", "when the highest record first came, in UTC"),
    Column("runoff_mm", "float64", "mm", "the volume over `area_km2`"),
    _ESTIMATED,
)

TABLES: dict[str, tuple[Column, ...]] = {
    "flow": (
        STATION,
        Column("time", "time", "", "UTC, to the microsecond"),
        Column("stage", "float64", "m", "after corrections, before any shift"),
        Column("discharge", "float64", "m3/s", "null where a flag says why"),
        UNCERTAINTY,
        Column("flags", "uint32", "", "the sum of the flags' bits"),
        Column("quality", "text", "", "the source's own code"),
    ),
    "daily": (STATION, _DATE, *_TOTALS, _ESTIMATED),
    "monthly": _OF_LONGER,
    "annual": _OF_LONGER,
    "balance": (
        STATION,
        _DATE,
        Column("inflow", "float64", "m3/s", "the sum of the means of the stations directly upstream"),
        Column("outflow", "float64", "m3/s", "this station's mean"),
        Column("gain", "float64", "m3/s", "outflow less inflow"),
        Column("gain_uncertainty", "float64", "m3/s", "expanded (95 %, k = 2)"),
    ),
}
