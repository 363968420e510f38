"""`export --since`: from which row each station must be sent again, to update a copy made after some run."""

import datetime as dt
import json
from collections.abc import Collection, Mapping

from stageflow._approval.extent import periods_holding
from stageflow._approval.ledger import Ledger, approved_periods
from stageflow._approval.published_settings import PublishedSettings
from stageflow._errors import ConfigError
from stageflow._model import as_moment
from stageflow._results.manifest import read_balance_states, read_manifest, version
from stageflow._results.output_folder import listed
from stageflow._series import gaps
from stageflow._storage.location import Location, reading_output
from stageflow._time import ALWAYS, DAY, FOREVER, micros


class ChangesSince:
    """What has changed in an output after a run. Raises `ConfigError` if it has no record of that run."""

    def __init__(self, output: Location, run: str) -> None:
        self._output, self._run = output, run
        with reading_output(output):
            self._runs = sorted(name.removesuffix(".json") for name in (output / "runs").files())
            self._balances = read_balance_states(output)
        if run not in self._runs:
            latest = f" The latest is {self._runs[-1]}." if self._runs else ""
            raise ConfigError(
                f"--since: {output / 'runs'} has no record of a run {run!r}.{latest} Give the `run` of a "
                "summary. If its record has been deleted, or the output rebuilt, export all without --since."
            )

    def first_row(self, table: str, settings: PublishedSettings, ledger: Ledger) -> int:
        """The time or date from which a table has changed. FOREVER if it has not, and ALWAYS if wholly."""
        station = settings.approved
        with reading_output(self._output):
            stamps = listed(self._output, table, [station.id]).get(station.id, {})
            manifest = read_manifest(self._output, station.id)
        if table == "balance":
            if (state := self._balances.get(station.id)) is None:
                return ALWAYS
            written, history = [state.made[1]], state.history or {state.run: ALWAYS}
        else:
            written = [
                version(one) for name, one in sorted(manifest.results.items()) if name.startswith(table)
            ]
            history = manifest.history.get(table, {manifest.run: ALWAYS})
        if written != [version(stamp) for stamp in stamps.values()]:  # as after a killed run
            return ALWAYS
        firsts = [first for run, first in history.items() if run > self._run]
        if table != "balance":
            times = self._approvals_from(ledger)
            firsts += times if table == "flow" else [periods_holding(station, time)[table] for time in times]
        return min(firsts, default=FOREVER)

    def first_step(self, step: int, settings: PublishedSettings, ledger: Ledger) -> int:
        """A time at or before the start of the first step whose mean has changed.

        A changed record moves the line for a gap's length before it. The first changed day also tells of a
        gap that a later reading has closed, and of new settings.
        """
        station = settings.provisional
        record, day = (self.first_row(table, settings, ledger) for table in ("flow", "daily"))
        if ALWAYS in (record, day):
            return ALWAYS
        times = [record - gaps.margin(micros(station.max_gap))] if record < FOREVER else []
        times += [station.day_origin + (day - 1) * DAY] if day < FOREVER else []
        return min(times) - step if times else FOREVER

    def warnings(self, table: str, chosen: Collection[str] | None, firsts: Mapping[str, int]) -> list[str]:
        """Of the removals that the exported rows cannot show. `firsts` has the first row of each station."""
        removed = self._removed(table, chosen)
        gone = [name for name in removed if name not in firsts]
        whole = [name for name, first in firsts.items() if first == ALWAYS or name in removed]
        remedies = {
            "no longer have results, so delete all their rows from your copy": gone,
            "are exported whole and may have lost their first rows, so replace all their rows": whole,
        }
        return [f"these stations {remedy}: {', '.join(names)}" for remedy, names in remedies.items() if names]

    def _removed(self, table: str, stations: Collection[str] | None) -> list[str]:
        """Those stations whose whole table a later run has removed, whether or not it has come back."""
        own = "balance/" if table == "balance" else "daily/"
        later = [f"{run}.json" for run in self._runs if run > self._run]
        found = set()
        with reading_output(self._output):
            for name, content in zip(later, (self._output / "runs").read_many(later), strict=True):
                try:
                    changes = json.loads(content)["changes"]
                except (ValueError, KeyError, TypeError):
                    raise ConfigError(
                        f"{self._output / 'runs' / name}: is damaged, so what that run removed is not known. "
                        "Export all without --since."
                    ) from None
                found |= {
                    one["station"]
                    for one in changes
                    if one["action"] == "remove" and one["file"].startswith(own)
                }
        return sorted(found if stations is None else found.intersection(stations))

    def _approvals_from(self, ledger: Ledger) -> list[int]:
        """The times from which later approvals and reopenings have changed the column `approved`."""
        started = dt.datetime.strptime(self._run[:15], "%Y%m%dT%H%M%S").replace(tzinfo=dt.UTC)
        later = [entry for entry in ledger if as_moment(entry.time) >= started]
        times = [one.first for one in approved_periods(ledger) if one.entry in later]
        return times + [entry.reopened_from for entry in later if entry.reopened_from is not None]
