"""The inbox: stage files that a run merges into the archive before it computes."""

import contextlib
import json
import re

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._pipeline.digests import digest
from stageflow._pipeline.summary import RunSummary
from stageflow._register.pipeline import Pipeline
from stageflow._register.reading import Reading
from stageflow._store.results.folder import STATE


def _mark(file: Location, options: object, earlier: list[str]) -> list[str]:
    """Digests of the file's stamp and of its content, each with the options. Empty if it cannot be read."""
    try:
        stamp = digest(file.stamp(), options)
        return earlier if earlier[:1] == [stamp] else [stamp, digest(file.sha256(), options)]
    except OSError:
        return []


def absent_folders(pipeline: Pipeline) -> list[str]:
    """A warning for each pattern that can never match, where an empty inbox would pass for a quiet night."""
    patterns = pipeline.inbox.files if pipeline.inbox else ()
    folders = (
        Location.of(re.split(r"[*?[]", pattern)[0] + "x", pipeline.source.parent).parent
        for pattern in patterns
    )
    return [
        f"{pipeline.source}: inbox.files: there is no folder {folder}; check its name and its mount"
        for folder in folders
        if not folder.remote and not folder.path.is_dir()
    ]


def take_inbox(pipeline: Pipeline, summary: RunSummary) -> None:
    """Each delivery is taken once, so a file that lingers cannot undo a later revision."""
    inbox = pipeline.inbox
    if inbox is None:
        return
    reading = Reading(**{key: getattr(inbox, key) for key in Reading.model_fields})
    memory, taken = pipeline.archive / STATE / f"inbox-{digest(str(pipeline.source))[:16]}.json", {}
    with contextlib.suppress(OSError, ValueError):
        taken = json.loads(memory.read_bytes())
    options = (reading, inbox.station)
    marks = {file: _mark(file, options, taken.get(str(file), [])) for file in pipeline.matches(inbox.files)}
    waiting = [file for file, mark in marks.items() if not mark or taken.get(str(file), [])[1:] != mark[1:]]
    summary.warnings += absent_folders(pipeline)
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
