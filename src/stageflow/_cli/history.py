import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from stageflow._cli import console
from stageflow._cli.options import AsJson, PipelineFile, SomeStations
from stageflow._time import iso


def history(
    pipeline: PipelineFile,
    station: SomeStations = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="List instead, as CSV, each reading that ingest has replaced.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List edits, corrections, revised readings, decisions and approvals, with who and why."""
    from stageflow._api.history import history as listed
    from stageflow._export.csv import write_csv

    table = listed(pipeline, station=station or None, readings=readings)
    if readings and not as_json:
        write_csv(table)
        return
    rows = [
        {key: iso(value) if isinstance(value, dt.datetime) else value for key, value in row.items()}
        for row in table.iter_rows(named=True)
    ]
    if as_json:
        console.print_json({"readings" if readings else "history": rows})
    else:
        print("\n".join(_lines(rows)))


def _lines(rows: list[dict[str, Any]]) -> Iterator[str]:
    for earlier, row in zip([None, *rows], rows, strict=False):
        if earlier is None or earlier["station"] != row["station"]:
            yield "the pipeline" if row["station"] is None else f"station {row['station']!r}"
        span = " ".join(f"{key} {row[key]}" for key in ("from", "until") if row[key]) or "for all time"
        yield f"  {row['kind']:<10} {span}: {row['detail']}"
        signed = " ".join(f"{word} {row[key]}" for word, key in (("by", "by"), ("on", "made")) if row[key])
        if signature := ": ".join(filter(None, [signed, row["reason"]])):
            yield f"  {'':<11}{signature}"
