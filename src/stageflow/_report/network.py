"""The whole report: a page for each station, the comparisons, and the overview."""

import dataclasses
import datetime as dt
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from stageflow._compare.gaugings import load_gaugings
from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._pipeline import state
from stageflow._pipeline.execute import Executor, Failure
from stageflow._pipeline.network import newest_reading, silent_stations
from stageflow._pipeline.plan import out_of_date
from stageflow._pipeline.source import source_of
from stageflow._register.pipeline import OUTPUT_FOLDERS, Pipeline
from stageflow._register.station import Station
from stageflow._report import attention, site
from stageflow._report.attention import ACT, CHECK, Finding
from stageflow._report.comparisons import Comparisons
from stageflow._report.station.page import Job, Summary, write_bare_page, write_station_page
from stageflow._store.lock import writing
from stageflow._time import iso


@dataclasses.dataclass(frozen=True)
class Report:
    """A report that has been written."""

    index: str
    """The path of its overview, `index.html`."""
    stations: int
    """How many stations it covers, failed ones included."""
    attention: dict[str, list[str]]
    """Why each station needs attention, the most urgent station first."""
    failed: list[dict[str, Any]]
    """`station` and `reason`, for each page that could not be drawn."""
    warnings: list[str]


class _Network:
    """What is known of all the stations without opening their results."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, output = pipeline, pipeline.output
        try:
            self.results = state.station_results(output)
            self.statuses = state.read_statuses(output)
            self.run, self.failures = attention.read_runs(output)
        except OSError as problem:
            raise ConfigError(f"{output}: cannot read the results ({problem}); check the access") from None
        self.flow = {
            station: flow
            for station, files in self.results.items()
            if (flow := {name: stamp for name, stamp in files.items() if name.startswith("flow/")})
        }
        if not self.flow and not self.failures:
            raise ConfigError(
                f"{output} holds no results yet. Run `stageflow run {pipeline.source}` first, "
                "or name the results' folder with --results"
            )
        self.source = source_of(pipeline)
        self.archive, self.gauged = self.source.stations, load_gaugings(pipeline)
        self.comparisons = Comparisons(pipeline, self.source, self.gauged, self.flow)
        self.out_of_date = out_of_date(pipeline, self.source)
        silent = silent_stations(pipeline, pipeline.stations, self.statuses)
        self.silent = {one["station"]: one["last_reading"] for one in silent}

    def findings(self, station: Station) -> Iterator[Finding]:
        name, status = station.id, self.statuses.get(station.id, state.Status())
        results = name in self.results
        if name in self.failures:
            kept = " Its results are from an earlier run." if results else ""
            yield Finding(ACT, f"Its last run failed: {self.failures[name]}.{kept}")
        elif not results:
            why = "run the pipeline" if name in self.archive else "the archive has no readings for it"
            yield Finding(ACT if name in self.archive else CHECK, f"It has no results: {why}.")
        elif name in self.out_of_date:
            changed = "its readings, its settings or stageflow changed after they were computed"
            yield Finding(ACT, f"Its results may be out of date: {changed}. Run the pipeline again.")
        if name in self.silent:
            last = self.silent[name]
            when = (
                f"its last reading was on {last[:10]} at {last[11:16]} UTC" if last else "no stage is usable"
            )
            yield Finding(ACT, f"It has stopped reporting: {when}.")
        yield from attention.of_register(station, status)

    def warnings(self) -> Iterator[str]:
        if self.run.get("status", "finished") != "finished":
            yield "the latest run was interrupted or is still going, so some results may be unfinished"
        yield from (
            f"in the latest run: {one['reason']}" for one in self.run.get("failed", ()) if not one["station"]
        )
        if strangers := sorted({*self.archive, *self.flow} - self.pipeline.stations.keys()):
            more = f" and {len(strangers) - 20:,} more" if len(strangers) > 20 else ""
            yield f"not in the register, and so not shown: {', '.join(strangers[:20])}{more}"
        yield from (*self.gauged.errors, *self.gauged.warnings)


def _check_folder(pipeline: Pipeline, folder: Location) -> None:
    taken = [pipeline.archive, *(pipeline.output / name for name in OUTPUT_FOLDERS if name != "report")]
    if folder == pipeline.output or any(place.holds(folder) for place in taken):
        raise ConfigError(
            f"{folder} belongs to the archive or the results, so the report cannot go there. "
            "Choose another folder; --results names the results to report on"
        )


def write_report(
    pipeline: Pipeline, folder: Location, pool: Executor, progress: Callable[[int, int], None] | None
) -> Report:
    _check_folder(pipeline, folder)
    network = _Network(pipeline)
    pages = [site.INDEX, site.COMPARISONS, *map(site.page_of, pipeline.stations)]
    try:
        site.refuse_to_overwrite(folder, pages)
        with writing(folder):
            site.prepare(folder, pages)
            report = _write_pages(network, folder, pool, progress)
            site.remove_others(folder, pages)
    except OSError as problem:
        raise ConfigError(
            f"{folder}: cannot write here ({problem}); free some space or mend the access"
        ) from None
    return report


def _write_pages(
    network: _Network, folder: Location, pool: Executor, progress: Callable[[int, int], None] | None
) -> Report:
    pipeline = network.pipeline
    shared = {"written": _minute(iso(dt.datetime.now(dt.UTC))), "pipeline": pipeline.source.path.name}
    shared["compare"] = shlex.join(
        ["stageflow", "compare", str(pipeline.source), "--output", str(pipeline.output)]
    )
    upstream = defaultdict(list)
    for station in pipeline.stations.values():
        upstream[station.downstream].append(station.id)
    jobs = [
        Job(
            station,
            pipeline.output,
            folder,
            list(network.flow.get(name, ())),
            list(network.findings(station)),
            network.gauged.by_station.get(name, []),
            network.comparisons.of_station(name),
            shared | {"upstream": upstream[name], "linked": station.downstream in pipeline.stations},
        )
        for name, station in pipeline.stations.items()
    ]
    summaries: list[Summary] = []
    failed: dict[str, str] = {}

    def done(job: Job, outcome: Summary | Failure) -> None:
        if isinstance(outcome, Failure):  # an earlier page must not pass for today's
            failed[job.station.id] = outcome.reason
            outcome = write_bare_page(job, Finding(ACT, f"Its page could not be drawn: {outcome.reason}."))
        summaries.append(outcome)
        if progress:
            progress(len(summaries), len(jobs))

    pool.each(write_station_page, jobs, done)
    summaries.sort(key=lambda one: (-one.level, -sum(f.level for f in one.findings), one.station.id))
    warnings, newest = list(network.warnings()), newest_reading(network.statuses)
    compared = network.comparisons.of_network()
    site.write_page(folder, site.COMPARISONS, "compare.html", **shared, **compared, known=pipeline.stations)
    site.write_page(
        folder,
        site.INDEX,
        "index.html",
        **shared,
        summaries=summaries,
        warnings=warnings,
        records=sum(one.records for name, one in network.statuses.items() if name in pipeline.stations),
        newest=None if newest is None else _minute(iso(newest)),
        run=_minute(network.run["started"]) if network.run else None,
        catchments=sorted({one.catchment or "" for one in pipeline.stations.values()}),
    )
    return Report(
        index=str(folder / site.INDEX),
        stations=len(summaries),
        attention={
            one.station.id: [f.text for f in one.findings if f.level] for one in summaries if one.level
        },
        failed=[{"station": name, "reason": failed[name]} for name in sorted(failed)],
        warnings=warnings,
    )


def _minute(time: str) -> str:
    return f"{time[:10]} {time[11:16]}"
