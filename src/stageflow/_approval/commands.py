"""Approving results up to a time, and reopening them. Each adds one entry to a station's ledger."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from stageflow._approval import keeping
from stageflow._approval.copies import Contents, edge_rows, is_flow, span_of, value_digests, with_rows
from stageflow._approval.extent import Extent, periods_holding, read_extents
from stageflow._approval.keeping import Kept
from stageflow._approval.ledger import (
    Ledger,
    LedgerEntry,
    append,
    approved_until,
    as_approved,
    has_other_calendar,
    read_ledgers,
    settings_of,
    station_folder,
)
from stageflow._archive.contents import archive_contents
from stageflow._errors import ConfigError, DataError
from stageflow._export.csv import write_csv
from stageflow._problems import first_few
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._results.manifest import (
    Status,
    Written,
    checksum,
    manifest_content,
    manifest_file,
    read_manifest,
    read_statuses,
    station_results,
    status_content,
    status_file,
)
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import content_description, read_columns
from stageflow._run.plan import out_of_date
from stageflow._series.days import day_of
from stageflow._storage.location import Location
from stageflow._storage.locks import writing
from stageflow._time import ALWAYS, DAY, SECOND, iso, micros, moment
from stageflow._workers.executors import Failure, executor


@dataclass(frozen=True)
class Approvals:
    """What `approve` or `reopen` recorded. `to_dict()` is what their `--json` prints."""

    recorded: list[dict[str, Any]]
    """Each `station`, the time `until` which it is now approved or None, and the ledger's new `file`. For
    a reopening, `superseded` is the file of the daily values that were approved before. A `note` says if an
    approval ends earlier than was asked, or has taken in records from before an earlier approval.
    `open_findings` counts the findings in the newly approved period that nobody had settled."""
    skipped: list[dict[str, str]]
    """The `station` and `reason` of each that was left as it was."""

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


class Signature(NamedTuple):
    by: str
    reason: str | None


class _Request(NamedTuple):
    """One station's share of `approve`."""

    output: Location
    station: Station
    ledger: Ledger
    extent: Extent | None  # of its earlier approval
    until: int
    signature: Signature


class _Prepared(NamedTuple):
    """An approval whose copies are written, and which only has to be entered in the ledger."""

    entry: LedgerEntry
    kept: Kept
    note: str | None


class _AlreadyApproved(NamedTuple):
    reason: str


class _NothingToApprove(NamedTuple):
    reason: str


@contextlib.contextmanager
def _locked(pipeline: Pipeline) -> Iterator[None]:
    if pipeline.output.holds(pipeline.approvals):
        raise ConfigError(
            f"{pipeline.source}: the approvals would lie inside the output, and be lost with it. "
            'Name another folder, as in approvals = "../approvals"'
        )
    with writing(pipeline.output):
        try:
            yield
        except OSError as problem:
            raise DataError(f"storage failed ({problem}); mend it, and give the same command again") from None


def approve_stations(
    pipeline: Pipeline, selected: Register, until: dt.datetime | dt.date, signature: Signature
) -> Approvals:
    """Approve each station. Nothing is recorded unless all of their results are current and undamaged."""
    with _locked(pipeline):
        output, ledgers = pipeline.output, read_ledgers(pipeline.approvals)
        extents, requests = read_extents(output, selected), []
        for name, station in selected.items():
            end, ledger = _instant(station, until), ledgers.get(name, [])
            if end > _now():
                raise ConfigError(
                    f"--until {iso(end)} lies in the future; approve only what has been measured"
                )
            if has_other_calendar(station, ledger):
                raise ConfigError(
                    f"station {name!r}: nothing was approved, since its water days or years are no longer "
                    "those of its earlier approval. Undo that change, or reopen all of its record"
                )
            extent = extents.get(name) if approved_until(ledger) is not None else None
            requests.append(_Request(output, station, ledger, extent, end, signature))
        _refuse_unless_current(pipeline, [one.station.id for one in requests if _may_add(one)])

        outcomes: dict[str, Any] = dict.fromkeys(selected)
        with executor() as pool:
            pool.each(
                _prepare, requests, lambda request, outcome: outcomes.update({request.station.id: outcome})
            )
        if failure := next((one for one in outcomes.values() if isinstance(one, Failure)), None):
            raise DataError(f"nothing was approved, since {failure.reason}")
        prepared = [one for one in outcomes.values() if isinstance(one, _Prepared)]
        skipped = {name: one.reason for name, one in outcomes.items() if not isinstance(one, _Prepared)}
        if all(isinstance(one, _NothingToApprove) for one in outcomes.values()):
            why = first_few([f"station {name!r}: {reason}" for name, reason in skipped.items()], 3)
            raise ConfigError(
                f"{output}: there is nothing to approve ({why}). Run the pipeline, or check --until"
            )

        copies = (one.kept.copies.folder / name for one in prepared for name in one.kept.copies.names)
        output.sync(file.url.removeprefix(f"{output}/") for file in copies)
        recorded, statuses = [], read_statuses(output)
        for entry, kept, note in prepared:
            recorded.append(
                _as_recorded(entry, append(pipeline.approvals, entry)) | ({"note": note} if note else {})
            )
            _tie_results_to_copies(output, entry, kept, statuses[entry.station])
            keeping.adopt(output, entry.station, kept.extent)
        return Approvals(recorded, [{"station": name, "reason": reason} for name, reason in skipped.items()])


def _may_add(request: _Request) -> bool:
    """Whether the request may approve anything new: later records, or ones from before the first approval."""
    until = approved_until(request.ledger)
    return until is None or request.until > until or _has_earlier_records(request)


def _has_earlier_records(request: _Request) -> bool:
    if request.extent is None:
        return False
    windows = read_manifest(request.output, request.station.id).windows.values()
    return any(one.notes.records and one.bounds[0] < request.extent.first for one in windows)


def _refuse_unless_current(pipeline: Pipeline, stations: list[str]) -> None:
    if stale := out_of_date(pipeline, archive_contents(pipeline), stations):
        why = first_few([f"{name!r}: {reason}" for name, reason in stale.items()], 3)
        raise ConfigError(
            f"{pipeline.output}: nothing was approved, since some results are out of date ({why}). "
            f"Run `stageflow run {pipeline.source}`, look at the results, and then approve them"
        )


def _prepare(request: _Request) -> _Prepared | _AlreadyApproved | _NothingToApprove:
    """Work out one station's next entry, and write the copies of its values."""
    output, station, ledger, extent, until, signature = request
    earlier_until = approved_until(ledger)
    already = _AlreadyApproved(f"it is already approved until {iso(earlier_until or 0)}")
    if not _may_add(request):
        return already
    manifest = read_manifest(output, station.id)
    if not (files := {name: _sound(output / name, one.checksum) for name, one in manifest.results.items()}):
        return _NothingToApprove("it has no results")
    flows = [files[name] for name in manifest.windows if name in files]
    first, note = span_of(flows[0])[0], None

    last = _last_record(
        flows, _now()
    )  # a row that is dated in the future does not show that the record goes on
    if last is not None and last + micros(station.max_gap) < until:
        until, note = last + SECOND, "its record ends there"  # so that late readings are not shut out
    extends_back = extent is not None and first < extent.first
    if extent is not None and extends_back and until <= (_last_record(flows, extent.first - 1) or ALWAYS):
        return _AlreadyApproved(
            f"it is already approved from {iso(extent.first)} until {iso(extent.until)}, and an approval can "
            f"have no hole. To approve the records before that, give --until {iso(extent.first)} or later"
        )
    if earlier_until is not None and until <= earlier_until:
        if not extends_back:
            return already
        until, note = earlier_until, None
    if extends_back:
        joined = f"its records from {iso(first)} have joined its earlier approval"
        note = f"{note}, and {joined}" if note else joined
    if first >= until:
        return _NothingToApprove(f"it has no records before {iso(until)}")

    contents = keeping.files_of_period(files.items(), first, until)
    if extends_back:
        contents = with_rows(contents, {table: [row] for table, row in manifest.resummed.items()})
    entry = _next_entry(station, ledger, "approve", Extent.of(station, first, until), contents, signature)
    entry = dataclasses.replace(entry, extends_back=extends_back)
    return _Prepared(entry, keeping.copy_for(output, entry, contents, durable=False), note)


def _tie_results_to_copies(output: Location, entry: LedgerEntry, kept: Kept, status: Status) -> None:
    """Record that the station's results agree with its new copies, so that the next run leaves them alone.

    If the approval extends back, its first day, month and year are also put in the results as now approved.
    """
    station, manifest = entry.station, read_manifest(output, entry.station)
    results = dict(manifest.results)
    for table in manifest.resummed if entry.extends_back else ():
        name, content = table_file(table, station), kept.copies.content(f"{table}.parquet")
        (output / name).write_bytes(content, durable=True)
        results[name] = Written(*(output / name).stamp()[:2], checksum(content))
    manifest = dataclasses.replace(manifest, results=results, resummed={}, copies=kept.extent.values)
    (output / manifest_file(station)).write_bytes(manifest_content(manifest))
    (output / status_file(station)).write_bytes(
        status_content(dataclasses.replace(status, copies=kept.extent.values))
    )


def _sound(file: Location, recorded: str) -> bytes:
    if checksum(content := file.read_bytes()) != recorded:
        raise DataError(f"{file} is not as it was recorded; remove it, and run the pipeline")
    return content


def _last_record(flows: list[bytes], time: int) -> int | None:
    """The time of the last record at or before `time`, in files of flows that are in order."""
    for content in reversed(flows):
        if span_of(content)[0] <= time:
            times = read_columns(content, "flow", ["time"])["time"]
            return int(times[times.searchsorted(time, "right") - 1])
    return None


def reopen_station(
    pipeline: Pipeline, name: str, start: dt.datetime | dt.date, signature: Signature
) -> Approvals:
    """Reopen a station from a time on. The station need not be in the register any more."""
    with _locked(pipeline):
        output, ledger = pipeline.output, read_ledgers(pipeline.approvals).get(name, [])
        if (until := approved_until(ledger)) is None:
            raise ConfigError(
                f"{pipeline.approvals}: station {name!r} has no approval to reopen; check its id"
            )
        station = as_approved(ledger[-1])
        if (reopened_from := _instant(station, start)) >= until:
            raise ConfigError(f"station {name!r} is approved only until {iso(until)}; give an earlier --from")

        kept = keeping.find_kept(output, ledger)
        if kept and kept.extent.number == len(ledger):
            contents, first, lost = kept.copies.contents(), kept.extent.first, []
        else:  # the output lacks the copies, so its results must stand in for what is to stay approved
            kept, first = None, ledger[-1].start
            files = (
                (file, (output / file).read_bytes()) for file in station_results(output, [name]).get(name, ())
            )
            contents = with_rows(keeping.files_of_period(files, first, until), ledger[-1].edge_rows)
            lost = keeping.differences(contents, ledger[-1]).values
            first = max(
                first, min((span_of(contents[one])[0] for one in contents if is_flow(one)), default=first)
            )
        if lost and reopened_from > ledger[-1].start and int(lost[0]) <= moment(reopened_from - 1).year:
            raise ConfigError(
                f"{output} does not hold the values of {lost[0]} as they were approved, so they cannot stay "
                f"approved. Restore the output or run the pipeline first, "
                f"or give --from {lost[0]}-01-01T00:00Z"
            )

        days = range(
            *(periods_holding(station, time)["daily"] for time in (max(first, reopened_from), until))
        )
        entry = _next_entry(
            station, ledger, "reopen", Extent.of(station, first, reopened_from), contents, signature
        )
        entry = dataclasses.replace(entry, superseded=_keep_superseded(pipeline, entry, contents, days, lost))
        if kept is None and entry.until is not None:
            keeping.copy_for(output, entry, contents, durable=True)
        file = append(pipeline.approvals, entry)
        kept = keeping.find_kept(output, [*ledger, entry])
        keeping.adopt(output, name, kept.extent if kept else None)
        return Approvals([_as_recorded(entry, file)], [])


def _keep_superseded(
    pipeline: Pipeline, entry: LedgerEntry, contents: Contents, days: range, lost: list[str]
) -> str | None:
    """Write the approved values of those days beside the ledger, leaving out the years that are lost.

    Returns the name of the file, or None if there are no such values.
    """
    if "daily.parquet" not in contents:
        return None
    date = pl.col("date")
    wanted = (
        date.to_physical().is_between(days.start, days.stop, "left"),
        ~date.dt.year().is_in([*map(int, lost)]),
    )
    if not (rows := pl.read_parquet(contents["daily.parquet"]).filter(*wanted)).height:
        return None
    folder, name = station_folder(pipeline.approvals, entry.station), f"{entry.number:04d}-superseded.csv"
    write_csv(rows, folder / name)
    folder.sync([name])
    return name


def _next_entry(
    station: Station,
    ledger: Ledger,
    action: Literal["approve", "reopen"],
    extent: Extent,
    contents: Contents,
    signature: Signature,
) -> LedgerEntry:
    """The entry after which the rows of `contents` within `extent` are approved."""
    has_records = extent.first < extent.until and any(map(is_flow, contents))
    edge_days = _edge_days(station, extent, ledger) if has_records else []
    exponents: dict[str, float] = {}
    for content in contents.values():
        exponents |= content_description(content).get("transfer_exponents", {})
    return LedgerEntry(
        station=station.id,
        number=len(ledger) + 1,
        action=action,
        first=extent.first if has_records else None,
        until=extent.until if has_records else None,
        by=signature.by,
        reason=signature.reason,
        time=iso(dt.datetime.now(dt.UTC).replace(microsecond=0)),
        reopened_from=extent.until if action == "reopen" else None,
        superseded=None,
        settings=settings_of(station),
        edge_days=edge_days,
        edge_rows=edge_rows(contents, station, extent, edge_days) if has_records else {},
        exponents=exponents,
        digests=value_digests(contents, extent, edge_days) if has_records else {},
        previous=ledger[-1].seal if ledger else None,
    )


def _edge_days(station: Station, extent: Extent, ledger: Ledger) -> list[str]:
    """The approved days whose means may use a reading outside this approval, or outside an earlier one."""
    first, end = extent.bounds("daily")
    days = {first, *range(day_of(station, extent.until - micros(station.max_gap) - 1), end)}
    if ledger:
        days.update(np.array(ledger[-1].edge_days, "datetime64[D]").view(np.int64).tolist())
    return [str(np.datetime64(day, "D")) for day in sorted(days) if first <= day < end]


def _as_recorded(entry: LedgerEntry, file: Location) -> dict[str, Any]:
    recorded = {"station": entry.station, "until": None if entry.until is None else iso(entry.until)}
    recorded["file"] = str(file)
    if entry.action == "reopen":
        recorded["superseded"] = entry.superseded and str(file.parent / entry.superseded)
    return recorded


def _instant(station: Station, when: dt.datetime | dt.date) -> int:
    """A date stands for the start of that water day."""
    if isinstance(when, dt.datetime):
        return micros(when)
    return station.day_origin + (when - dt.date(1970, 1, 1)).days * DAY


def _now() -> int:
    return micros(dt.datetime.now(dt.UTC))
