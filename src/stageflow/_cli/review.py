import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stageflow._cli import console
from stageflow._cli.approve import By
from stageflow._cli.options import AsJson, Catchment, OtherOutput, PipelineFile, SomeStations, Workers
from stageflow._time import iso

if TYPE_CHECKING:
    from stageflow._findings.settling import Decisions

Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="The ids of findings, as review lists them.")]


def review(
    pipeline: PipelineFile,
    station: SomeStations = None,
    catchment: Catchment = None,
    new: Annotated[
        bool,
        typer.Option(
            "--new", help="Only the findings that no earlier --new has shown. Exits with 1 if there are any."
        ),
    ] = False,
    output: OtherOutput = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """List what is wrong with the records that are not yet approved, and what would mend it."""
    from stageflow._findings.commands import findings_table, only_new, open_findings
    from stageflow._register.pipeline import load_pipeline

    loaded = load_pipeline(pipeline, output)
    findings, warnings = open_findings(loaded, loaded.select(station or None, catchment), workers)
    table = findings_table(only_new(loaded.output, findings) if new else findings)
    rows = [row | {end: row[end] and iso(row[end]) for end in ("from", "until")} for row in table.to_dicts()]
    if new and not rows:
        return
    for warning in warnings:
        console.warn(warning)
    if as_json:
        console.print_json({"findings": rows, "warnings": warnings})
    else:
        print("\n".join(_lines(rows, "new" if new else "open")))
    if new:
        raise typer.Exit(1)


def _lines(rows: list[dict[str, Any]], state: str) -> Iterator[str]:
    for earlier, row in zip([None, *rows], rows, strict=False):
        if earlier is None or earlier["station"] != row["station"]:
            yield "the pipeline" if row["station"] is None else f"station {row['station']!r}"
        span = " ".join(f"{end} {row[end]}" for end in ("from", "until") if row[end])
        yield f"  {row['id']}  {row['kind']:<8} {span}".rstrip()
        yield f"    {row['message']}"
        for table, keys in re.findall(r"(?m)^\[\[.*\.(\w+)\]\]\n((?:\w.*\n)+)", row["proposal"] or ""):
            shown = [key for key in keys.splitlines() if not key.startswith("reason =")]
            yield f"    Proposed {table}: {', '.join(shown)}"
        yield ""
    if not rows:
        yield "There are no open findings."
        return
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in Counter(row["kind"] for row in rows).items())
    yield f"{len(rows):,} {state} {'finding' if len(rows) == 1 else 'findings'}: {kinds}."
    yield "Settle each by its id, with `stageflow accept` or `stageflow dismiss`."


def accept(
    pipeline: PipelineFile,
    ids: Ids,
    by: By,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The reason to record, in place of the proposal's own.")
    ] = None,
    output: OtherOutput = None,
    as_json: AsJson = False,
) -> None:
    """Add the proposals of findings to the register's amendments."""
    from stageflow._api.review import accept as amend

    decisions = amend(pipeline, ids, by=by, reason=reason, output=output)
    _show(decisions, "accepted", as_json)
    if decisions.recorded and not as_json:
        print("Run the pipeline to bring the results up to date.")


def dismiss(
    pipeline: PipelineFile,
    ids: Ids,
    by: By,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why the finding needs no action.")],
    output: OtherOutput = None,
    as_json: AsJson = False,
) -> None:
    """Record that the readings of findings are real, or that the matter is known."""
    from stageflow._api.review import dismiss as set_aside

    _show(set_aside(pipeline, ids, by=by, reason=reason, output=output), "dismissed", as_json)


def _show(decisions: "Decisions", verdict: str, as_json: bool) -> None:
    if as_json:
        console.print_json(decisions.to_dict())
        return
    for one in decisions.recorded:
        where = "" if one["station"] is None else f" at station {one['station']!r}"
        print(f"{one['id']}: {verdict} the {one['kind']} finding{where}")
    for one in decisions.skipped:
        print(f"{one['id']}: was already {verdict} by {one['by']}")
    if decisions.recorded:
        print(f"Recorded in {decisions.file}")
