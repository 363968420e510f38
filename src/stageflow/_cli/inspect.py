"""`stageflow inspect`."""

import datetime as dt
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stageflow._cli import reading
from stageflow._cli.console import print_json, print_table, warn
from stageflow._cli.options import AsJson

if TYPE_CHECKING:
    from stageflow._api.inspect import Inspection

_KINDS = {
    "stage": "a stage record",
    "rating": "a rating table",
    "gaugings": "the points of gaugings",
    "pairs": "stage-discharge pairs",
}
_COLUMNS_LISTED = 40  # past that, those that are not used are only counted


@reading.options
def inspect(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A stage file, rating table, gauging sheet or table of pairs."),
    ],
    kind: Annotated[
        str | None, typer.Option(metavar="stage|rating|gaugings|pairs", help="Read it as this kind of file.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="ID", help="The station to take from a file of several.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what would be read from any input file, and why."""
    from stageflow._api.inspect import inspect as examine

    options: dict[str, Any] = {"kind": kind, "station": station, **reading.given(context)}
    found = examine(file, **options)
    if as_json:
        print_json(found.to_dict())
    else:
        for name, value in _summary(found).items():
            if value:
                print(f"{name:<12}{_printable(value)}")
        _print_columns(found)
        print("First rows, in SI units and UTC:" if found.columns else "\nFirst rows, in SI units and UTC:")
        rows = [list(map(_cell, row.values())) for row in found.to_dict()["first_rows"]]
        print_table(found.first_rows.columns, rows)
    for line in found.warnings:
        warn(line)


def _summary(found: "Inspection") -> dict[str, str | None]:
    from stageflow._problems import first_few
    from stageflow._time import iso

    also = " or ".join(f"--kind {kind}" for kind in found.other_kinds)
    if found.zone_from == "cells" and not found.zone:
        zone = "stated on each row"
    else:
        zone = f"{found.zone} ({_origin(found.zone_from)})" if found.zone else "not stated"
    return {
        "File": found.file,
        "Holds": _KINDS[found.kind] + f" (it can also be read with {also})" * bool(also),
        "Format": found.format,
        "Headings": f"row {found.heading_row}" if found.heading_row else "no row of headings",
        "Also read": first_few(
            [re.sub(r".*, (?=sheet |series )", "", name) for name in found.other_tables], 10
        ),
        "Stations": first_few(found.stations, 10),
        "Time zone": zone if found.kind == "stage" or found.zone_from else None,
        "Rows": f"{found.rows:,}",
        "Span": f"{iso(found.start)} to {iso(found.end)}" if found.start and found.end else None,
        "Usual step": _duration(found.step) if found.step else None,
    }


def _print_columns(found: "Inspection") -> None:
    shown = [column for column in found.columns if column.role or len(found.columns) <= _COLUMNS_LISTED]
    rows = [
        [
            str(column.number),
            _cell(column.heading),
            f"{column.role} ({_origin(column.role_from)})" if column.role else "not used",
            f"{column.unit} ({_origin(column.unit_from)})" if column.unit else "",
        ]
        for column in shown
    ]
    if unused := len(found.columns) - len(shown):
        rows.append(["", f"{unused:,} more", "not used", ""])
    if rows:
        print_table(["Column", "Heading", "Role", "Unit"], rows)


def _origin(origin: str | None) -> str:
    return origin or "assumed" if origin in (None, "assumed", "inferred") else f"from the {origin}"


def _duration(step: dt.timedelta) -> str:
    seconds = step.total_seconds()
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:.3g} d"
    size, unit = next(
        (it for it in ((86_400, "d"), (3600, "h"), (60, "min")) if seconds % it[0] == 0), (1, "s")
    )
    return f"{seconds / size:g} {unit}"


def _cell(value: object) -> str:
    return (
        "" if value is None else f"{value:.7g}" if isinstance(value, float) else _printable(str(value)[:60])
    )


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
