"""Whether a run is about to change discharges that were already in the results."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa

from stageflow._results.result_file import content_description, read_columns
from stageflow._run.commit import Drafts
from stageflow._run.flows import Flows
from stageflow._run.inputs import Inputs
from stageflow._run.jobs import Job
from stageflow._run.windows import Window
from stageflow._series.revision import Revision

_COLUMNS = ("time", "discharge")


def revised(
    job: Job, inputs: Inputs, windows: list[Window], flows: Flows, drafts: Drafts
) -> list[dict[str, Any]]:
    """The station's entry in the summary, if it has one. Call it before the drafts are installed."""
    wanted = [window for window in windows if flows.states[window.file].findings.records]
    safe = {window.file for window in wanted if window.file not in drafts.reasons} | flows.appended
    found, causes = [], []
    for name in (name for name in job.results if name.startswith("flow/") and name not in safe):
        old, made = {}, {}
        with contextlib.suppress(FileNotFoundError, pa.ArrowException, OSError, KeyError):  # it is replaced
            content = (job.run.output / name).read_bytes()
            made, old = content_description(content), read_columns(content, "flow", _COLUMNS)
        if made.get("station") != job.id or not old["time"].size:
            continue
        first, last = old["time"][[0, -1]].tolist()
        files = [window.file for window in wanted if window.start <= last and window.end > first]
        pieces = [{key: values[:0] for key, values in old.items()}]
        pieces += [read_columns(drafts.content(file), "flow", _COLUMNS) for file in files]
        time, discharge = (np.concatenate([piece[key] for piece in pieces]) for key in _COLUMNS)
        rows = slice(*time.searchsorted([first, last + 1]))
        if revision := Revision.between((old["time"], old["discharge"]), (time[rows], discharge[rows])):
            found.append(revision)
            own = next((window.reach for window in windows if window.file == name), (first, last))
            reopened = flows.reasons.get(name) == "it was reopened"
            causes += (
                ["it was reopened"]
                if reopened
                else flows.provenance.causes(made, (first, last), inputs.files(*own))
            )
    if not (whole := Revision.combined(found)):
        return []
    reason = " and ".join(dict.fromkeys(causes))
    return [{"station": job.id, "reason": reason, **whole.as_json(), "change": whole.sentence()}]
