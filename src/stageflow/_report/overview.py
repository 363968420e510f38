"""What the report knows of all the stations without opening their results."""

import dataclasses
import datetime as dt
import shlex
from collections import defaultdict
from collections.abc import Iterator

from stageflow._approval.conflicts import standing_conflicts
from stageflow._approval.extent import read_extents
from stageflow._approval.ledger import read_ledgers
from stageflow._archive.contents import archive_contents
from stageflow._compare.pipeline_gaugings import load_gaugings
from stageflow._errors import ConfigError
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._report import attention
from stageflow._report.attention import ACT, CHECK, NOTE, Finding
from stageflow._report.comparisons import Comparisons
from stageflow._report.station.page import page_code
from stageflow._report.station.page_job import PageJob
from stageflow._results import manifest as state
from stageflow._results.output_folder import listed
from stageflow._run.plan import out_of_date
from stageflow._run.tally import newest_reading, silent_stations
from stageflow._series.balance import RECENT_DAYS
from stageflow._storage.location import Location
from stageflow._time import DAY, micros

_SILENCE_IS_NEWS = 365  # days; a station that has been silent for longer gets only a note


class Network:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, output = pipeline, pipeline.output
        try:
            self.results = state.station_results(output)
            self.balances = listed(output, "balance")
            self.approved = read_extents(output)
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
        self.source, self.ledgers = archive_contents(pipeline), read_ledgers(pipeline.approvals)
        self.archive, self.gauged = self.source.stations, load_gaugings(pipeline)
        self.comparisons = Comparisons(pipeline, self.source, self.gauged, self.flow)
        self.out_of_date = out_of_date(pipeline, self.source)
        silent = silent_stations(pipeline, pipeline.stations, self.statuses)
        self.silent = {one["station"]: one["last_reading"] for one in silent}
        self.newest = newest_reading(self.statuses)
        self._upstream = defaultdict(list)
        for station in pipeline.stations.values():
            self._upstream[station.downstream].append(station.id)
        command = ["stageflow", "compare", str(pipeline.source), "--output", str(output)]
        self.context = {"pipeline": pipeline.source.path.name, "compare": shlex.join(command)}

    def job(self, station: Station, folder: Location) -> PageJob:
        name, status = station.id, self._status(station.id)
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
            findings=list(self._findings(station)),
            doubtful=name in self.out_of_date or name in self.failures or bool(status.conflicts),
            reporting=self._reported_within(name, RECENT_DAYS),
            approved=self.approved.get(name),
            ledger=self.ledgers.get(name, []),
            gaugings=self.gauged.by_station.get(name, []),
            compared=self.comparisons.of_station(name),
            context=self.context | context,
        )

    def _status(self, station: str) -> state.Status:
        status = self.statuses.get(station, state.Status())
        return dataclasses.replace(
            status, conflicts=standing_conflicts(status, self.ledgers.get(station, []))
        )

    def _reported_within(self, station: str, days: int) -> bool:
        """Whether the station's last reading is within `days` of the network's newest, or is not known.

        A newest reading that is dated in the future counts as made now.
        """
        last = self._status(station).last_reading
        if last is None or self.newest is None:
            return True
        return last >= min(self.newest, micros(dt.datetime.now(dt.UTC))) - days * DAY

    def _findings(self, station: Station) -> Iterator[Finding]:
        name, status = station.id, self._status(station.id)
        results = name in self.results
        if name in self.failures:
            kept = " Its results are from an earlier run." if results else ""
            yield Finding(ACT, f"Its last run failed: {self.failures[name]}.{kept}")
        elif not results:
            why = "run the pipeline" if name in self.archive else "the archive has no readings for it"
            yield Finding(ACT if name in self.archive else CHECK, f"It has no results: {why}.")
        elif name in self.out_of_date:
            yield Finding(
                ACT, f"Its results may be out of date: {self.out_of_date[name]}. Run the pipeline again."
            )
        if name in self.silent:
            last = self.silent[name]
            when = (
                f"its last reading was on {last[:10]} at {last[11:16]} UTC" if last else "no stage is usable"
            )
            level = ACT if self._reported_within(name, _SILENCE_IS_NEWS) else NOTE
            yield Finding(level, f"It has stopped reporting: {when}.")
        yield from attention.of_status(station, status, self._reported_within(name, RECENT_DAYS))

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
