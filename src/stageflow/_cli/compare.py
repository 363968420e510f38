from typing import TYPE_CHECKING, Annotated, Any

import typer

from stageflow._cli import console
from stageflow._cli.options import (
    AsJson,
    Catchment,
    PipelineFile,
    Processes,
    Scheduler,
    SomeStations,
    Workers,
)

if TYPE_CHECKING:
    from stageflow._compare.outcome import Changes, Comparison


def compare(
    pipeline: PipelineFile,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="OLD_RESULTS",
            help="Show what changed since these earlier results, in place of comparing methods.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="The folder of results, in place of the pipeline's output."),
    ] = None,
    station: SomeStations = None,
    catchment: Catchment = None,
    workers: Workers = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Compare even what has not changed.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compare methods on the same records, and against gaugings."""
    from stageflow._api import compare as api
    from stageflow._register.pipeline import load_pipeline

    outcome: Comparison | Changes
    narrowed = bool(station) or catchment is not None
    with console.progress_bar("Stations") as progress:
        shared: dict[str, Any] = {
            "workers": workers,
            "processes": processes,
            "scheduler": scheduler,
            "progress": progress,
        }
        if against is None:
            outcome = api.compare(
                pipeline, output=output, station=station or None, catchment=catchment, force=force, **shared
            )
        else:
            loaded = load_pipeline(pipeline, output)
            names = list(loaded.select(station or None, catchment)) if narrowed else None
            outcome = api.compare_results(against, str(loaded.output), station=names, save=True, **shared)
    content = outcome.to_dict()
    if as_json:
        console.print_json(content)
    elif against is None:
        _print_methods(content, narrowed)
    else:
        _print_changes(content)
    for warning in outcome.warnings:
        console.warn(warning)
    for failure in outcome.failed:
        console.error((f"station {failure['station']!r}: " if failure["station"] else "") + failure["reason"])
    raise typer.Exit(1 if outcome.failed else 0)


def _print(table: str, rows: list[dict[str, Any]]) -> None:
    from stageflow._compare.display import show

    if rows:
        shown = show(table, rows)
        console.print_paragraph(f"{shown.title}. {shown.note}")
        console.print_table_on_page(shown.headings, shown.rows, shown.text_columns)
        for remark in shown.remarks:
            console.print_paragraph(remark)
        print()


def _print_methods(content: dict[str, Any], narrowed: bool) -> None:
    for table in ("alternatives", "bands", "methods", "scores", "review"):
        _print(table, content[table])
    for table in () if narrowed else ("gauging_methods", "estimators"):
        _print(table, content[table])
    print(f"The tables are in {content['folder']}")


def _print_changes(content: dict[str, Any]) -> None:
    from stageflow._compare.display import has_changed

    years = content["changes"]
    changed = [year for year in years if has_changed(year)]
    _print("changes", changed)
    print(
        f"{len(changed):,} of {len(years):,} station-years changed from {content['old']} to {content['new']}"
    )
    print(f"The table is in {content['new']}/compare")
