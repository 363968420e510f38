"""What differs between operating systems in a local disk: syncing, renaming, letter case, times of change."""

import errno
import os
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

WINDOWS = os.name == "nt"
_RENAME_PAUSES = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 1.0, 2.0)  # seconds
_MANY = 64  # files; fewer are synced one by one, which does not wait for other programs' writes
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)  # some network and FUSE mounts


def sync_file(path: Path) -> None:
    """Wait until the disk has the file's content. Its name needs `sync_folder`."""
    _sync(path, os.O_RDWR if WINDOWS else os.O_RDONLY)


def sync_folder(path: Path) -> None:
    """Wait until the disk has the names made, replaced or removed in a folder. Windows has no such call."""
    if not WINDOWS:
        _sync(path, os.O_RDONLY)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as problem:
        if problem.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(descriptor)


def sync_all(files: Iterable[Path] = (), folders: Iterable[Path] = ()) -> None:
    """`sync_file` and `sync_folder` for each that exists. On Linux, many take one call for each disk."""
    files, folders = list(files), set(folders)
    if len(files) + len(folders) > _MANY and _sync_disks({*folders, *(file.parent for file in files)}):
        return
    for sync, paths in ((sync_file, files), (sync_folder, sorted(folders, reverse=True))):
        for path in paths:
            if path.exists():
                sync(path)


def _sync_disks(folders: set[Path]) -> bool:
    """Whether the system could sync the whole of each file system that holds one of the folders."""
    if sys.platform != "linux":
        return False
    import ctypes

    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        return False
    for folder in {folder.stat().st_dev: folder for folder in folders if folder.exists()}.values():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            if syncfs(descriptor):
                if (code := ctypes.get_errno()) in (*_CANNOT_SYNC, errno.EPERM):
                    return False
                raise OSError(code, os.strerror(code), str(folder))
        finally:
            os.close(descriptor)
    return True


def replace(draft: Path, target: Path) -> None:
    """Rename over a file. Windows refuses while a reader or a virus scanner has it open, so try again."""
    for pause in _RENAME_PAUSES if WINDOWS else ():
        try:
            draft.replace(target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    draft.replace(target)


def ignores_case(folder: Path) -> bool:
    """Whether names that differ in letter case lead to one file in the folder, which need not exist yet."""
    nearest = next(one for one in (folder, *folder.parents) if one.is_dir())
    try:
        with tempfile.NamedTemporaryFile(prefix=".stageflow-", dir=nearest) as probe:
            return (nearest / Path(probe.name).name.upper()).exists()
    except OSError:  # nothing can be written here, which taking the lock reports
        return False


def time_of_change(path: str, status: os.stat_result) -> str:
    """It moves even when a copy preserves the modification time. Empty where the disk keeps none."""
    return _windows_time_of_change(path) if WINDOWS else str(status.st_ctime_ns)


def _windows_time_of_change(path: str) -> str:
    """There `st_ctime` is the time of creation, and Python does not give NTFS's ChangeTime."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        times = (ctypes.c_int64 * 5)()  # FILE_BASIC_INFO: created, read, written, changed, attributes
        try:
            with Path(path).open("rb", buffering=0) as file:
                handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
                ctypes.windll.kernel32.GetFileInformationByHandleEx(handle, 0, times, ctypes.sizeof(times))
        except OSError:
            return ""
        return str(times[3] or "")
    return ""
