"""Writing the whole report: each station that has changed, the comparisons, and the index."""

import dataclasses
from collections.abc import Callable
from typing import Any

from stageflow._errors import ConfigError
from stageflow._register.pipeline import OUTPUT_FOLDERS, Pipeline
from stageflow._report import index, site
from stageflow._report.attention import ACT, Remark
from stageflow._report.overview import Network
from stageflow._report.page_units import minute
from stageflow._report.redraw import Drawn
from stageflow._report.station.page import write_bare_page, write_station
from stageflow._report.station.page_job import PageJob, PageSummary
from stageflow._report.station.saved_outline import remove_other_outlines
from stageflow._storage.location import Location
from stageflow._storage.locks import writing
from stageflow._workers.executors import Executor, Failure

Progress = Callable[[int, int], None]


@dataclasses.dataclass(frozen=True)
class Report:
    """A report that has been written."""

    index: str
    """The path of its `index.html`."""
    stations: int
    """How many stations it covers, failed ones included."""
    attention: dict[str, list[str]]
    """Why each station needs attention, the most urgent station first."""
    failed: list[dict[str, Any]]
    """`station` and `reason`, for each page that could not be drawn."""
    warnings: list[str]
    """What is amiss with the network as a whole, or with its files of gaugings."""
    redrawn: list[str] = dataclasses.field(default_factory=list)
    """The stations whose pages were written this time. The others' had not changed."""


def _check_folder(pipeline: Pipeline, folder: Location) -> None:
    taken = [pipeline.archive, *(pipeline.output / name for name in OUTPUT_FOLDERS if name != "report")]
    if folder == pipeline.output or any(place.holds(folder) for place in taken):
        raise ConfigError(
            f"{folder} belongs to the archive or the results, so the report cannot go there. "
            "Choose another folder; --results names the results to report on"
        )


def write_report(pipeline: Pipeline, folder: Location, pool: Executor, progress: Progress | None) -> Report:
    _check_folder(pipeline, folder)
    ahead = [write_station.__module__, "stageflow._findings.review_job", "numba"]
    with pool.sized_to_tasks(ahead) as pool_for:
        network = Network(pipeline, pool_for)
        try:
            site.refuse_to_overwrite(folder, pipeline.stations)
            with writing(folder):
                site.prepare(folder, pipeline.stations)
                return _write_pages(network, folder, pool_for, progress)
        except OSError as problem:
            raise ConfigError(
                f"{folder}: cannot write here ({problem}); free some space or mend the access"
            ) from None


def _write_pages(
    network: Network, folder: Location, pool_for: Callable[[int], Executor], progress: Progress | None
) -> Report:
    stations = network.pipeline.stations
    jobs = [network.job(station, folder) for station in stations.values()]
    drawn = Drawn(folder, jobs, site.listing(folder))
    summaries = drawn.standing()
    changed = [drawn.with_sheets(job) for job in jobs if job.station.id not in summaries]
    failed: dict[str, str] = {}

    def done(job: PageJob, outcome: PageSummary | Failure) -> None:
        if isinstance(outcome, Failure):  # replace the old page, which could be taken for a current one
            failed[job.station.id] = outcome.reason
            outcome = write_bare_page(job, Remark(ACT, f"Its page could not be drawn: {outcome.reason}."))
        summaries[job.station.id] = outcome
        if progress:
            progress(len(summaries), len(jobs))

    if progress and summaries:
        progress(len(summaries), len(jobs))
    pool_for(sum(map(_weight, changed))).each(write_station, changed, done)
    lines, warnings = index.by_urgency(stations, summaries), list(network.warnings())
    compared = network.comparisons.of_network()
    site.write_page(folder, site.COMPARISONS, "compare.html", **network.context, **compared, known=stations)
    _write_index(network, folder, lines, warnings)
    present = site.listing(folder)
    drawn.remember({name: one for name, one in summaries.items() if name not in failed}, present)
    site.remove_others(folder, present, (name for one in summaries.values() for name in one.files))
    remove_other_outlines(folder, stations)
    return Report(
        index=str(folder / site.INDEX),
        stations=len(lines),
        attention={
            line.station.id: [remark.text for remark in line.summary.remarks if remark.level]
            for line in lines
            if line.summary.level
        },
        failed=[{"station": name, "reason": failed[name]} for name in sorted(failed)],
        warnings=warnings,
        redrawn=sorted(job.station.id for job in changed),
    )


def _weight(job: PageJob) -> int:
    """The job's length, in units of one station's nightly run. The total decides whether to use processes."""
    return 1 + len(job.flow_files) // (8 if job.sheets else 3)


def _write_index(network: Network, folder: Location, lines: list[index.Line], warnings: list[str]) -> None:
    site.write_page(
        folder,
        site.INDEX,
        "index.html",
        **network.context,
        lines=lines,
        map=index.station_map(lines),
        warnings=warnings,
        newest=None if network.newest is None else minute(network.newest),
        run=network.run["started"][:16].replace("T", " ") if network.run else None,
        catchments=sorted({line.station.catchment or "" for line in lines}),
    )
