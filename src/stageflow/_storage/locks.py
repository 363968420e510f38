"""One writer at a time in a folder. The lock of a dead process does not block the next writer.

On a disk, the lock is the operating system's own. An object store has none, so there the lock is a *lease*:
an object that is created only if it is absent, and that lapses unless its holder renews it.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass

from stageflow._errors import ConfigError, DataError
from stageflow._storage.location import Location

LOCK_NAME = ".stageflow/lock"
_HOLDER = ".stageflow/holder-"


class LockLost(DataError):
    """The run may no longer write to the folder."""


@dataclass(frozen=True)
class WriteLock:
    """A run's right to write to a folder. It can be sent to a worker."""

    folder: Location
    token: str

    def check(self) -> None:
        """Raise `LockLost` unless the run still holds the folder. Call it just before changing anything."""
        try:
            if self.folder.remote:
                if _token_in((self.folder / LOCK_NAME).read_bytes()) == self.token:
                    return
            else:  # opened, because a network disk may answer a `stat` from its cache
                (self.folder / f"{_HOLDER}{self.token}").open().close()
                return
        except (FileNotFoundError, NotADirectoryError):
            if not self.folder.remote and not (self.folder / LOCK_NAME).path.parent.is_dir():
                raise LockLost(
                    f"{self.folder}: a worker cannot see this folder; "
                    "mount it at the same path on every worker"
                ) from None
        raise LockLost(
            f"{self.folder}: this run no longer holds the folder's lock, so it has stopped writing. "
            "Check that every worker sees the same folder, and run again when no other run is going."
        )


@contextlib.contextmanager
def writing(folder: Location, *, wait: float = 0.0) -> Iterator[WriteLock]:
    """Hold the folder's lock, waiting up to `wait` seconds for it; else raise `ConfigError`."""
    lock = WriteLock(folder, uuid.uuid4().hex)
    with contextlib.ExitStack() as stack:
        try:
            (_take_lease if folder.remote else _take_file_lock)(lock, wait, stack)
        except OSError as problem:
            remedy = "Check the URL and access." if folder.remote else "Choose another folder."
            raise ConfigError(f"{folder}: cannot write here ({problem}). {remedy}") from None
        yield lock


def _busy(folder: Location, holder: str = "") -> ConfigError:
    return ConfigError(
        f"{folder} is locked: another stageflow run{holder} is writing to it. "
        "Wait for it to end, then try again."
    )


def _take_file_lock(lock: WriteLock, wait: float, stack: contextlib.ExitStack) -> None:
    """The operating system frees the lock when the process dies.

    Workers cannot ask the operating system who has the lock, so an empty file named after the holder's token
    tells them.
    """
    import filelock

    file_lock = filelock.FileLock((lock.folder / LOCK_NAME).path)
    try:
        file_lock.acquire(timeout=wait)
    except filelock.Timeout:
        raise _busy(lock.folder) from None
    stack.callback(file_lock.release)
    for dead in lock.folder.path.glob(f"{_HOLDER}*"):
        dead.unlink()
    holder = lock.folder / f"{_HOLDER}{lock.token}"
    holder.path.touch()

    @stack.callback
    def let_go() -> None:
        with contextlib.suppress(OSError):  # the next run removes it
            holder.remove()


def _take_lease(lock: WriteLock, wait: float, stack: contextlib.ExitStack) -> None:
    lease = Lease(lock.folder / LOCK_NAME, lock.token)
    if rival := lease.take(wait):
        raise _busy(lock.folder, f" ({rival})")
    stack.enter_context(lease.kept())


LEASE_SECONDS = 120.0
_SETTLE_SECONDS = 1.0
_RETRY_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds


def _token_in(content: bytes) -> str | None:
    """The token of the run that holds a lease, or None if the lease is empty or garbled."""
    try:
        return str(json.loads(content)["token"])
    except (ValueError, KeyError, TypeError):
        return None


def _process_start(pid: int) -> float | None:
    """When a live process started, which tells it from a later one with the same id."""
    import psutil

    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except psutil.NoSuchProcess:
        return None


def _live_holder(content: bytes) -> str | None:
    """Who holds a lease, or None if it has lapsed or its process, on this machine, has died."""
    try:
        lease = json.loads(content)
        if time.time() - lease["renewed"] > LEASE_SECONDS:
            return None
        if lease["host"] == socket.gethostname():
            mark = _process_start(lease["pid"])
            if mark is None or abs(mark - lease["started"]) > 5:
                return None
        return f"process {lease['pid']} on {lease['host']}"
    except (ValueError, KeyError, TypeError):
        return None


@dataclass(frozen=True)
class Lease:
    place: Location
    token: str

    def take(self, wait: float) -> str | None:
        """Try for `wait` seconds. Returns None on success, and otherwise the name of the holder."""
        deadline = time.monotonic() + wait
        while (rival := self._claim()) and time.monotonic() < deadline:
            time.sleep(0.5)
        return rival

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Renew the lease while the work goes on, then give it up. One that was taken over is left alone."""
        done = threading.Event()

        def renew() -> None:
            while not done.wait(LEASE_SECONDS / 6):
                with contextlib.suppress(OSError):
                    seen = self.place.stamp()
                    if self._ours():
                        self.place.overwrite(self._content(), seen)

        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()
            with contextlib.suppress(OSError):
                if self._ours():
                    self.place.remove()

    def _content(self) -> bytes:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "started": _process_start(os.getpid())}
        return json.dumps({**holder, "token": self.token, "renewed": time.time()}).encode()

    def _ours(self) -> bool:
        return _token_in(self.place.read_bytes()) == self.token

    def _claim(self) -> str | None:
        """Try once to take the lease. Returns None on success, and otherwise the name of the holder.

        Stores word a refusal in many ways, so after any error we read the lease to see who holds it.
        """
        for pause in _RETRY_PAUSES:
            try:
                self.place.create(self._content())
            except OSError as problem:
                refusal = problem
            else:
                return None
            try:
                return self._take_over()
            except FileNotFoundError:  # the holder has just let go, or two claims collided and both failed
                time.sleep(pause)
        raise refusal

    def _take_over(self) -> str | None:
        """Take over the lease that is there, unless its holder lives."""
        seen, content = self.place.stamp(), self.place.read_bytes()
        if _token_in(content) == self.token:  # our write was stored, and its reply lost
            return None
        if rival := _live_holder(content):
            return rival
        try:
            self.place.overwrite(self._content(), seen)
        except OSError:
            if self.place.stamp() == seen:
                raise
        # Two runs may find the same dead lease. Where a store ignores the condition, the later write wins.
        time.sleep(_SETTLE_SECONDS)
        return None if self._ours() else "just started"
