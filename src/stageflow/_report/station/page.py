"""Writing one station's pages. This is the job that a worker does."""

import json
import re
from collections.abc import Iterator
from typing import Any

from stageflow import __version__
from stageflow._approval.published_settings import PublishedSettings
from stageflow._code_digest import code_digest
from stageflow._compare.display import has_changed, show
from stageflow._compare.tables import Row
from stageflow._export.flow_statistics import flow_statistics
from stageflow._export.holes import with_gaps_flagged
from stageflow._flags import INCOMPLETE
from stageflow._register.station import Station
from stageflow._report import attention, compare_plots, site
from stageflow._report.attention import Remark
from stageflow._report.marks import FLAG_WORDS, has_gaps, marked, marked_duration
from stageflow._report.page_units import UNITS, minute
from stageflow._report.station import control_plots, rating_text, record_plots, yearbook
from stageflow._report.station.download import daily_csv
from stageflow._report.station.hydrograph import hydrograph
from stageflow._report.station.page_job import PageJob, PageSummary
from stageflow._report.station.shown_results import ShownResults, read_results
from stageflow._report.station.trail import CONTROL, TrailEntry, trail_of
from stageflow._report.station.yearbook import Year
from stageflow._run.fingerprints import digest, require_same_code, station_code
from stageflow._time import iso, micros
from stageflow._workers.executors import check_cancelled

_LONGEST_SETTING = 400  # characters
_TABULATED = (1, 5, 10, 20, 30, 50, 70, 80, 90, 95, 98, 99)  # percentages of days


def page_code(station: Station) -> str:
    """A digest of the code and the templates that draw the station's pages."""
    periods = [period for own in (station.periods, *station.alternatives.values()) for period in own]
    return digest(
        __version__, code_digest("_report.station.page"), site.templates_digest(), station_code(periods)
    )


def write_bare_page(job: PageJob, *more: Remark) -> PageSummary:
    """Write the page of a station that has no results to show. `more` come before its other remarks."""
    summary = PageSummary([*more, *job.remarks], [site.page_of(job.station.id)])
    site.write_page(job.folder, summary.files[0], "station.html", summary=summary, **_common(job))
    return summary


def write_station(job: PageJob) -> PageSummary:
    require_same_code(page_code(job.station), job.code)
    if not job.flow_files:
        return write_bare_page(job)
    name, results, trail = job.station.id, read_results(job), trail_of(job.station)
    years = yearbook.years_of(results)
    figures = _figures(job, results, years)
    remarks = sorted(_remarks(job, results, years), key=lambda remark: -remark.level)
    sheets = _write_yearbook(job, results, years, trail)
    summary = PageSummary(remarks, [site.page_of(name), site.download_of(name), *sheets], figures, sheets)
    shown = _common(job) | {"years": years, "results": results}
    (job.folder / site.download_of(name)).write_bytes(daily_csv(results))
    content = _content(job, results, years, trail)
    site.write_page(job.folder, site.page_of(name), "results.html", summary=summary, **shown, **content)
    return summary


def _write_yearbook(
    job: PageJob, results: ShownResults, years: list[Year], trail: list[TrailEntry]
) -> dict[str, str]:
    """Write the pages of the years that have changed, and return the seal of every year's page.

    A seal is a digest of all that the page is drawn from, so a night's readings redraw only the last year.
    """
    settings = PublishedSettings.of(job.station, results.made["settings"], job.ledger, job.approved)
    shared = _common(job) | {"doubtful": job.doubtful, "months_from_days": results.months_from_days}
    shared_seal, seals = digest(job.code, shared, results.made["settings"], trail), {}
    for year, days, days_seal in yearbook.days_by_year(years, results.daily):
        check_cancelled()
        file = site.sheet_of(job.station.id, year.start.year)
        beside = [other for other in years if abs(other.start.year - year.start.year) == 1]
        signed = yearbook.approvals_of(year, settings)
        seals[file] = digest(
            shared_seal, year, days_seal, [*map(str, signed)], [other.start for other in beside]
        )
        if job.sheets.get(file) != seals[file]:
            sheet = shared | yearbook.sheet(year, days, settings.provisional, signed, trail)
            site.write_page(job.folder, file, "yearbook.html", year=year, beside=beside, **sheet)
    return seals


def _common(job: PageJob) -> dict[str, Any]:
    return job.context | {"station": job.station, "units": UNITS[job.station.units]}


def _highest(years: list[Year]) -> Row | None:
    peaks = [year.figures for year in years if year.figures["max"] is not None]
    return max(peaks, key=lambda year: year["max"], default=None)


def _figures(job: PageJob, results: ShownResults, years: list[Year]) -> dict[str, Any]:
    outline, daily, means, peak = results.outline, results.daily, results.means, _highest(years)
    latest, until, low = outline.latest, job.approved_until, marked_duration(daily, [95])[95]
    approved_from = job.approved.first if job.approved else outline.first
    has_earlier_records = outline.first < approved_from
    too_low = INCOMPLETE if any(year.figures["flags"] & INCOMPLETE for year in years) else 0
    has_gap = has_gaps(daily)
    return {
        "first": iso(outline.first)[:10],
        "last": iso(outline.last)[:10],
        "latest": latest and latest["discharge"],
        "latest_marks": marked(latest["discharge"], int(latest["flags"])).marks if latest else "",
        "latest_time": latest and minute(int(latest["time"])),
        "mean": float(means.mean()) if means.size else None,
        "mean_marks": marked(0.0, too_low, has_gap=has_gap).marks if means.size else "",
        "q95": low["discharge"],
        "q95_marks": low["marked"].marks,
        "peak": peak and peak["max"],
        "peak_marks": marked(peak["max"], peak["max_flags"] | too_low, has_gap=has_gap).marks if peak else "",
        "peak_time": peak and peak["max_time"] and minute(micros(peak["max_time"])),
        "uncertainty": daily["uncertainty"].median(),
        "coverage": daily["coverage"].mean(),
        "approved_until": None if until is None else minute(until),
        "approved_from": minute(approved_from) if has_earlier_records else None,
        "provisional_after": until is None or until < outline.last,
        "provisional": until is None or until < outline.last or has_earlier_records,
        "sparkline": record_plots.sparkline(daily),
    }


def _remarks(job: PageJob, results: ShownResults, years: list[Year]) -> Iterator[Remark]:
    yield from attention.of_peak(_highest(years), results.outline.unrated_peak, job.remarks)
    yield from attention.of_gaugings(job.compared["tables"], job.remarks)
    yield from job.remarks
    yield from attention.of_years({year.name: year.figures for year in years})
    yield from attention.of_days(results.daily)


def _plausible(job: PageJob) -> list[Row]:
    """The gaugings, with None for any stage that cannot be real, since it would stretch a plot's axis."""
    ranges = [period.control._plausible() for period in job.station.periods]
    low, high = min(one[0] for one in ranges), max(one[1] for one in ranges)
    return [
        one if one["stage"] is None or low <= one["stage"] <= high else one | {"stage": None}
        for one in job.gaugings
    ]


def _content(
    job: PageJob, results: ShownResults, years: list[Year], trail: list[TrailEntry]
) -> dict[str, Any]:
    station, units, outline, means = job.station, results.units, results.outline, results.means
    gaugings, tables = _plausible(job), job.compared["tables"]
    low, high = (stage * units.length.size for stage in outline.stages)
    now = control_plots.InForce.of(station, outline.first, outline.last, (low, high), gaugings)
    changed = [year for year in job.compared["years"] or () if has_changed(year)]
    return {
        "flags": [(name, *FLAG_WORDS[name], one) for name, one in outline.spells.items() if one.records],
        "days": {"count": means.size, "dry": int((means <= 0).sum())},
        "statistics": flow_statistics(station, with_gaps_flagged(results.daily), results.annual),
        "exceeded": marked_duration(results.daily, _TABULATED),
        "control": {
            "entry": next(one for one in trail if one.kind == CONTROL and one.start == now.period.start),
            "on": iso(now.time)[:10],
            "condition": now.condition,
            "equations": rating_text.equations(now.period.control, units),
            "dimensions": rating_text.dimensions(now.period.control, units),
            "table": rating_text.rating_table(now, units),
        },
        "gaugings": sum(one["stage"] is not None for one in gaugings),
        "trail": trail,
        "ledger": job.ledger,
        "plots": {
            "hydrograph": hydrograph(results, gaugings, trail, job),
            "duration": record_plots.flow_duration(means, units),
            "seasons": record_plots.seasons(results.monthly, years[0].start.month, units),
            "annual": record_plots.annual(results.annual, [year.name for year in years], units),
            "balance": None if results.balance is None else record_plots.balance(results.balance, units),
            "rating": control_plots.rating(station, now, gaugings),
            "budget": control_plots.budget(now, units),
            "bands": compare_plots.bands(station, tables["bands"]),
            "residuals": compare_plots.residuals(station, tables["residuals"]),
        },
        "compared": job.compared,
        "tables": {
            table: show(table, rows, one_station=True, units=station.units, timed=False)
            for table, rows in (tables | {"changes": changed}).items()
            if rows and table != "residuals"
        },
        "setting": _setting,
    }


def _setting(value: Any) -> str:
    """A value of the provenance, much as the register has it."""
    if isinstance(value, dict) and value.keys() == {"standard"}:
        text = _setting(value["standard"])
    elif isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {_setting(one)}" for key, one in value.items()) + " }"
    elif isinstance(value, str) and re.fullmatch(r"-?\d+00s", value):
        text = f"{int(value[:-1]) / 3600:g}h"
    elif isinstance(value, list):
        text = "[" + ", ".join(map(_setting, value)) + "]"
    elif isinstance(value, float):
        text = f"{value:.10g}"
    else:
        text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…"
