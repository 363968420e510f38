"""Reading a station's flow files into an `Outline`, without reading the past years again every night.

The outline of a long record, up to but not including its last file, is saved in the report's folder. The next
report carries on from it if those files are unchanged. If it is lost or damaged, all the files are read.
"""

import io
import json
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from stageflow._arrays import Integers
from stageflow._report.page_units import Units
from stageflow._report.station.outline import COLUMNS, Outline, run_length
from stageflow._report.station.page_job import PageJob
from stageflow._results.result_file import checked_description, read_columns, row_count
from stageflow._run.fingerprints import digest
from stageflow._storage.folder_names import folder_name
from stageflow._storage.location import Location
from stageflow._time import micros
from stageflow._workers.executors import check_cancelled

_FOLDER = ".stageflow/outlines"
_FEWEST_SAVED = 200_000  # records; a shorter record is as quick to read again

PeakFlags = dict[int, int]  # the flags of the records at some times


def read_outline(job: PageJob, units: Units, peaks: Integers) -> tuple[Outline, PeakFlags]:
    """The outline of the whole record, and the flags of the records at the times `peaks`."""
    files = [job.results / name for name in job.flow_files]
    done, outline, peak_flags = _resume(job, units, peaks) or (0, _empty_outline(job, files), {})
    for number in range(done, len(files)):
        check_cancelled()
        if done < number == len(files) - 1 and outline.added >= _FEWEST_SAVED:
            _save(job, units, number, outline, peak_flags)
        columns = read_columns(files[number], "flow", COLUMNS)
        columns["stage"] = columns["stage"] / units.length.size
        columns["discharge"] = columns["discharge"] / units.flow.size
        outline.add(columns)
        time = columns["time"]
        rows = np.searchsorted(time, peaks)
        rows = rows[np.searchsorted(time, peaks, side="right") > rows]
        peak_flags.update(zip(time[rows].tolist(), columns["flags"][rows].tolist(), strict=True))
    return outline, peak_flags


def remove_other_outlines(folder: Location, stations: Iterable[str]) -> None:
    for name in (folder / _FOLDER).files().keys() - set(map(_file_name, stations)):
        (folder / _FOLDER / name).remove()


def _file_name(station: str) -> str:
    return f"{folder_name(station)}.npz"


def _records_in(files: list[Location]) -> int:
    """Raises `DataError` if a file is missing or damaged."""
    for file in files:
        checked_description(file)
    return sum(map(row_count, files))


def _empty_outline(job: PageJob, files: list[Location]) -> Outline:
    return Outline(_records_in(files), micros(job.station.max_gap))


def _seal(job: PageJob, units: Units, count: int) -> str:
    """A digest of all that the outline of the first `count` files depends on, but for its `run`."""
    files = [(name, job.files[name]) for name in job.flow_files[:count]]
    return digest(job.code, job.results, files, units, job.station.max_gap)


def _save(job: PageJob, units: Units, count: int, outline: Outline, peak_flags: PeakFlags) -> None:
    values, arrays = outline.state()
    saved = {
        "files": count,
        "seal": _seal(job, units, count),
        "peaks": [*peak_flags.items()],
        "outline": values,
    }
    content = io.BytesIO()
    named: dict[str, Any] = {"values": np.frombuffer(json.dumps(saved).encode(), np.uint8), **arrays}
    np.savez(content, **named)
    (job.folder / _FOLDER / _file_name(job.station.id)).write_bytes(content.getbuffer())


def _resume(job: PageJob, units: Units, peaks: Integers) -> tuple[int, Outline, PeakFlags] | None:
    """How many files the saved outline covers, that outline, and its peaks' flags; None if it is stale."""
    try:
        arrays = dict(np.load(io.BytesIO((job.folder / _FOLDER / _file_name(job.station.id)).read_bytes())))
        saved = json.loads(arrays.pop("values").tobytes())
        if saved["seal"] != _seal(job, units, saved["files"]):
            return None
    except (FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError, TypeError, KeyError, RuntimeError):
        return None
    outline, peak_flags = Outline.restored(saved["outline"], arrays), dict(saved["peaks"])
    later = [job.results / name for name in job.flow_files[saved["files"] :]]
    outline.records = outline.added + _records_in(later)
    # A longer record may be cut into longer runs, and a revision may move a month's peak to an earlier file.
    if run_length(outline.records) != outline.run or {*peaks[peaks <= outline.last].tolist()} - {*peak_flags}:
        return None
    return saved["files"], outline, peak_flags
