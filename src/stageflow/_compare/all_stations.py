"""Comparing the methods of many stations, and keeping the saved tables current."""

from collections.abc import Callable
from typing import Any

from stageflow import __version__
from stageflow._archive.contents import ArchiveContents, current_contents
from stageflow._code_digest import code_digest
from stageflow._compare import saved
from stageflow._compare.fresh_fit import most_in_need_first
from stageflow._compare.gauging_methods import compare_gauging_methods
from stageflow._compare.outcome import Comparison
from stageflow._compare.pipeline_gaugings import PipelineGaugings, load_gaugings
from stageflow._compare.station_methods import ComparisonJob, compare_station
from stageflow._compare.tables import OF_GAUGINGS, OF_STATIONS, Tables, frame
from stageflow._errors import ConfigError
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._workers.executors import Executor, Failure, attempt


def jobs_of(
    pipeline: Pipeline, source: ArchiveContents, gauged: PipelineGaugings
) -> dict[str, ComparisonJob]:
    """A job for each station that has an alternative or a gauging."""
    return {
        name: ComparisonJob(
            station,
            source.folder,
            source.settings,
            source.stations.get(name, {}),
            gauged.by_station.get(name, []),
        )
        for name, station in pipeline.stations.items()
        if station.alternatives or name in gauged.by_station
    }


def still_current(
    content: dict[str, Any], jobs: dict[str, ComparisonJob]
) -> dict[str, tuple[Tables, list[str]]]:
    """The saved outcome of each station whose methods, readings and gaugings are as they were."""
    current: dict[str, tuple[Tables, list[str]]] = {
        name: ({table: [] for table in OF_STATIONS}, one["warnings"])
        for name, one in content.get("stations", {}).items()
        if name in jobs and jobs[name].fingerprint == one["fingerprint"]
    }
    for table in OF_STATIONS:
        for one in content.get(table, []):
            if one["station"] in current:
                current[one["station"]][0][table].append(one)
    return current


def _gathered(outcomes: dict[str, tuple[Tables, list[str]]]) -> Tables:
    tables = {
        table: [one for name in sorted(outcomes) for one in outcomes[name][0].get(table, [])]
        for table in OF_STATIONS
    }
    return tables | {"review": most_in_need_first(tables["review"])}


def _weight(job: ComparisonJob) -> int:
    """The job's length, in units of one station's nightly run. The total decides whether to use processes."""
    return 1 + len(job.listing) // 15 + len(job.gaugings) // 10


def _gauging_code() -> str:
    return f"{__version__} {code_digest('_compare.gauging_methods', '_compare.pipeline_gaugings')}"


def _gauging_methods(gauged: PipelineGaugings, last: dict[str, Any]) -> Tables | Failure:
    """The tables on ways of computing a gauging. `last` is what the last comparison saved."""
    if not gauged.points:
        return {}
    if last.get("gaugings") == gauged.fingerprint and last.get("gauging_methods_by") == _gauging_code():
        return {table: last[table] for table in OF_GAUGINGS}
    return attempt(compare_gauging_methods, gauged.points)


def compare_network(
    pipeline: Pipeline,
    selected: Register,
    pool: Executor,
    progress: Callable[[int, int], None] | None,
    force: bool,
) -> Comparison:
    """Compare the selected stations. Unless `force` is set, a saved outcome that is still current is used."""
    last = saved.load(pipeline.output, saved.METHODS)  # refuses a later format before any work
    source, gauged = current_contents(pipeline, pool), load_gaugings(pipeline)
    jobs = jobs_of(pipeline, source, gauged)
    wanted = [job for name, job in jobs.items() if name in selected]
    if not wanted and (gauged.points is None or len(selected) < len(pipeline.stations)):
        raise ConfigError(
            f"{pipeline.source}: there is nothing to compare. Give a station a [[station.alternative]] in "
            "the register, or name its gaugings under [gaugings]"
            + "".join(f"\n{text}" for text in (*gauged.errors, *gauged.warnings))
        )
    if wanted and not source.stations and not gauged.by_station:
        raise ConfigError(
            f"{pipeline.archive}: the archive is absent or holds no Parquet files; check its path"
        )

    outcomes = {} if force else still_current(last, {job.station.id: job for job in wanted})
    stale = [job for job in wanted if job.station.id not in outcomes]
    failed: dict[str, str] = {}

    def done(job: ComparisonJob, outcome: tuple[Tables, list[str]] | Failure) -> None:
        if isinstance(outcome, Failure):
            failed[job.station.id] = outcome.reason
        else:
            outcomes[job.station.id] = outcome
        if progress:
            progress(len(outcomes) + len(failed), len(wanted))

    if progress and outcomes:
        progress(len(outcomes), len(wanted))
    with pool.sized_to_tasks([compare_station.__module__, "numba"]) as pool_for:
        pool_for(sum(map(_weight, stale))).each(compare_station, stale, done)
    found = _gauging_methods(gauged, {} if force else last)
    errors = [*gauged.errors, *([f"gauging methods: {found.reason}"] if isinstance(found, Failure) else [])]
    of_gaugings = {table: [] if isinstance(found, Failure) else found.get(table, []) for table in OF_GAUGINGS}

    with saved.saving(pipeline.output):
        earlier = still_current(saved.load(pipeline.output, saved.METHODS), jobs)
        kept = {name: one for name, one in earlier.items() if name not in selected} | outcomes
        stations = {name: {"fingerprint": jobs[name].fingerprint, "warnings": kept[name][1]} for name in kept}
        details: dict[str, Any] = {"stations": stations, "gaugings": gauged.fingerprint, "failed": failed}
        details["gauging_methods_by"] = _gauging_code() if found and not isinstance(found, Failure) else None
        saved.save(pipeline.output, saved.METHODS, _gathered(kept) | of_gaugings, details)

    return Comparison(
        folder=str(saved.folder_of(pipeline.output)),
        **{table: frame(table, rows) for table, rows in (_gathered(outcomes) | of_gaugings).items()},
        failed=[
            *({"station": name, "reason": failed[name]} for name in sorted(failed)),
            *({"station": None, "reason": reason} for reason in errors),
        ],
        warnings=[
            *gauged.warnings,
            *(f"station {name!r}: {text}" for name in sorted(outcomes) for text in outcomes[name][1]),
        ],
    )
