"""The JSON record that each run leaves."""

import contextlib
import datetime as dt
import json
from collections.abc import Iterator

from stageflow import __version__
from stageflow._errors import ConfigError
from stageflow._pipeline.jobs import Run
from stageflow._pipeline.summary import RunSummary
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._store.results.schema import FORMAT
from stageflow._time import iso


@contextlib.contextmanager
def recorded(
    run: Run, pipeline: Pipeline, selected: Register, started: dt.datetime, summary: RunSummary
) -> Iterator[None]:
    """The record is written first too, so that a killed run has one, with the status `started`."""
    file = run.output / "runs" / f"{run.id}.json"
    record = {
        "format": FORMAT,
        "version": __version__,
        "started": iso(started),
        "pipeline": str(pipeline.source),
        "register": str(pipeline.register),
        "archive": str(pipeline.archive),
        "selected": None if run.whole else list(selected),
        "force": run.force,
    }

    def write(status: str) -> None:
        file.write_bytes(
            json.dumps({"status": status, **record, **summary.to_dict()}).encode() + b"\n",
            durable=status != "started",
        )

    try:
        write("started")
    except OSError as problem:
        raise ConfigError(
            f"{run.output}: cannot write here ({problem}); free some space or mend the access"
        ) from None
    status = "interrupted"
    try:
        yield
        status = "finished"
    finally:
        try:
            write(status)
        except OSError as problem:
            summary.failed.append(
                {"station": None, "reason": f"{file}: cannot write the run's record ({problem})"}
            )
