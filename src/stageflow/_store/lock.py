"""One writer at a time in a folder. The lock of a dead process does not block the next."""

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass

from stageflow._errors import ConfigError, DataError
from stageflow._location import Location
from stageflow._store.lease import Lease, token_in

LOCK_NAME = ".stageflow/lock"
_HOLDER = ".stageflow/holder-"


class HoldLost(DataError):
    """The run may no longer write to the folder."""


@dataclass(frozen=True)
class Hold:
    """A run's right to write to a folder. It can be sent to a worker."""

    folder: Location
    token: str

    def check(self) -> None:
        """Raise `HoldLost` unless the run still holds the folder. Call it just before changing anything."""
        try:
            if self.folder.remote:
                if token_in((self.folder / LOCK_NAME).read_bytes()) == self.token:
                    return
            else:  # opened, because a network disk may answer a `stat` from its cache
                (self.folder / f"{_HOLDER}{self.token}").open().close()
                return
        except (FileNotFoundError, NotADirectoryError):
            if not self.folder.remote and not (self.folder / LOCK_NAME).path.parent.is_dir():
                raise HoldLost(
                    f"{self.folder}: a worker cannot see this folder; "
                    "mount it at the same path on every worker"
                ) from None
        raise HoldLost(
            f"{self.folder}: this run no longer holds the folder's lock, so it has stopped writing. "
            "Check that every worker sees the same folder, and run again when no other run is going."
        )


@contextlib.contextmanager
def writing(folder: Location, *, wait: float = 0.0) -> Iterator[Hold]:
    """Hold the folder's lock, waiting up to `wait` seconds for it; else raise `ConfigError`."""
    hold = Hold(folder, uuid.uuid4().hex)
    with contextlib.ExitStack() as stack:
        try:
            (_take_lease if folder.remote else _take_file_lock)(hold, wait, stack)
        except OSError as problem:
            remedy = "Check the URL and access." if folder.remote else "Choose another folder."
            raise ConfigError(f"{folder}: cannot write here ({problem}). {remedy}") from None
        yield hold


def _busy(folder: Location, holder: str = "") -> ConfigError:
    return ConfigError(
        f"{folder} is locked: another stageflow run{holder} is writing to it. "
        "Wait for it to end, then try again."
    )


def _take_file_lock(hold: Hold, wait: float, stack: contextlib.ExitStack) -> None:
    """The operating system frees the lock when the process dies. An empty file tells workers who has it."""
    import filelock

    lock = filelock.FileLock((hold.folder / LOCK_NAME).path)
    try:
        lock.acquire(timeout=wait)
    except filelock.Timeout:
        raise _busy(hold.folder) from None
    stack.callback(lock.release)
    for dead in hold.folder.path.glob(f"{_HOLDER}*"):
        dead.unlink()
    holder = hold.folder / f"{_HOLDER}{hold.token}"
    holder.path.touch()

    @stack.callback
    def let_go() -> None:
        with contextlib.suppress(OSError):  # the next run removes it
            holder.remove()


def _take_lease(hold: Hold, wait: float, stack: contextlib.ExitStack) -> None:
    lease = Lease(hold.folder / LOCK_NAME, hold.token)
    if rival := lease.take(wait):
        raise _busy(hold.folder, f" ({rival})")
    stack.enter_context(lease.kept())
