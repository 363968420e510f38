"""What a run's summary, and the report, say of the network as a whole."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from stageflow._controls.limits import no_upper_limit
from stageflow._controls.ratings.rating import Rating
from stageflow._flags import Flag
from stageflow._problems import first_few
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._results.manifest import Status
from stageflow._run.summary import RunSummary
from stageflow._time import iso, micros

_MOST_CAUTIONS = 10


def unknown_links(register: Register, selected: Register) -> list[str]:
    return [
        f"station {station.id!r}: downstream names {station.downstream!r}, which is not in the register"
        for station in selected.values()
        if station.downstream is not None and station.downstream not in register
    ]


def newest_reading(statuses: Mapping[str, Status]) -> int | None:
    return max((one.last_reading for one in statuses.values() if one.last_reading is not None), default=None)


def silent_stations(
    pipeline: Pipeline, selected: Register, statuses: Mapping[str, Status]
) -> list[dict[str, Any]]:
    """Measured from the network's newest reading, or from now if that is earlier. A closed station is not."""
    newest = newest_reading(statuses)
    if newest is None:
        return []
    due = min(newest, micros(dt.datetime.now(dt.UTC))) - micros(pipeline.silent_after)
    last = {
        name: statuses[name].last_reading for name in selected if name in statuses and statuses[name].records
    }
    return [
        {"station": name, "last_reading": None if time is None else iso(time)}
        for name, time in last.items()
        if (time is None or time < due) and selected[name].periods[-1].end > newest
    ]


def tally(
    summary: RunSummary, pipeline: Pipeline, selected: Register, statuses: Mapping[str, Status], whole: bool
) -> None:
    own = {name: statuses[name] for name in selected if name in statuses and statuses[name].records}
    flags = Counter[str]()
    for status in own.values():
        flags.update(status.flags)
    summary.flags = {name: flags[name] for name in Flag.__members__ if flags[name]}
    summary.records = sum(status.records for status in own.values())
    summary.duplicates = sum(status.duplicates for status in own.values())
    summary.undeclared_second_gauge = [name for name, status in own.items() if status.undeclared]
    summary.default_uncertainties = [
        name for name in own if any(period.control._defaulted() for period in selected[name].periods)
    ]
    summary.no_uncertainty = [
        name
        for name in own
        if any(
            isinstance(one.control, Rating) and "rating" not in one.control.uncertainty
            for one in selected[name].periods
        )
    ]
    failed = {failure["station"] for failure in summary.failed}
    summary.without_data = [name for name in selected if name not in own and name not in failed]
    summary.silent = silent_stations(pipeline, selected, statuses)
    newest = newest_reading(statuses)
    summary.newest_reading = None if newest is None else iso(newest)
    summary.warnings += unknown_links(pipeline.stations, selected)
    _name_findings(summary, {name: one for name, one in statuses.items() if whole or name in selected})
    for listed in (summary.revised, summary.reproduced):
        listed.sort(key=lambda one: one["station"])
    summary.failed.sort(key=lambda failure: failure["station"] or "")
    summary.changes.sort(key=lambda change: change["station"])


def _name_findings(summary: RunSummary, statuses: Mapping[str, Status]) -> None:
    """A remark that many stations share is made once."""
    cautions, warnings, unconfirmed = (defaultdict[str, list[str]](list) for _ in range(3))
    for name, status in sorted(statuses.items()):
        summary.suspect_maxima += [{"station": name, "start": day} for day in status.suspect_maxima]
        summary.incomplete_years += [{"station": name, "start": day} for day in status.incomplete_years]
        summary.failed += [{"station": name, "reason": text, "approved": True} for text in status.held]
        doubts = [text for text in status.cautions if no_upper_limit("") not in text]
        summary.no_upper_limit += [name] if doubts != status.cautions else []  # too common for a warning
        lists = (cautions, doubts), (warnings, status.warnings), (unconfirmed, status.unconfirmed)
        for shared, texts in lists:
            for text in texts:
                shared[text].append(name)
    summary.unconfirmed = [
        {
            "formula": what,
            "records": sum(statuses[name].unconfirmed[what] for name in names),
            "stations": names,
        }
        for what, names in unconfirmed.items()
    ]
    for text, names in [*warnings.items(), *list(cautions.items())[:_MOST_CAUTIONS]]:
        summary.warnings.append(
            f"station{'s' * (len(names) > 1)} {first_few([*map(repr, names)], 5)}: {text}"
        )
    if len(cautions) > _MOST_CAUTIONS:
        more = len(cautions) - _MOST_CAUTIONS
        summary.warnings.append(f"`stageflow check` lists {more:,} more such doubts about controls")
