"""Reading every stored file against the checksum that a run or an approval recorded for it."""

import contextlib
import dataclasses
import enum
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._approval.copies import ApprovedCopies
from stageflow._approval.extent import Extent, copies_folder, is_foreign, read_extents
from stageflow._approval.ledger import LedgerError, approved_until, read_ledgers, station_folder
from stageflow._archive.contents import ArchiveContents, archive_contents
from stageflow._archive.listing import Listing
from stageflow._errors import ConfigError
from stageflow._register.pipeline import Pipeline
from stageflow._results.manifest import (
    checksum,
    read_balance_states,
    read_manifest,
    read_statuses,
    station_results,
)
from stageflow._results.output_folder import listed, table_file
from stageflow._storage.location import Location, reading_output
from stageflow._workers.executors import Executor, Failure


@dataclasses.dataclass(frozen=True)
class Verification:
    """What `verify` found. `to_dict()` is what `verify --json` prints."""

    files: int
    """How many were read."""
    differing: list[dict[str, str]]
    """The `file` and the `problem`, for each that is damaged or missing."""
    newer: list[str]
    """Files of the archive that were replaced in the ordinary way since the last run."""
    unrecorded: list[str]
    """Files that no run has recorded. They could be decoded, but there was nothing to compare them with."""

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


class _Found(enum.Enum):
    SOUND = enum.auto()
    DIFFERS = enum.auto()
    NEWER = enum.auto()  # an archive file that was replaced in the ordinary way since the last run
    UNRECORDED = enum.auto()


class _Verdict(NamedTuple):
    file: str
    found: _Found
    problem: str = ""


class _Remedy(NamedTuple):
    if_damaged: str
    if_missing: str


_RESTORE = _Remedy("restore it from a backup", "restore it from a backup")
_REMAKE = _Remedy("remove it, and run the pipeline", "run the pipeline")
_COPY_AGAIN = _Remedy("run the pipeline with --force", "run the pipeline with --force")
_OF_A_LAKE = _Remedy(*["restore it, or run the pipeline if it was replaced on purpose"] * 2)


class _StoredFiles(NamedTuple):
    """The files of one station, for one task to verify."""

    station: str
    output: Location
    archive: Location
    listing: Listing
    archive_remedy: _Remedy
    # Its result files by name. Only a balance has its checksum here, since the manifest has the others'.
    results: dict[str, str | None]
    extent: Extent | None


def verify_pipeline(
    pipeline: Pipeline, chosen: list[str] | None, pool: Executor, progress: Callable[[int, int], None] | None
) -> Verification:
    """Verify the `chosen` stations, or else all of them and the files of any lake."""
    contents = archive_contents(pipeline)
    with reading_output(pipeline.output):
        jobs = _stored_files(pipeline, contents, chosen)
    verdicts, ended = [*_of_the_ledgers(pipeline), *(_of_the_lake(contents) if chosen is None else ())], 0

    def done(job: _StoredFiles, result: list[_Verdict] | Failure) -> None:
        nonlocal ended
        if isinstance(result, Failure):
            result = [_Verdict(f"station {job.station!r}", _Found.DIFFERS, result.reason)]
        verdicts.extend(result)
        ended += 1
        if progress:
            progress(ended, len(jobs))

    pool.each(_of_a_station, jobs, done)
    verdicts.sort(key=lambda verdict: verdict.file)
    return Verification(
        len(verdicts),
        [{"file": one.file, "problem": one.problem} for one in verdicts if one.found is _Found.DIFFERS],
        [one.file for one in verdicts if one.found is _Found.NEWER],
        [one.file for one in verdicts if one.found is _Found.UNRECORDED],
    )


def _stored_files(
    pipeline: Pipeline, contents: ArchiveContents, chosen: list[str] | None
) -> list[_StoredFiles]:
    output = pipeline.output
    results, statuses, extents = station_results(output), read_statuses(output), read_extents(output)
    if not results and not statuses:
        raise ConfigError(f"{output} holds no results, and so no record of any file; run the pipeline first")
    balances: dict[str, str | None] = dict.fromkeys(listed(output, "balance"))
    balances |= {name: state.checksum for name, state in read_balance_states(output).items()}
    jobs, remedy = [], _COPY_AGAIN if contents.copy else _RESTORE
    for name in sorted({*results, *statuses, *extents}) if chosen is None else chosen:
        files: dict[str, str | None] = dict.fromkeys(results.get(name, ()))
        if name in balances:
            files[table_file("balance", name)] = balances[name]
        listing = contents.stations.get(name, {})
        jobs.append(_StoredFiles(name, output, contents.folder, listing, remedy, files, extents.get(name)))
    return jobs


def _of_a_station(stored: _StoredFiles) -> list[_Verdict]:
    manifest, verdicts = read_manifest(stored.output, stored.station), []
    for name, stamp in stored.listing.items():
        survey, file = manifest.files.get(name), stored.archive / name
        if survey is None:
            verdicts.append(_decoded(file, stored.archive_remedy))
        elif survey.sha256:  # no run opens a file in a partition that `where` rules out
            replaced = survey.stamp[:2] != [stamp.size, stamp.modified]
            verdicts.append(_compared(file, Location.sha256, survey.sha256, stored.archive_remedy, replaced))
    for name in manifest.files.keys() - stored.listing.keys():  # each is a donor's file, or else has gone
        with contextlib.suppress(OSError):
            (stored.archive / name).stamp()
            continue
        problem = "is missing; restore it, or run the pipeline if it was removed on purpose"
        verdicts.append(_Verdict(str(stored.archive / name), _Found.DIFFERS, problem))
    recorded = stored.results | {name: written.checksum for name, written in manifest.results.items()}
    for name, summed in recorded.items():
        file = stored.output / name
        verdicts.append(_compared(file, _checksum_of, summed, _REMAKE) if summed else _decoded(file, _REMAKE))
    return [*verdicts, *_of_the_copies(stored)]


def _of_the_copies(stored: _StoredFiles) -> Iterator[_Verdict]:
    if stored.extent is None:
        return
    folder = copies_folder(stored.output, stored.station) / stored.extent.values
    if copies := ApprovedCopies.open(folder):
        for name, recorded in copies.files.items():
            yield _compared(folder / name, Location.sha256, recorded["sha256"], _REMAKE)
    else:
        yield _Verdict(str(folder), _Found.DIFFERS, "lacks some copies of approved values; run the pipeline")


def _of_the_ledgers(pipeline: Pipeline) -> list[_Verdict]:
    try:
        ledgers = read_ledgers(pipeline.approvals)
    except LedgerError as error:
        return [_Verdict(str(error.place), _Found.DIFFERS, error.problem)]
    verdicts, extents = [], read_extents(pipeline.output)
    for name, ledger in ledgers.items():
        folder = str(station_folder(pipeline.approvals, name))
        verdicts += [_Verdict(folder, _Found.SOUND)] * len(ledger)
        is_lacking = name not in extents or is_foreign(extents[name], ledger)
        if name in pipeline.stations and approved_until(ledger) is not None and is_lacking:
            verdicts[-1] = _Verdict(
                folder, _Found.DIFFERS, "the output lacks these approved values; run the pipeline"
            )
    return verdicts


def _of_the_lake(contents: ArchiveContents) -> Iterator[_Verdict]:
    if contents.copy:
        lake = contents.copy.lake
        for name, copied in contents.copy.index.files.items():
            if name in lake.members:
                yield _compared(lake.folder / name, Location.sha256, copied.sha256, _OF_A_LAKE)


def _checksum_of(file: Location) -> str:
    return checksum(file.read_bytes())


def _compared(
    file: Location, digest: Callable[[Location], Any], recorded: str, remedy: _Remedy, replaced: bool = False
) -> _Verdict:
    """`replaced` says that the file's size or time has changed, as they do when a user replaces it."""
    try:
        same = digest(file) == recorded
    except FileNotFoundError:
        return _Verdict(str(file), _Found.DIFFERS, f"is missing; {remedy.if_missing}")
    except OSError as problem:
        cause = problem.strerror or problem
        return _Verdict(str(file), _Found.DIFFERS, f"cannot be read ({cause}); {remedy.if_damaged}")
    if same:
        return _Verdict(str(file), _Found.SOUND)
    if replaced:
        decoded = _decoded(file, remedy)
        return decoded if decoded.found is _Found.DIFFERS else _Verdict(str(file), _Found.NEWER)
    return _Verdict(str(file), _Found.DIFFERS, f"is not as it was recorded; {remedy.if_damaged}")


def _decoded(file: Location, remedy: _Remedy) -> _Verdict:
    """With no checksum to compare it with, a file can still be decoded to its end."""
    try:
        with file.open() as opened:
            for _ in pq.ParquetFile(opened, page_checksum_verification=True).iter_batches(use_threads=False):
                pass
    except (OSError, pa.ArrowException) as problem:
        cause = str(problem).strip().partition("\n")[0]
        return _Verdict(
            str(file), _Found.DIFFERS, f"cannot be read as Parquet ({cause}); {remedy.if_damaged}"
        )
    return _Verdict(str(file), _Found.UNRECORDED)
