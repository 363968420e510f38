"""Folders for working files, placed where no reader looks for results."""

import contextlib
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from stageflow._storage.folder_names import PRIVATE
from stageflow._storage.location import Draft, Location

_WORK = f"{PRIVATE}/work"
_DRAFTS = "stageflow-drafts"


class Scratch:
    """Room for one task's working files, which are removed when the task ends.

    The room lies inside a local `output`, so that a draft can leave it by a rename. With no output, or one in
    an object store, it lies in the system's temporary folder.
    """

    def __init__(self, output: Location | None) -> None:
        self._parent = None if output is None or output.remote else (output / _WORK).path
        self._folder: Path | None = None
        self._drafts: list[Draft] = []

    def __call__(self) -> Path:
        """A folder of the task's own, which is made on the first call."""
        if self._folder is None:
            if self._parent:
                self._parent.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix="stageflow-", dir=self._parent))
        return self._folder

    def draft(self, target: Location, content: bytes) -> Draft:
        """Tasks share one folder for drafts, since making and removing a folder each would be slow."""
        self._drafts.append(draft := Draft(target, self._parent / _DRAFTS if self._parent else self()))
        return draft.write(content)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts:
            draft.discard()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


@contextlib.contextmanager
def shared_scratch(output: Location) -> Iterator[Location]:
    """A working folder that all of a run's workers can reach. The caller holds the output's lock."""
    folder = output / _WORK / f"stageflow-{uuid.uuid4().hex}"
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):  # the next run's `sweep` removes what is left
            folder.clear()
            folder.remove_if_empty()


def sweep(output: Location) -> None:
    """Remove the working files that a killed run or worker left. The caller holds the output's lock."""
    if output.remote:
        with contextlib.suppress(OSError):
            (output / _WORK).clear()
        return
    for folder in (output / _WORK).path.glob("stageflow-*"):
        shutil.rmtree(folder, ignore_errors=True)
