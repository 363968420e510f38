"""One writer at a time in a folder. The lock of a dead process does not block the next."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator

from stageflow._errors import ConfigError
from stageflow._location import Location

LOCK_NAME = ".stageflow/lock"
LEASE_SECONDS = 120.0


def _busy(folder: Location, holder: str = "") -> ConfigError:
    return ConfigError(
        f"{folder} is locked: another stageflow run{holder} is writing to it. "
        "Wait for it to end, then try again."
    )


@contextlib.contextmanager
def writing(folder: Location, *, wait: float = 0.0) -> Iterator[None]:
    """Hold the folder's lock, waiting up to `wait` seconds for it; else raise `ConfigError`."""
    with (_lease if folder.remote else _file_lock)(folder, wait):
        yield


@contextlib.contextmanager
def _file_lock(folder: Location, wait: float) -> Iterator[None]:
    """A lock held by the operating system, which frees it when the process dies."""
    import filelock

    lock = filelock.FileLock((folder / LOCK_NAME).path)
    try:
        lock.acquire(timeout=wait)
    except filelock.Timeout:
        raise _busy(folder) from None
    except OSError as problem:
        raise ConfigError(f"{folder}: cannot write here ({problem}). Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


def _process_mark(pid: int) -> float | None:
    """When a live process started, which tells it from a later one with the same id."""
    import psutil

    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except psutil.NoSuchProcess:
        return None


def _live_holder(content: bytes) -> str | None:
    """Who holds a lease, or None if it has lapsed or its process, on this machine, has died."""
    lease = json.loads(content)
    if time.time() - lease["renewed"] > LEASE_SECONDS:
        return None
    if lease["host"] == socket.gethostname():
        mark = _process_mark(lease["pid"])
        if mark is None or abs(mark - lease["started"]) > 5:
            return None
    return f" (process {lease['pid']} on {lease['host']})"


@contextlib.contextmanager
def _lease(folder: Location, wait: float) -> Iterator[None]:
    """An object, created only if absent, that a thread renews while the work goes on."""
    place = folder / LOCK_NAME
    holder = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}

    def content() -> bytes:
        return json.dumps({**holder, "started": _process_mark(os.getpid()), "renewed": time.time()}).encode()

    def ours() -> bool:
        return bool(json.loads(place.read_bytes())["token"] == holder["token"])

    def take() -> str | None:
        try:
            place.create(content())
        except FileExistsError:
            if rival := _live_holder(place.read_bytes()):
                return rival
            # Two runs may find the same dead lease. The later write wins, and the other sees that.
            place.write_bytes(content())
            time.sleep(1.0)
            return None if ours() else " (just started)"
        return None

    deadline = time.monotonic() + wait
    try:
        while rival := take():
            if time.monotonic() >= deadline:
                raise _busy(folder, rival)
            time.sleep(0.5)
    except OSError as problem:
        raise ConfigError(f"{folder}: cannot write here ({problem}). Check the URL and access.") from None

    done = threading.Event()

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(OSError):
                if ours():
                    place.write_bytes(content())

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with contextlib.suppress(OSError):
            if ours():
                place.remove()
