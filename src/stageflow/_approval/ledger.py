"""The ledger of approvals: a small text file for each approval or reopening, which is never rewritten."""

import hashlib
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

from stageflow._errors import ConfigError
from stageflow._model import as_moment
from stageflow._storage.folder_names import folder_name, station_id
from stageflow._storage.location import Location
from stageflow._time import iso, micros

_FORMAT = 2
_ENTRY = re.compile(r"([^/]+)/(\d{4,})-(approve|reopen)\.json")


@dataclass(frozen=True)
class LedgerEntry:
    """After it, the station's results are approved up to `until`; if that is None, none are."""

    station: str
    number: int  # from 1
    action: Literal["approve", "reopen"]
    until: int | None
    by: str
    reason: str | None
    time: str  # when it was made
    reopened_from: int | None
    superseded: str | None  # the file, beside this one, of the daily values that a reopening let go
    settings: dict[str, Any]  # the register's keys that set the station's days and years, as they then were
    edge_days: list[str]  # whose means use a record that was not yet approved when they were
    exponents: dict[str, float]  # of the transfers, as they were fitted
    digests: dict[str, dict[str, str]]  # for each year: of its `discharges`, and of `all` its approved values
    previous: str | None  # the seal of the entry before

    @property
    def seal(self) -> str:
        """A digest of the entry, and so of all before it."""
        return hashlib.sha256(json.dumps(self._as_json(), sort_keys=True).encode()).hexdigest()

    def _as_json(self) -> dict[str, Any]:
        times = {key: None if (time := getattr(self, key)) is None else iso(time) for key in _TIMES}
        return {"format": _FORMAT, **vars(self), **times}


_TIMES = ("until", "reopened_from")


def station_folder(folder: Location, station: str) -> Location:
    return folder / folder_name(station)


def append(folder: Location, entry: LedgerEntry) -> Location:
    """Returns the file, once the disk has it."""
    name = f"{folder_name(entry.station)}/{entry.number:04d}-{entry.action}.json"
    text = json.dumps({**entry._as_json(), "seal": entry.seal}, indent=2, ensure_ascii=False)
    (folder / name).write_bytes(f"{text}\n".encode(), durable=True)
    folder.sync([name], content=False)
    return folder / name


def read_ledgers(folder: Location) -> dict[str, list[LedgerEntry]]:
    """Each station's entries in order. Raises `ConfigError` if one is unreadable, altered or absent."""
    ledgers: dict[str, list[LedgerEntry]] = defaultdict(list)
    try:
        files = folder.files()
        if hidden := [name for name, stamp in files.items() if stamp.size < 0]:
            raise PermissionError(f"cannot look at {hidden[0]}")
        found = sorted((one[1], int(one[2]), one[0]) for one in map(_ENTRY.fullmatch, files) if one)
        contents = list(folder.read_many([name for *_, name in found]))
    except OSError as problem:
        raise ConfigError(f"{folder}: cannot read the approvals ({problem}); mend the access") from None
    for (own, number, name), content in zip(found, contents, strict=True):
        entry, ledger = _entry(content, folder / name), ledgers[station_id(own)]
        expected = station_id(own), number, len(ledger) + 1, ledger[-1].seal if ledger else None
        if (entry.station, entry.number, number, entry.previous) != expected:
            raise ConfigError(
                f"{folder / name}: does not follow from the approvals before it, so one is missing, moved or "
                "altered. Restore the folder from version control or a backup"
            )
        ledger.append(entry)
    return dict(ledgers)


def _entry(content: bytes, file: Location) -> LedgerEntry:
    try:
        fields = json.loads(content)
        if fields.pop("format") > _FORMAT:
            raise ConfigError(f"{file}: was written by a later stageflow; upgrade")
        seal = fields.pop("seal")
        times = {key: None if fields[key] is None else micros(as_moment(fields[key])) for key in _TIMES}
        entry = LedgerEntry(**(fields | times))
    except ConfigError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        entry = None
    if entry is None or entry.seal != seal:
        raise ConfigError(
            f"{file}: is damaged or was edited. Restore it from version control or a backup; to change an "
            "approval, use `stageflow reopen`"
        )
    return entry
