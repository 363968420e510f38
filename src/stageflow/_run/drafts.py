"""What computing hands to committing: finished files that are not yet in place, and files to remove."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from stageflow._results.manifest import Manifest, checksum
from stageflow._run.jobs import FileChange, Outcome
from stageflow._run.reasons import Reason
from stageflow._storage.location import Draft, Location
from stageflow._storage.scratch import Scratch

if TYPE_CHECKING:
    from stageflow._approval.keeping import Kept


class DraftFile(NamedTuple):
    """A result file that waits in a job's scratch folder."""

    draft: Draft
    checksum: str
    reason: Reason

    @classmethod
    def of(cls, target: Location, content: bytes, reason: Reason, scratch: Scratch) -> "DraftFile":
        return cls(scratch.draft(target, content), checksum(content), reason)


DraftFiles = dict[str, DraftFile]  # by the names that they will have within the output


@dataclass(frozen=True)
class StationDrafts:
    """A station's new results. Committing adds the stamps of the files to the manifest and the status."""

    files: DraftFiles
    manifest: Manifest
    outcome: Outcome  # its `changes` include the files to remove
    kept: "Kept | None"  # the approved values that the results hold
    copies_are_new: bool  # whether those are still in the scratch folder, since the output lacks them


@dataclass(frozen=True)
class BalanceDrafts:
    files: DraftFiles
    outcome: Outcome


def content_of(name: str, files: DraftFiles, output: Location) -> bytes:
    """The content of a result file as it will be after the commit: its draft, or else the file in place."""
    return files[name].draft.path.read_bytes() if name in files else (output / name).read_bytes()


def writes(files: DraftFiles) -> list[FileChange]:
    return [FileChange(name, file.reason) for name, file in files.items()]


def removals(output: Location, station: str, names: Iterable[str], reason: Reason) -> list[FileChange]:
    """Those of the named files that, by their own metadata, stageflow wrote for this station."""
    return [FileChange(name, reason, removed=True) for name in names if _is_ours(output, name, station)]


def _is_ours(output: Location, name: str, station: str) -> bool:
    from stageflow._results.result_file import read_description

    with contextlib.suppress(FileNotFoundError):
        described = read_description(output / name)
        return (described.get("table"), described.get("station")) == (name.partition("/")[0], station)
    return False
