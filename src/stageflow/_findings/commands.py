"""What `review`, `accept` and `dismiss` do with a pipeline's findings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import polars as pl

from stageflow._errors import ConfigError, DataError
from stageflow._findings import settling
from stageflow._findings.finding import Finding, FindingKind, Proposal
from stageflow._findings.pipeline_review import PipelineReview, contents_to_review
from stageflow._findings.review_job import REVIEW_FOLDER
from stageflow._findings.settling import Decisions, Verdict
from stageflow._model import as_moment
from stageflow._register.amendments import amendments_file, read_decisions, station_prefix
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._storage.location import Location
from stageflow._storage.locks import writing
from stageflow._time import micros
from stageflow._workers.executors import executor

_TIME = pl.Datetime("us", "UTC")
_COLUMNS = {
    "id": pl.String(),
    "station": pl.String(),
    "kind": pl.String(),
    "from": _TIME,
    "until": _TIME,
    "size": pl.Float64(),
    "message": pl.String(),
    "proposal": pl.String(),
}
_TURN = 120.0  # seconds for which a command waits for another to end


def open_findings(
    pipeline: Pipeline, selected: Register, workers: int | None = None
) -> tuple[list[Finding], list[str]]:
    """The findings, station by station, and warnings of what could not be taken into account.

    Findings that belong to no station are only warnings if some stations were chosen.
    """
    with (
        executor(workers) as pool,
        pool.sized_to_tasks(["stageflow._findings.review_job", "numba"]) as pool_for,
    ):
        review = PipelineReview(pipeline, contents_to_review(pipeline, pool))
        found = list(chain(*review.of_stations(selected, pool_for(len(selected))).values()))
    if selected is pipeline.stations:
        return review.of_the_pipeline() + found, review.warnings()
    return found, [one.message for one in review.of_the_pipeline()] + review.warnings()


def count_open(findings: Sequence[Finding], approvals: Sequence[dict[str, Any]]) -> None:
    """Add to each approval how many of the `findings`, which were open before it, begin in its period."""
    starts = defaultdict(list)
    for finding in findings:
        if finding.start is not None and finding.kind is not FindingKind.CONFLICT:
            starts[finding.station].append(finding.start)
    for approval in approvals:
        until = micros(as_moment(approval["until"]))
        approval["open_findings"] = sum(start < until for start in starts[approval["station"]])


def findings_table(findings: Sequence[Finding]) -> pl.DataFrame:
    rows = [
        (one.id, one.station, str(one.kind), one.start, one.until, one.size, one.message, one.proposal_text)
        for one in findings
    ]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def only_new(output: Location, findings: Sequence[Finding]) -> list[Finding]:
    """The findings that no earlier call has returned. Their ids are kept with the results."""
    folder = output / REVIEW_FOLDER
    with writing(folder, wait=_TURN):
        try:
            try:
                shown = (folder / "shown.txt").read_bytes().split()
            except FileNotFoundError:
                shown = []
            known = set(shown)
            if new := [finding for finding in findings if finding.id.encode() not in known]:
                lines = [*shown, *(finding.id.encode() for finding in new), b""]
                (folder / "shown.txt").write_bytes(b"\n".join(lines))
        except OSError as problem:
            raise ConfigError(
                f"{folder}: cannot record which findings were shown ({problem}); mend the access"
            ) from None
    return new


def settle(
    load: Callable[[], Pipeline], ids: Sequence[str], verdict: Verdict, by: str, reason: str | None
) -> Decisions:
    """Record the same verdict on all of the findings, or on none.

    The pipeline is loaded again once no other command can amend its register.
    """
    file = amendments_file(load().register)
    with writing(file.parent, wait=_TURN), executor() as pool:
        pipeline = load()
        earlier = {decision.finding: decision for _, decision in read_decisions(pipeline.register)}
        for name in ids:
            if name in earlier and earlier[name].verdict != verdict:
                raise ConfigError(
                    f"finding {name} was {earlier[name].verdict} by {earlier[name].by}. To undo that, delete "
                    f"its tables from {file}. Nothing was changed"
                )
        skipped = [{"id": name, "by": earlier[name].by} for name in ids if name in earlier]
        if not (wanted := [name for name in ids if name not in earlier]):
            return Decisions(str(file), [], skipped)
        prefixes = {name[: len(station_prefix(None))] for name in wanted}
        stations = {name: one for name, one in pipeline.stations.items() if station_prefix(name) in prefixes}
        review = PipelineReview(pipeline, contents_to_review(pipeline, pool))
        listed = chain(review.of_the_pipeline(), *review.of_stations(stations, pool).values())
        findings = [finding for finding in listed if finding.id in wanted]
        if unknown := [name for name in wanted if name not in {finding.id for finding in findings}]:
            raise ConfigError(
                f"there is no open finding {unknown[0]!r}. It may have been mended, approved or changed; "
                f"`stageflow review {pipeline.source}` lists those that are open. Nothing was changed"
            )
        proposals: list[Proposal] = [{} for _ in findings]
        if verdict == "accepted":
            proposals = settling.signed_proposals(findings, by, reason)
            amended = settling.amended_register(pipeline.stations, findings, proposals)
            with review.files_of(pipeline.stations).opened() as records:
                settling.refuse_broken_estimates(pipeline.stations, amended, records.readings)
        texts = [
            settling.amendment_text(
                one, pipeline.stations.get(one.station or ""), verdict, by, reason, proposal
            )
            for one, proposal in zip(findings, proposals, strict=True)
        ]
        try:
            settling.append_amendments(file, texts)
        except OSError as problem:
            raise DataError(
                f"{file}: cannot be written ({problem}); mend that, and give the same command again"
            ) from None
    recorded = [
        {"id": one.id, "station": one.station, "kind": str(one.kind), "message": one.message}
        for one in findings
    ]
    return Decisions(str(file), recorded, skipped)
