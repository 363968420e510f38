"""Reading a station's stored files against what was recorded of them."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._approval.copies import ApprovedCopies
from stageflow._approval.extent import Extent, copies_folder
from stageflow._archive.listing import Listing
from stageflow._results.manifest import checksum, read_manifest
from stageflow._storage.location import Location, Stamp

_RESTORE = "restore it from a backup"
_REMAKE = "remove it, and run the pipeline"


class Verdict(NamedTuple):
    """A file is `newer` if it was replaced in the ordinary way since the last run."""

    file: str
    found: Literal["sound", "differs", "newer", "unrecorded"]
    problem: str = ""


@dataclass(frozen=True)
class StoredFiles:
    station: str
    output: Location
    archive: Location
    listing: Listing
    results: dict[str, Stamp]
    balance: tuple[str, str | None] | None  # its file, and any checksum
    limit: Extent | None
    remedy: str = _RESTORE  # for a file of the archive


def verdicts(stored: StoredFiles) -> list[Verdict]:
    state = read_manifest(stored.output, stored.station)
    found = []
    for name, stamp in stored.listing.items():
        survey, file = state.files.get(name), stored.archive / name
        if survey is None:
            found.append(_readable(file, stored.remedy))
        else:
            replaced = survey.stamp[:2] != [stamp.size, stamp.modified]
            found.append(compared(file, Location.sha256, survey.sha256, stored.remedy, replaced))
    for name in state.files.keys() - stored.listing.keys():  # a donor's, or else gone
        with contextlib.suppress(OSError):
            (stored.archive / name).stamp()
            continue
        remedy = "restore it, or run the pipeline if it was removed on purpose"
        found.append(Verdict(str(stored.archive / name), "differs", f"is missing; {remedy}"))
    recorded: dict[str, str | None] = dict.fromkeys(stored.results)
    recorded |= {name: written.checksum for name, written in state.results.items()}
    recorded |= [stored.balance] if stored.balance else []
    found += [result_verdict(stored.output / name, summed) for name, summed in recorded.items()]
    return [*found, *_of_copies(stored)]


def result_verdict(file: Location, recorded: str | None) -> Verdict:
    if recorded is None:
        return _readable(file, _REMAKE)
    return compared(file, lambda place: checksum(place.read_bytes()), recorded, _REMAKE)


def compared(
    file: Location, digest: Callable[[Location], Any], recorded: str, remedy: str, replaced: bool = False
) -> Verdict:
    try:
        same = digest(file) == recorded
    except FileNotFoundError:
        return Verdict(str(file), "differs", f"is missing; {remedy.removeprefix('remove it, and ')}")
    except OSError as problem:
        return Verdict(str(file), "differs", f"cannot be read ({problem.strerror or problem}); {remedy}")
    if same:
        return Verdict(str(file), "sound")
    if replaced:
        decoded = _readable(file, remedy)
        return decoded if decoded.problem else Verdict(str(file), "newer")
    return Verdict(str(file), "differs", f"is not as it was recorded; {remedy}")


def _readable(file: Location, remedy: str) -> Verdict:
    """With nothing to compare it with, a file can still be decoded to its end."""
    try:
        with file.open() as opened:
            for _ in pq.ParquetFile(opened, page_checksum_verification=True).iter_batches(use_threads=False):
                pass
    except (OSError, pa.ArrowException) as problem:
        reason = str(problem).strip().partition("\n")[0]
        return Verdict(str(file), "differs", f"cannot be read as Parquet ({reason}); {remedy}")
    return Verdict(str(file), "unrecorded")


def _of_copies(stored: StoredFiles) -> Iterator[Verdict]:
    if stored.limit is None:
        return
    folder = copies_folder(stored.output, stored.station) / stored.limit.values
    if copies := ApprovedCopies.open(folder):
        yield from (
            compared(folder / name, Location.sha256, one["sha256"], _REMAKE)
            for name, one in copies.files.items()
        )
    else:
        yield Verdict(str(folder), "differs", "lacks some copies of approved values; run the pipeline")
