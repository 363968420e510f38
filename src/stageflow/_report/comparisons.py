"""What `compare` saved, for the stations whose methods, readings and gaugings have not changed since."""

from typing import Any

from stageflow._archive.contents import ArchiveContents
from stageflow._compare import saved
from stageflow._compare.all_stations import jobs_of, still_current
from stageflow._compare.display import has_changed, show
from stageflow._compare.fresh_fit import most_in_need_first
from stageflow._compare.pipeline_gaugings import PipelineGaugings
from stageflow._compare.reprocessing import flow_fingerprint
from stageflow._compare.tables import OF_GAUGINGS, OF_STATIONS, Row
from stageflow._register.pipeline import Pipeline
from stageflow._report.compare_plots import beside_the_standard
from stageflow._storage.location import Stamp


def _untimed(row: Row) -> Row:
    """The row without the method's speed. The page does not show it, and must not be redrawn for it."""
    return {key: value for key, value in row.items() if key != "records_per_second"}


class Comparisons:
    def __init__(
        self,
        pipeline: Pipeline,
        source: ArchiveContents,
        gauged: PipelineGaugings,
        flow: dict[str, dict[str, Stamp]],
    ) -> None:
        self._methods = saved.load(pipeline.output, saved.METHODS)
        self._jobs = jobs_of(pipeline, source, gauged)
        self._current = still_current(self._methods, self._jobs)
        self._gauged = gauged
        changes = saved.load(pipeline.output, saved.CHANGES)
        compared = changes.get("stations", {})
        self._old = changes.get("old")
        self._years: dict[str, list[dict[str, Any]]] = {
            name: [] for name, then in compared.items() if flow_fingerprint(flow.get(name, {})) == then
        }
        self._changes_outdated = len(compared) - len(self._years)
        for year in changes.get("changes", []):
            self._years.get(year["station"], []).append(year)

    def state(self, station: str) -> str:
        """The state of its comparison: "current", "outdated", "failed", "absent", or "nothing" to compare."""
        if station not in self._jobs:
            return "nothing"
        if station in self._current:
            return "current"
        if station in self._methods.get("stations", {}):
            return "outdated"
        return "failed" if station in self._methods.get("failed", {}) else "absent"

    def of_station(self, station: str) -> dict[str, Any]:
        tables, warnings = self._current.get(station, ({table: [] for table in OF_STATIONS}, []))
        return {
            "state": self.state(station),
            "failure": self._methods.get("failed", {}).get(station),
            "tables": {table: list(map(_untimed, rows)) for table, rows in tables.items()},
            "warnings": warnings,
            "old": self._old if station in self._years else None,
            "years": self._years.get(station),
        }

    def of_network(self) -> dict[str, Any]:
        rows = {
            table: [one for name in sorted(self._current) for one in self._current[name][0][table]]
            for table in ("review", "alternatives", "scores", "methods")
        }
        rows["review"] = most_in_need_first(rows["review"])
        fresh = self._methods.get("gaugings") == self._gauged.fingerprint
        rows |= {table: self._methods[table] if fresh else [] for table in OF_GAUGINGS}
        years = [year for own in self._years.values() for year in own]
        rows["changes"] = [year for year in years if has_changed(year)]
        return {
            "tables": {table: show(table, own, timed=False) for table, own in rows.items() if own},
            "possible": bool(self._jobs) or self._gauged.points is not None,
            "lacking": {
                state: [name for name in self._jobs if self.state(name) == state]
                for state in ("absent", "outdated", "failed")
            },
            "gaugings_lacking": self._gauged.points is not None and not fresh,
            "thinning": beside_the_standard(
                rows["gauging_methods"], "thinning", "Verticals kept (number)", "D.6"
            ),
            "points": beside_the_standard(
                rows["gauging_methods"], "vertical", "Method in the vertical", "D.4"
            ),
            "old": self._old,
            "years": len(years),
            "changes_outdated": self._changes_outdated,
        }
