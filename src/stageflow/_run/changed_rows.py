"""From which row a run changes each of a station's tables, which is what `export --since` needs to know.

Each function gives a time, or for a table of periods a date, from which a copy of the table must be replaced.
Where a row is removed, that is the last row before it that stays. Where no earlier row stays, or the old rows
are not known, it is ALWAYS.
"""

import contextlib
from collections.abc import Mapping
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._results.manifest import checksum
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import read_columns
from stageflow._run.drafts import content_of
from stageflow._run.flows import Computation, Flows
from stageflow._run.reasons import Reason
from stageflow._series.totals import Columns
from stageflow._time import ALWAYS

_OF_NEW_READINGS = (Reason.NEW_READINGS, Reason.READINGS, Reason.SPAN)


def first_difference(old: Columns, new: Columns, row_before: int = ALWAYS) -> int | None:
    """None if the tables are equal. Their first column is the key. `row_before` precedes them both."""
    old_keys, new_keys = (next(iter(one.values())) for one in (old, new))
    same = min(old_keys.size, new_keys.size)
    for name, values in old.items():
        was, now = values[:same], new[name][:same].astype(values.dtype, copy=False)
        unequal = np.flatnonzero((was != now) & ((was == was) | (now == now)))  # NaN equals NaN here
        same = int(unequal[0]) if unequal.size else same
    if same == old_keys.size == new_keys.size:
        return None
    if same < old_keys.size and (same == new_keys.size or old_keys[same] < new_keys[same]):  # one is removed
        return int(new_keys[same - 1]) if same else row_before
    return int(new_keys[same])


def changed_records(work: Computation, flows: Flows) -> int | None:
    """Of the `flow` table. On an ordinary night, checksums tell this without decoding a file."""
    old_files = sorted(
        name for name in {*work.previous.results, *work.job.results} if name.startswith("flow/")
    )
    new_files = [name for name, state in flows.states.items() if state.notes.records]
    row_before = ALWAYS
    for old, new in zip_longest(old_files, new_files):
        if new is None:
            return row_before
        if old is None:
            return flows.starts.get(new, row_before)
        if old == new and old in work.intact and (new not in flows.files or new in flows.appended):
            change = flows.appended.get(new)
        elif content := _as_last_written(work, old):
            rows = _records(content), _records(content_of(new, flows.files, work.job.run.output))
            change = first_difference(*rows, row_before)
        else:
            return row_before
        # Records that follow the old file's last may have been in the next file, and some may be removed.
        if (
            change is not None
            and old != old_files[-1]
            and change > (last := _last_time(work, old, row_before))
        ):
            return last
        if change is not None:
            return change
        row_before = flows.states[new].last or row_before
    return None


def changed_periods(
    work: Computation, flows: Flows, tables: Mapping[str, Columns], old_days: Columns | None
) -> dict[str, int | None]:
    """Of the new `daily`, `monthly` and `annual` tables. `old_days` is the old `daily`, if it was read."""
    changes: dict[str, int | None] = {}
    only_grew = work.previous.configuration == work.job.configuration and all(
        reason in _OF_NEW_READINGS and (name in flows.appended or name not in work.previous.windows)
        for name, reason in flows.reasons.items()
    )
    for table, new in tables.items():
        name, keys = table_file(table, work.job.id), next(iter(new.values()))
        if table == "daily" and old_days:
            changes[table] = first_difference(old_days, new)
        elif only_grew and name in work.intact and (day := changes.get("daily")) is not None:
            # Records were only appended, so the first changed month or year is the one that holds the first
            # changed day. The old table need not be read.
            changes[table] = int(keys[keys.searchsorted(day, "right") - 1]) if day >= keys[0] else ALWAYS
        elif content := _as_last_written(work, name):
            changes[table] = first_difference(read_columns(content, table), new)
        else:
            is_new = not (work.previous.results or work.job.results)
            changes[table] = int(keys[0]) if is_new and keys.size else ALWAYS
    return changes


def _as_last_written(work: Computation, name: str) -> bytes | None:
    """A result file, if it is the one that the manifest describes. A killed run may have replaced it."""
    with contextlib.suppress(OSError, KeyError):
        written, content = work.previous.results[name], (work.job.run.output / name).read_bytes()
        if checksum(content) == written.checksum:
            return content
    return None


def _records(content: bytes) -> Columns:
    quality = pq.ParquetFile(pa.BufferReader(content)).read(["quality"], use_threads=False)["quality"]
    return read_columns(content, "flow") | {"quality": quality.to_numpy()}


def _last_time(work: Computation, name: str, otherwise: int) -> int:
    state = work.previous.windows.get(name)
    return otherwise if state is None or state.last is None else state.last
