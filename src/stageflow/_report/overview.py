"""What the report knows of all the stations without opening their results."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator

from stageflow._approval.conflicts import standing_conflicts
from stageflow._approval.extent import read_extents
from stageflow._archive.contents import archive_contents
from stageflow._errors import ConfigError
from stageflow._findings.pipeline_review import PipelineReview
from stageflow._findings.review_job import REVIEW_FOLDER
from stageflow._findings.run_findings import read_runs
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._report import attention
from stageflow._report.attention import ACT, Remark
from stageflow._report.comparisons import Comparisons
from stageflow._report.station.page import page_code
from stageflow._report.station.page_job import PageJob
from stageflow._results import manifest as state
from stageflow._run.plan import out_of_date
from stageflow._run.tally import newest_reading
from stageflow._storage.location import Location
from stageflow._workers.executors import Executor


class Network:
    def __init__(self, pipeline: Pipeline, pool_for: Callable[[int], Executor]) -> None:
        self.pipeline, output = pipeline, pipeline.output
        try:
            self.results = state.station_results(output)
            self.approved = read_extents(output)
        except OSError as problem:
            raise ConfigError(f"{output}: cannot read the results ({problem}); check the access") from None
        self.flow = {
            station: flow
            for station, files in self.results.items()
            if (flow := {name: stamp for name, stamp in files.items() if name.startswith("flow/")})
        }
        if not self.flow and not read_runs(output).failures:
            raise ConfigError(
                f"{output} holds no results yet. Run `stageflow run {pipeline.source}` first, "
                "or name the results' folder with --results"
            )
        self.source = archive_contents(pipeline)
        self.review = review = PipelineReview(pipeline, self.source)
        # The first review searches every year of every station, which is worth worker processes much sooner.
        years = 0 if (output / REVIEW_FOLDER).files() else sum(map(len, self.flow.values()))
        self.findings = review.of_stations(pipeline.stations, pool_for(len(pipeline.stations) + years // 10))
        self.statuses, self.ledgers, self.balances = review.statuses, review.ledgers, review.balances
        self.run, self.failures = review.runs.newest, review.runs.failures
        self.archive, self.gauged = self.source.stations, review.gauged
        self.comparisons = Comparisons(pipeline, self.source, self.gauged, self.flow)
        self.out_of_date = out_of_date(pipeline, self.source)
        self.newest = newest_reading(self.statuses)
        self._upstream = defaultdict(list)
        for station in pipeline.stations.values():
            self._upstream[station.downstream].append(station.id)
        command = ["stageflow", "compare", str(pipeline.source), "--output", str(output)]
        self.context = {"pipeline": pipeline.source.path.name, "compare": shlex.join(command)}

    def job(self, station: Station, folder: Location) -> PageJob:
        name, status = station.id, self.statuses.get(station.id, state.Status())
        in_conflict = bool(standing_conflicts(status, self.ledgers.get(name, [])))
        context = {
            "upstream": self._upstream[name],
            "linked": station.downstream in self.pipeline.stations,
            "unconfirmed": bool(status.unconfirmed),
        }
        return PageJob(
            code=page_code(station),
            station=station,
            results=self.pipeline.output,
            folder=folder,
            files=self.results.get(name, {}) | self.balances.get(name, {}),
            remarks=list(self._remarks(station, status)),
            doubtful=name in self.out_of_date or name in self.failures or in_conflict,
            approved=self.approved.get(name),
            ledger=self.ledgers.get(name, []),
            gaugings=self.gauged.by_station.get(name, []),
            visits=self.review.visited.by_station.get(name, []),
            compared=self.comparisons.of_station(name),
            context=self.context | context,
        )

    def _remarks(self, station: Station, status: state.Status) -> Iterator[Remark]:
        """Its open findings, and whether the page shows the results of today's register and readings."""
        name = station.id
        if name not in self.failures and name not in self.results and name in self.archive:
            yield Remark(ACT, "It has no results: run the pipeline.")
        elif name not in self.failures and name in self.results and name in self.out_of_date:
            why = self.out_of_date[name]
            yield Remark(ACT, f"Its results may be out of date: {why}. Run the pipeline again.")
        yield from map(Remark.of, self.findings[name])
        yield from attention.of_status(station, status)

    def warnings(self) -> Iterator[str]:
        if self.run.get("status", "finished") != "finished":
            yield "the latest run was interrupted or is still going, so some results may be unfinished"
        yield from (finding.message for finding in self.review.of_the_pipeline())
        if strangers := sorted({*self.archive, *self.flow} - self.pipeline.stations.keys()):
            more = f" and {len(strangers) - 20:,} more" if len(strangers) > 20 else ""
            yield f"not in the register, and so not shown: {', '.join(strangers[:20])}{more}"
        yield from (*self.gauged.warnings, *self.review.visited.warnings)
