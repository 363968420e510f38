"""A file or folder, on a disk or in an object store, and the one way in which a file is written safely."""

import contextlib
import glob
import hashlib
import os
import posixpath
import re
import stat
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from stageflow._errors import ConfigError
from stageflow._storage import disk

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+://")


class Stamp(NamedTuple):
    """A file's size and times, which tell whether it has changed without reading it.

    `size` is -1 for a file or folder that cannot be looked at.
    """

    size: int
    modified: str
    changed: str = ""  # moves even when a copy preserves the modification time


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL. It holds no connection, so it can be sent to a worker.

    Every failure of the storage is an `OSError`.
    """

    url: str

    @classmethod
    def of(cls, place: "str | os.PathLike[str] | Location", base: "Location | None" = None) -> "Location":
        """The place that a user typed; a relative path starts at `base` or the working folder."""
        if isinstance(place, Location):
            return place
        text = os.fspath(place).removeprefix("file://")
        if not text:
            raise ConfigError('a path is empty; give one, or "." for the working folder')
        if _URL.match(text):
            return cls(text.rstrip("/"))
        if base and base.remote and not Path(text).is_absolute():
            scheme, _, folder = base.url.partition("://")
            return cls(f"{scheme}://{posixpath.normpath(f'{folder}/{text}')}")
        return cls(str(((base.path if base else Path()) / Path(text).expanduser()).resolve()))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0] if self.remote else str(self.path.parent))

    @property
    def remote(self) -> bool:
        return _URL.match(self.url) is not None

    @property
    def path(self) -> Path:
        """The path of a local file."""
        return Path(self.url)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this place or lies inside it."""
        if self.remote or other.remote:
            return f"{posixpath.normpath(other.url)}/".startswith(f"{posixpath.normpath(self.url)}/")
        return other.path.is_relative_to(self.path)

    @contextlib.contextmanager
    def _store(self) -> Iterator[tuple[Any, str]]:
        import fsspec

        try:
            # Another process may have written since the last listing, so none is kept.
            yield fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except OSError:
            raise
        except Exception as problem:  # each store's client has exceptions of its own
            raise OSError(f"{self.url}: {problem}") from problem

    def files(self, *, shown: Collection[str] = ()) -> dict[str, Stamp]:
        """Every file at any depth, by its relative name with `/`. An absent folder has none.

        Hidden files and folders are left out, but for the names in `shown`.
        """
        found: dict[str, Stamp] = {}
        if not self.remote:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                _walk(self.url, "", found, shown)
            return found
        with contextlib.suppress(FileNotFoundError), self._store() as (store, root):
            for key, info in store.find(root, detail=True).items():
                name = key[len(root) + 1 :]
                hidden = (part for part in name.split("/") if part.startswith("."))
                if _is_object(name, info) and all(part in shown for part in hidden):
                    found[name] = _remote_stamp(info)
        folders = _folders_of(found)
        return {name: stamp for name, stamp in found.items() if stamp.size or name not in folders}

    def glob(self, pattern: str) -> list["Location"]:
        """The files that match a pattern, which may be absolute or a URL. `**` spans folders."""
        if not (self.remote or _URL.match(pattern)):
            names = glob.glob(os.path.expanduser(pattern), root_dir=self.url, recursive=True)  # noqa: PTH111, PTH207
            return [found for name in names if not (found := Location.of(name, self)).path.is_dir()]
        return [Location(url) for url in self.versions(pattern)]

    def versions(self, pattern: str) -> dict[str, str]:
        """The files that match a pattern, by full name, each with a text that changes whenever the file does.

        This is `glob` and `stamp` for a folder of very many files. A file that cannot be looked at has an
        empty text. Links are not resolved.
        """
        if self.remote or _URL.match(pattern):
            with Location.of(pattern, self)._store() as (store, key):
                matches = store.glob(key, detail=True).items()
                objects = ((name, info) for name, info in matches if _is_object(name, info))
                return {store.unstrip_protocol(name): str(_remote_stamp(info)) for name, info in objects}
        found, pattern = {}, os.path.expanduser(pattern)  # noqa: PTH111
        start = "" if Path(pattern).is_absolute() else self.url + os.sep
        for match in glob.glob(pattern, root_dir=self.url, recursive=True):  # noqa: PTH207
            try:
                status = os.stat(name := start + match)  # noqa: PTH116
            except OSError:
                found[name] = ""
                continue
            if not stat.S_ISDIR(status.st_mode):
                found[name] = f"{status.st_size} {status.st_mtime_ns} {disk.time_of_change(name, status)}"
        return found

    def stamp(self) -> Stamp:
        if not self.remote:
            return _local_stamp(self.url, self.path.stat())
        with self._store() as (store, key):
            return _remote_stamp(store.info(key, refresh=True))

    def read_bytes(self) -> bytes:
        if not self.remote:
            return self.path.read_bytes()
        with self._store() as (store, key):
            return bytes(store.cat_file(key))

    def read_many(self, names: list[str]) -> Iterator[bytes]:
        """The content of each named file of this folder; an object store is asked for many at once."""
        if not self.remote:
            yield from ((self / name).read_bytes() for name in names)
            return
        for start in range(0, len(names), 256):
            keys = names[start : start + 256]
            with self._store() as (store, root):
                contents = store.cat_ranges([f"{root}/{key}" for key in keys], None, None)
                for content in contents:
                    if isinstance(content, Exception):
                        raise content
            yield from contents

    def read_ranges(self, ranges: list[tuple[str, int, int]]) -> list[bytes]:
        """Parts of this folder's files. Each range is a file's name, a first byte and an end byte."""
        contents = []
        if self.remote and ranges:
            with self._store() as (store, root):
                names, starts, ends = map(list, zip(*ranges, strict=True))
                contents = store.cat_ranges([f"{root}/{name}" for name in names], starts, ends)
                for content in contents:
                    if isinstance(content, Exception):
                        raise content
            return list(contents)
        for name, start, end in ranges:
            with (self / name).open() as file:
                file.seek(start)
                contents.append(file.read(end - start))
        return contents

    def open(self) -> IO[bytes]:
        """The file, for reading in pieces."""
        if not self.remote:
            return self.path.open("rb")
        with self._store() as (store, key):
            file: IO[bytes] = store.open(key, "rb")
            return file

    def sha256(self) -> str:
        with self.open() as file:
            digest = hashlib.sha256()
            while chunk := file.read(8 << 20):
                digest.update(chunk)
        return digest.hexdigest()

    def write_bytes(self, content: bytes | memoryview, *, durable: bool = False) -> None:
        """Replace the file in one step. With `durable`, also wait until a power cut cannot undo that."""
        if self.remote:  # an object store replaces an object in one step by itself
            with self._store() as (store, key):
                store.pipe_file(key, bytes(content))
            return
        with Draft(self) as draft:
            draft.write(content).install(durable=durable)

    def sync(self, names: Iterable[str], *, content: bool = True) -> None:
        """Wait until a power cut cannot undo the writing or removal of these files of the folder.

        The folders that lead to the files are flushed too. Pass `content=False` to flush only the folders,
        where the files were flushed before they were renamed.
        """
        if not self.remote and (names := list(names)):
            above = [self.path.parent] if os.access(self.path.parent, os.R_OK) else []
            disk.sync_all(
                [self.path / name for name in names if content],
                [*above, self.path, *(self.path / folder for folder in _folders_of(names))],
            )

    def create(self, content: bytes) -> None:
        """Write an object only if it is absent. Stores differ in the `OSError` with which they refuse."""
        with self._store() as (store, key):
            store.pipe_file(key, content, mode="create")

    def overwrite(self, content: bytes, seen: Stamp) -> None:
        """Replace an object only if it is still as it was seen, where the store can tell."""
        try:
            with self._store() as (store, key):
                store.pipe_file(
                    key, content, **({"IfMatch": seen.modified} if "s3" in store.protocol else {})
                )
        except OSError:
            if self.stamp() != seen:
                raise
            self.write_bytes(content)  # the object is unchanged, so this store takes no conditions

    def remove(self) -> None:
        """Remove the file if it is there."""
        if not self.remote:
            self.path.unlink(missing_ok=True)
            return
        with contextlib.suppress(FileNotFoundError), self._store() as (store, key):
            store.rm_file(key)

    def clear(self) -> None:
        """Remove the files in the folder, at any depth, but for hidden ones."""
        names = list(self.files())
        if self.remote and names:
            with self._store() as (store, root):
                store.rm([f"{root}/{name}" for name in names])
            return
        for name in names:
            (self / name).remove()

    def remove_if_empty(self) -> None:
        """Remove the folder if nothing is in it. An object store has no folders."""
        if not self.remote:
            with contextlib.suppress(OSError):
                self.path.rmdir()


class Draft:
    """The next version of a file, which is finished under a hidden name and then replaces it in one step.

    A reader therefore finds the old file or the new one, and never part of either. The draft lies beside
    its `target`, or in `folder`, which must be on the same file system. As a context manager, it removes
    itself unless it was installed.
    """

    NAME = ".stageflow-{}.tmp"

    def __init__(self, target: Location, folder: Path | None = None) -> None:
        if folder is None:
            folder = Path(tempfile.gettempdir()) if target.remote else target.path.parent
        self.target, self.path = target, folder / self.NAME.format(uuid.uuid4().hex)
        self._installed = False

    def write(self, content: bytes | memoryview) -> Self:
        """Give the draft its content. A library that writes files may be given `path` instead."""
        try:
            self.path.write_bytes(content)
        except FileNotFoundError:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(content)
        return self

    def install(self, *, durable: bool = False) -> None:
        """Replace the target. With `durable`, also wait until a power cut cannot undo that."""
        if self.target.remote:
            with self.target._store() as (store, key):
                store.put_file(str(self.path), key)
            self.discard()
            return
        target = self.target.path
        if durable:
            disk.sync_file(self.path)
        try:
            disk.replace(self.path, target)
        except FileNotFoundError:
            target.parent.mkdir(parents=True, exist_ok=True)
            disk.replace(self.path, target)
        self._installed = True
        if durable:
            disk.sync_folder(target.parent)

    def discard(self) -> None:
        if not self._installed:
            with contextlib.suppress(OSError):  # the next writer sweeps up a draft that is left
                self.path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()


@contextlib.contextmanager
def reading_output(output: Location) -> Iterator[None]:
    """Turn a failure to read the output folder into a `ConfigError` that names the folder."""
    try:
        yield
    except OSError as problem:
        raise ConfigError(f"{output}: cannot read the output ({problem}); check its access") from None


def _local_stamp(path: str, status: os.stat_result) -> Stamp:
    return Stamp(status.st_size, str(status.st_mtime_ns), disk.time_of_change(path, status))


def _remote_stamp(info: dict[str, Any]) -> Stamp:
    version = next((info[key] for key in ("ETag", "etag", "mtime", "created") if key in info), "")
    return Stamp(info["size"], str(version))


def _is_object(name: str, info: dict[str, Any]) -> bool:
    """Consoles and Hadoop mark a folder in an object store with an empty object."""
    return bool(name) and info["type"] == "file" and not name.endswith(("/", "_$folder$"))


def _folders_of(names: Iterable[str]) -> set[str]:
    """Every folder on the way to one of the files."""
    parents = {name[: name.rfind("/") + 1] for name in names}
    return {parent[: slash.start()] for parent in parents for slash in re.finditer("/", parent)}


def _walk(folder: str, prefix: str, found: dict[str, Stamp], shown: Collection[str]) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") and entry.name not in shown:
                continue
            try:
                if not entry.is_dir():
                    found[prefix + entry.name] = _local_stamp(entry.path, entry.stat())
                elif not (
                    entry.is_symlink() and Path(folder).resolve().is_relative_to(Path(entry).resolve())
                ):
                    _walk(entry.path, f"{prefix}{entry.name}/", found, shown)
            except OSError as problem:
                # Only "no such file" shows that an entry has gone. After other faults it may still exist.
                if not isinstance(problem, FileNotFoundError) or os.path.lexists(entry.path):
                    found[prefix + entry.name] = Stamp(-1, "")
