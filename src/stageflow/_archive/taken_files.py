"""The inbox files that have been read, which an archive remembers so that a run need not read them again.

This memory only saves time. If it is lost, `delivered_readings` still keeps the files from undoing anything.
"""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from stageflow._storage.location import Location

INBOX_MEMORY = ".stageflow/inbox"
_ABSENT_FILES_KEPT = 100_000

Hashes = NDArray[np.uint64]


class InboxFile(NamedTuple):
    """A file in an inbox, known by three hashes."""

    name: str
    options: int  # of its inbox's options, such as `units`
    version: int  # of those options, with the file's name, size and times
    content: int  # of those options, with the file's bytes; 0 if it cannot be read


class TakenFiles:
    """The files that one pipeline's inboxes have read. Raises `OSError` if the memory cannot be read.

    A pipeline that has no memory of its own, perhaps because it was renamed, starts from those of all others.
    """

    def __init__(self, archive: Location, pipeline_name: str) -> None:
        folder = archive / INBOX_MEMORY / "taken"
        self._file = folder / f"{xxhash.xxh3_64_hexdigest(pipeline_name.encode())}.bin"
        earlier: set[int] = set()
        try:
            contents = [self._file.read_bytes()]
        except (FileNotFoundError, NotADirectoryError):
            contents = list(folder.read_many(list(folder.files())))
            earlier = _taken_before_format_3(archive)
        sound = [hashes for hashes in map(unpacked, contents) if hashes is not None]
        rows = np.concatenate([np.empty(0, np.uint64), *sound]).reshape(-1, 3)  # as in `InboxFile`
        self.upgrading = bool(earlier)  # the inbox was last taken by a release that recorded no readings
        # A row with no hash of options stands for a file that such a release took.
        self._before_format_3 = earlier | set(rows[rows[:, 0] == 0, 2].tolist())
        self._rows = rows[rows[:, 0] != 0]
        self._present = np.zeros(len(self._rows), np.bool_)
        self._added: list[InboxFile] = []
        self._options: set[int] = set()

    def was_taken_before_format_3(self, file: InboxFile) -> bool:
        return file.content in self._before_format_3

    def unread(self, versions: dict[str, str], options: object) -> list[InboxFile]:
        """Of the files that `Location.versions` found, those not yet read with these options, by name."""
        key, names = _digest(options), list(versions)
        self._options.add(key)
        texts = (f"{name} {version}".encode(errors="surrogatepass") for name, version in versions.items())
        found = np.fromiter((xxhash.xxh3_64_intdigest(text, key) for text in texts), np.uint64, len(names))
        self._present |= is_among(self._rows[:, 1], np.sort(found))
        changed = np.flatnonzero(~is_among(found, np.sort(self._rows[:, 1])))
        files = [InboxFile(names[n], key, int(found[n]), _content_hash(names[n], options)) for n in changed]
        contents = np.array([file.content for file in files], np.uint64)
        is_copy = is_among(contents, np.sort(self._rows[:, 2]))
        self._added += [file for file, copy in zip(files, is_copy, strict=True) if copy]
        return sorted(file for file, copy in zip(files, is_copy, strict=True) if not copy)

    def save(self, taken: Iterable[InboxFile]) -> None:
        """Add the files. Files that have gone are kept for a long while, in case they come back."""
        if not (added := [file[1:] for file in (*self._added, *taken) if file.content]):
            return
        added += [(0, 0, content) for content in self._before_format_3 - {row[2] for row in added}]
        current = np.isin(self._rows[:, 0], np.array([*self._options], np.uint64))
        absent = self._rows[current & ~self._present][-_ABSENT_FILES_KEPT:]
        rows = np.concatenate([absent, self._rows[self._present], np.array(added, np.uint64)])
        self._file.write_bytes(packed(rows.ravel()), durable=True)


def _digest(*values: object) -> int:
    return int(hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16], 16)


def _content_hash(name: str, options: object) -> int:
    try:
        return _digest(Location(name).sha256(), options)
    except OSError:  # reading the file reports this
        return 0


def _taken_before_format_3(archive: Location) -> set[int]:
    """Earlier releases kept a JSON file for each pipeline, with a longer form of `_content_hash`."""
    found: set[int] = set()
    for memory in (archive / ".stageflow").glob("inbox-*.json"):
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            found |= {int(content[:16], 16) for _, content in json.loads(memory.read_bytes()).values()}
    return found


def packed(hashes: Hashes) -> bytes:
    content = hashes.astype("<u8").tobytes()
    return xxhash.xxh3_64_digest(content) + content


def unpacked(stored: bytes) -> Hashes | None:
    """None if the checksum shows that the file is damaged."""
    content = memoryview(stored)[8:]
    return np.frombuffer(content, "<u8") if xxhash.xxh3_64_digest(content) == stored[:8] else None


def is_among(hashes: Hashes, in_order: Hashes) -> NDArray[np.bool_]:
    if not in_order.size:
        return np.zeros(hashes.size, np.bool_)
    return np.asarray(in_order.take(in_order.searchsorted(hashes), mode="clip") == hashes)
