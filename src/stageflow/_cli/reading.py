"""The options that say how to read a stage file, shared by `flow`, `ingest` and `inspect`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_SERIES, _SENSORS = "Several stations or series in a file", "Pressure loggers and distance sensors"


def _option(name: str, metavar: str, text: str, panel: str = "Where the file does not say") -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


Timezone = Annotated[
    str | None, _option("--timezone", "ZONE", "A name such as Europe/London, or an offset such as +00:00.")
]
Units = Annotated[str | None, _option("--units", "m|cm|mm|ft|in", "The unit of the levels.")]
DateOrder = Annotated[
    str | None, _option("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/03.")
]
Decimal = Annotated[
    str | None, _option("--decimal", "point|comma", "The decimal mark in a level such as 1,234.")
]
TimeColumn = Annotated[
    str | None,
    _option(
        "--time-column", "NAME", "The times: a heading or a number from 1, or several with commas between."
    ),
]
StageColumn = Annotated[
    str | None, _option("--stage-column", "NAME", "The stage: a heading, or a number from 1.")
]
TailwaterColumn = Annotated[
    str | None, _option("--tailwater-column", "NAME", "The tailwater: a heading, or a number from 1.")
]
CrestTappingColumn = Annotated[
    str | None, _option("--crest-tapping-column", "NAME", "The crest tapping: a heading, or a number from 1.")
]
SkipRows = Annotated[int | None, _option("--skip-rows", "N", "Pass over this many lines at the top.")]
TimeFormat = Annotated[
    str | None, _option("--time-format", "FORMAT", "How the times are written, as in '%Y %j %H%M'.")
]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "Read only this sheet of a workbook.")]
Missing = Annotated[
    list[str] | None,
    _option("--missing", "VALUE", "A number or word that means no reading. May be repeated."),
]


_OPTIONS = {
    "timezone": Timezone,
    "units": Units,
    "date_order": DateOrder,
    "decimal": Decimal,
    "time_column": TimeColumn,
    "stage_column": StageColumn,
    "tailwater_column": TailwaterColumn,
    "crest_tapping_column": CrestTappingColumn,
    "missing": Missing,
    "skip_rows": SkipRows,
    "time_format": TimeFormat,
    "sheet": Sheet,
    "station_column": Annotated[
        str | None, _option("--station-column", "NAME", "The column of station ids.", _SERIES)
    ],
    "wide": Annotated[
        bool | None,
        _option("--wide", "", "Each column beside the time is a station, named by its heading.", _SERIES),
    ],
    "where": Annotated[
        list[str] | None,
        _option("--where", "NAME=VALUE", "Read only the rows with this value. May be repeated.", _SERIES),
    ],
    "barometer": Annotated[
        list[str] | None,
        _option(
            "--barometer",
            "FILES",
            "Subtract the air pressure in this file, folder or quoted pattern. May be repeated.",
            _SENSORS,
        ),
    ],
    "barometer_column": Annotated[
        str | None,
        _option(
            "--barometer-column",
            "NAME",
            "The column of air pressure: in the --barometer files, or else in the same file.",
            _SENSORS,
        ),
    ],
    "barometer_units": Annotated[
        str | None,
        _option(
            "--barometer-units",
            "UNIT",
            "The unit of air pressure, such as hPa, if the file states none.",
            _SENSORS,
        ),
    ],
    "density": Annotated[
        float | None, _option("--density", "X", "The water's density, in kg/m3; by default 1000.", _SENSORS)
    ],
    "distance_from": Annotated[
        float | None,
        _option(
            "--distance-from",
            "X",
            "The column is the distance down to the water from a point whose stage is X metres.",
            _SENSORS,
        ),
    ],
    "offset": Annotated[
        float | None,
        _option("--offset", "X", "Metres to add, such as the stage of a pressure sensor.", _SENSORS),
    ],
}


def options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds all the reading options to a command, which gets their values from `given`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        command(**{name: value for name, value in arguments.items() if name not in _OPTIONS})

    own = inspect.signature(command).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = (inspect.Parameter(name, keyword, default=None, annotation=it) for name, it in _OPTIONS.items())
    vars(with_options)["__signature__"] = inspect.Signature([*own, *added])
    return with_options


def given(context: typer.Context) -> dict[str, Any]:
    """The reading options among a command's parameters."""
    return {name: context.params[name] for name in _OPTIONS if name in context.params}
