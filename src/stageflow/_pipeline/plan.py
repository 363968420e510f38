"""The one judge of whether a station's results are stale, for `run`, `report` and `export`."""

from collections.abc import Collection

from stageflow._pipeline.digests import station_digest
from stageflow._pipeline.source import Source
from stageflow._pipeline.state import Status, fingerprint, read_statuses, station_results
from stageflow._register.pipeline import Pipeline


def out_of_date(
    pipeline: Pipeline, source: Source, stations: Collection[str] | None = None
) -> dict[str, str]:
    """Of the stations that have results, those that a run would change, each with the reason."""
    statuses, stale = read_statuses(pipeline.output), {}
    for name, files in station_results(pipeline.output, stations).items():
        if name not in pipeline.stations:
            stale[name] = "it is not in the register"
            continue
        configuration = station_digest(pipeline.stations[name], source.settings)
        now = fingerprint(configuration, source.stations.get(name, {}), files)
        if statuses.get(name, Status()).fingerprint != now:
            stale[name] = "its readings, its settings or stageflow changed"
    return stale
