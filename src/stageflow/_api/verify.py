import dataclasses
import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._approval.extent import read_extents
from stageflow._approval.ledger import read_ledgers, station_folder
from stageflow._archive.contents import ArchiveContents, archive_contents
from stageflow._errors import ConfigError
from stageflow._register.pipeline import Pipeline, load_pipeline
from stageflow._results.manifest import read_statuses, station_results
from stageflow._results.output_folder import listed, table_file
from stageflow._run.balances import read_balance_state
from stageflow._run.verification import StoredFiles, Verdict, compared, verdicts
from stageflow._storage.location import Location, reading_output
from stageflow._workers.executors import executor
from stageflow._workers.tasks import Failure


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


def verify(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    station: str | Iterable[str] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Verification:
    """Read every file of the archive, the results and the approvals against what was recorded of it.

    A run trusts a file whose size and time are unchanged. This finds the damage that leaves those alone. It
    writes nothing.

    Parameters
    ----------
    pipeline
        The pipeline file.
    output
        A folder or URL, in place of the pipeline's own.
    station
        One id or several. By default, every station.
    workers
        How many threads read. By default, one for each core.
    progress
        Called with the number of stations done and the number to do.

    Returns
    -------
    Verification

    Raises
    ------
    ConfigError
        If the configuration is wrong, or the output holds no results.
    """
    loaded = load_pipeline(pipeline, output)
    source = archive_contents(loaded)
    with reading_output(loaded.output):
        jobs = _stored(loaded, source, None if station is None else list(loaded.select(station)))
    found, ended = [*_of_the_ledgers(loaded), *(_of_the_lake(source) if station is None else ())], 0

    def done(job: StoredFiles, result: list[Verdict] | Failure) -> None:
        nonlocal ended
        if isinstance(result, Failure):
            result = [Verdict(f"station {job.station!r}", "differs", result.reason)]
        found.extend(result)
        ended += 1
        if progress:
            progress(ended, len(jobs))

    with executor(workers) as pool:
        pool.each(verdicts, jobs, done)
    found.sort()
    return Verification(
        len(found),
        [{"file": one.file, "problem": one.problem} for one in found if one.found == "differs"],
        [one.file for one in found if one.found == "newer"],
        [one.file for one in found if one.found == "unrecorded"],
    )


def _stored(pipeline: Pipeline, source: ArchiveContents, chosen: list[str] | None) -> list[StoredFiles]:
    output = pipeline.output
    results, statuses, limits = station_results(output), read_statuses(output), read_extents(output)
    if not results and not statuses:
        raise ConfigError(f"{output} holds no results, and so no record of any file; run the pipeline first")
    sums = {name: one.get("checksum") for name, one in read_balance_state(output).items()}
    balances = {
        name: (table_file("balance", name), sums.get(name)) for name in {*listed(output, "balance"), *sums}
    }
    remedy = "run the pipeline with --force" if source.copy else "restore it from a backup"
    return [
        StoredFiles(
            name,
            output,
            source.folder,
            source.stations.get(name, {}),
            results.get(name, {}),
            balances.get(name),
            limits.get(name),
            remedy,
        )
        for name in (sorted({*results, *statuses, *limits}) if chosen is None else chosen)
    ]


def _of_the_ledgers(pipeline: Pipeline) -> list[Verdict]:
    try:
        ledgers = read_ledgers(pipeline.approvals)
    except ConfigError as problem:
        file, _, text = str(problem).partition(": ")
        return [Verdict(file, "differs", text)]
    found, limits = [], read_extents(pipeline.output)
    for name, ledger in ledgers.items():
        folder = str(station_folder(pipeline.approvals, name))
        found += [Verdict(folder, "sound")] * len(ledger)
        if name in pipeline.stations and ledger[-1].until is not None and name not in limits:
            found[-1] = Verdict(folder, "differs", "the output lacks these approved values; run the pipeline")
    return found


def _of_the_lake(source: ArchiveContents) -> Iterable[Verdict]:
    remedy = "restore it, or run the pipeline if it was replaced on purpose"
    if source.copy:
        lake = source.copy.lake
        for name, entry in source.copy.ledger.files.items():
            if name in lake.members:
                yield compared(lake.folder / name, Location.sha256, entry.sha256, remedy)
