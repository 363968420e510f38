"""Whether a run is about to change discharges that are already in the results, by how much, and why."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa

from stageflow._results.result_file import content_description, read_columns
from stageflow._run.drafts import content_of
from stageflow._run.flows import Computation, Flows
from stageflow._run.reasons import Reason
from stageflow._run.windows import Window
from stageflow._series.revision import Revision

_COLUMNS = ("time", "discharge")


def past_changes(work: Computation, windows: list[Window], flows: Flows) -> list[dict[str, Any]]:
    """The station's entry in the summary's `revised`, if it has one."""
    job, output = work.job, work.job.run.output
    with_records = [window for window in windows if flows.states[window.file].notes.records]
    unchanged = {window.file for window in with_records if window.file not in flows.files} | {*flows.appended}
    changes, causes = [], []
    for name in (name for name in job.results if name.startswith("flow/") and name not in unchanged):
        old, provenance = {}, {}
        with contextlib.suppress(
            pa.ArrowException, OSError, KeyError
        ):  # a damaged file has no past to change
            content = (output / name).read_bytes()
            provenance, old = content_description(content), read_columns(content, "flow", _COLUMNS)
        if provenance.get("station") != job.id or not old["time"].size:
            continue
        # The old file's times may now lie in several files, or in none.
        first, last = old["time"][[0, -1]].tolist()
        files = [window.file for window in with_records if window.start <= last and window.end > first]
        pieces = [{key: values[:0] for key, values in old.items()}]
        pieces += [read_columns(content_of(file, flows.files, output), "flow", _COLUMNS) for file in files]
        time, discharge = (np.concatenate([piece[key] for piece in pieces]) for key in _COLUMNS)
        rows = slice(*time.searchsorted([first, last + 1]))
        if change := Revision.between((old["time"], old["discharge"]), (time[rows], discharge[rows])):
            changes.append(change)
            if flows.reasons.get(name) is Reason.REOPENED:
                causes.append(Reason.REOPENED)
            else:
                reach = next((window.reach for window in windows if window.file == name), (first, last))
                causes += work.provenance.causes(provenance, (first, last), work.inputs.files(*reach))
    if not (whole := Revision.combined(changes)):
        return []
    reason = " and ".join(map(str, dict.fromkeys(causes)))
    return [{"station": job.id, "reason": reason, **whole.as_json(), "change": whole.sentence()}]
