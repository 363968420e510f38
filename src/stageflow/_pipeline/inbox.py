"""The inbox: stage files that a run merges into the archive before it computes."""

import contextlib
import json

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._pipeline.digests import digest
from stageflow._pipeline.summary import RunSummary
from stageflow._register.pipeline import Pipeline
from stageflow._register.reading import Reading
from stageflow._store.results import STATE


def _mark(file: Location, options: object) -> str:
    try:
        return digest(file.stamp(), options)
    except OSError:
        return ""


def take_inbox(pipeline: Pipeline, summary: RunSummary) -> None:
    """Each delivery is taken once, so a file that lingers cannot undo a later revision."""
    inbox = pipeline.inbox
    if inbox is None:
        return
    reading = Reading(**{key: getattr(inbox, key) for key in Reading.model_fields})
    memory, taken = pipeline.archive / STATE / f"inbox-{digest(str(pipeline.source))[:16]}.json", {}
    with contextlib.suppress(OSError, ValueError):
        taken = json.loads(memory.read_bytes())
    marks = {file: _mark(file, (reading, inbox.station)) for file in pipeline.matches(inbox.files)}
    waiting = [file for file, mark in marks.items() if taken.get(str(file)) != mark]
    summary.inbox = {"files": len(waiting), "added": 0, "revised": 0, "unchanged": 0}
    if waiting and summary.dry_run:
        summary.warnings.append(
            f"a dry run leaves out what the {len(waiting)} files in the inbox would change"
        )
    elif waiting:
        from stageflow._pipeline.ingest import ingest_files

        try:
            ingested = ingest_files(waiting, pipeline.archive, reading, inbox.station, inbox.also_called)
        except ConfigError as problem:  # what the archive already holds can still be computed
            summary.failed += [
                {"station": None, "file": str(file), "reason": str(problem)} for file in waiting
            ]
            return
        summary.inbox |= {key: getattr(ingested, key) for key in ("added", "revised", "unchanged")}
        summary.failed += [{"station": None, **failure} for failure in ingested.failed]
        summary.warnings += ingested.warnings
        failed = {str(failure["file"]) for failure in ingested.failed}
        if len(failed) < len(waiting):
            with contextlib.suppress(OSError):  # at worst the files are taken again
                memory.write_bytes(
                    json.dumps({str(f): m for f, m in marks.items() if str(f) not in failed}).encode()
                )
