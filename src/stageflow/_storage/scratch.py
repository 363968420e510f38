"""Room for files that are not finished yet, where no reader looks for results."""

import contextlib
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType

from stageflow._storage.folder_names import PRIVATE
from stageflow._storage.location import Location

_WORK = f"{PRIVATE}/work"


class Scratch:
    """A folder that is made when first called for. Beside local results, a file leaves it by a rename."""

    def __init__(self, output: Location | None) -> None:
        self._parent = None if output is None or output.remote else (output / _WORK).path
        self._folder: Path | None = None

    def __call__(self) -> Path:
        if self._folder is None:
            if self._parent:
                self._parent.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix="stageflow-", dir=self._parent))
        return self._folder

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


@contextlib.contextmanager
def shared_scratch(output: Location) -> Iterator[Location]:
    """A folder that all of a run's workers can reach. The caller holds the output's lock."""
    folder = output / _WORK / f"stageflow-{uuid.uuid4().hex}"
    if not output.remote:
        folder.path.mkdir(parents=True)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):  # the next run sweeps
            folder.clear()
            folder.remove_if_empty()


def sweep(output: Location) -> None:
    """Remove what a killed run or worker left. The caller holds the folder's lock."""
    if output.remote:
        with contextlib.suppress(OSError):
            (output / _WORK).clear()
    for folder in [] if output.remote else (output / _WORK).path.glob("stageflow-*"):
        shutil.rmtree(folder, ignore_errors=True)
