"""The inbox: stage files that a run merges into the archive before it computes."""

import hashlib
import json
import os
import re
from collections.abc import Callable

from stageflow._errors import ConfigError
from stageflow._register.pipeline import Inbox, Pipeline
from stageflow._register.reading import Reading
from stageflow._register.remedies import with_keys
from stageflow._run.summary import RunSummary
from stageflow._storage.location import Location

# The options that every release has known. Later ones count only where they are set.
_FIRST_OPTIONS = {
    *("timezone", "units", "date_order", "decimal", "missing"),
    *("time_column", "stage_column", "tailwater_column", "crest_tapping_column"),
}


def _digest(*values: object) -> str:
    """It must not change between releases, or an upgrade would take every lingering file again."""
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]


def _spelt(reading: Reading) -> str:
    stated = (f"{key}={value!r}" for key, value in reading if key in _FIRST_OPTIONS or value is not None)
    return f"Reading({', '.join(stated)})"


def _mark(file: Location, options: object, earlier: list[str]) -> list[str]:
    """Digests of the file's stamp and of its content, each with the options. Empty if it cannot be read."""
    try:
        stamp = _digest(file.stamp(), options)
        return earlier if earlier[:1] == [stamp] else [stamp, _digest(file.sha256(), options)]
    except OSError:
        return []


def absent_folders(pipeline: Pipeline) -> list[str]:
    """A warning for each pattern that can never match, where an empty inbox would pass for a quiet night."""
    warnings = []
    for pattern in pipeline.inbox.files if pipeline.inbox else ():
        folder = Location.of(re.split(r"[*?[]", pattern)[0] + "x", pipeline.source.parent).parent
        if folder.remote:
            continue
        if not os.path.isdir(folder.url):  # noqa: PTH112
            warnings.append(f"there is no folder {folder}; check its name and its mount")
        elif not os.access(folder.url, os.R_OK | os.X_OK):
            warnings.append(f"the folder {folder} cannot be listed; mend its permissions")
    return [f"{pipeline.source}: inbox.files: {warning}" for warning in warnings]


def _recall(memory: Location) -> dict[str, list[str]]:
    """Raises `OSError` if it may be there and cannot be read."""
    try:
        return dict(json.loads(memory.read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return {}


def take_inbox(pipeline: Pipeline, summary: RunSummary, expect: Callable[[int], object] = int) -> None:
    """Each delivery is taken once, so a file that lingers cannot undo a later revision.

    `expect` is told how many files are new, before they are read.
    """
    inbox = pipeline.inbox
    if inbox is None:
        return
    summary.warnings += (absent := absent_folders(pipeline))
    summary.inbox = {"files": 0, "added": 0, "revised": 0, "unchanged": 0}
    memory = pipeline.archive / f".stageflow/inbox-{_digest(str(pipeline.source))[:16]}.json"
    try:
        taken, files = _recall(memory), pipeline.matches(inbox.files)
    except OSError as problem:
        reason = (
            f"{pipeline.source}: cannot tell which files of the inbox are new ({problem}); mend the access"
        )
        summary.failed.append({"station": None, "file": str(memory), "reason": reason})
        return
    reading = Reading(**{key: getattr(inbox, key) for key in Reading.model_fields})
    options = (_spelt(reading), inbox.station)
    marks = {file: _mark(file, options, taken.get(str(file), [])) for file in files}
    waiting = [file for file, mark in marks.items() if not mark or taken.get(str(file), [])[1:] != mark[1:]]
    summary.inbox["files"] = len(waiting)
    expect(0 if summary.dry_run else len(waiting))
    if waiting and summary.dry_run:
        summary.warnings.append(
            f"a dry run leaves out what the {len(waiting)} files in the inbox would change"
        )
    elif waiting and len(failed := _ingest(pipeline, waiting, reading, summary)) < len(waiting):
        # A file that is out of sight, or unreadable, for a night is not new when it comes back.
        kept = {name: mark for name, mark in taken.items() if absent or name in failed}
        kept |= {str(file): mark for file, mark in marks.items() if str(file) not in failed}
        try:
            memory.write_bytes(json.dumps(kept).encode(), durable=True)
        except OSError as problem:
            summary.warnings.append(
                f"{memory}: cannot be written ({problem}), so the files will be taken again"
            )


def _with_keys(message: str) -> str:
    return with_keys(message, "inbox", Inbox.model_fields)


def _ingest(pipeline: Pipeline, waiting: list[Location], reading: Reading, summary: RunSummary) -> set[str]:
    """Returns the files that failed. The disk has the readings of the others."""
    from stageflow._archive.ingesting import ingest_files
    from stageflow._archive.year_files import with_kernels

    assert pipeline.inbox and summary.inbox
    try:
        ingested = ingest_files(
            waiting,
            pipeline.archive,
            reading,
            pipeline.inbox.station,
            pipeline.inbox.also_called,
            with_kernels,
        )
    except ConfigError as problem:  # what the archive already holds can still be computed
        summary.failed += [{"station": None, "file": str(file), "reason": str(problem)} for file in waiting]
        return set(map(str, waiting))
    summary.inbox |= {key: getattr(ingested, key) for key in ("added", "revised", "unchanged")}
    summary.failed += [
        {"station": None, **failure, "reason": _with_keys(failure["reason"])} for failure in ingested.failed
    ]
    summary.warnings += map(_with_keys, ingested.warnings)
    return {failure["file"] for failure in ingested.failed}
