"""What the listing of a disk or an object store says of its files."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from stageflow import _disk


class Stamp(NamedTuple):
    """What a listing says of a file. `size` is -1 for a file or folder that cannot be looked at."""

    size: int
    modified: str
    changed: str = ""  # moves even when a copy preserves the modification time


def local_stamp(path: str, status: os.stat_result) -> Stamp:
    return Stamp(status.st_size, str(status.st_mtime_ns), _disk.time_of_change(path, status))


def remote_stamp(info: dict[str, Any]) -> Stamp:
    version = next((info[key] for key in ("ETag", "etag", "mtime", "created") if key in info), "")
    return Stamp(info["size"], str(version))


def is_object(name: str, info: dict[str, Any]) -> bool:
    """Consoles and Hadoop mark a folder in an object store with an empty object."""
    return bool(name) and info["type"] == "file" and not name.endswith(("/", "_$folder$"))


def folders_of(names: Iterable[str]) -> set[str]:
    """Every folder on the way to one of the files."""
    parents = {name[: name.rfind("/") + 1] for name in names}
    return {parent[: slash.start()] for parent in parents for slash in re.finditer("/", parent)}


def walk(folder: str, prefix: str, found: dict[str, Stamp], shown: Collection[str]) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") and entry.name not in shown:
                continue
            try:
                if not entry.is_dir():
                    found[prefix + entry.name] = local_stamp(entry.path, entry.stat())
                elif not (
                    entry.is_symlink() and Path(folder).resolve().is_relative_to(Path(entry).resolve())
                ):
                    walk(entry.path, f"{prefix}{entry.name}/", found, shown)
            except OSError as problem:
                # Only "no such file" shows that it has gone. Any other fault leaves that unknown.
                if not isinstance(problem, FileNotFoundError) or os.path.lexists(entry.path):
                    found[prefix + entry.name] = Stamp(-1, "")
