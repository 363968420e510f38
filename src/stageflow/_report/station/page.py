"""One station's page. This is the job that a worker does."""

import datetime as dt
import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from stageflow._arrays import Floats
from stageflow._compare.display import has_changed, show
from stageflow._compare.tables import Row
from stageflow._flags import flag_names
from stageflow._location import Location
from stageflow._pipeline.execute import check_cancelled
from stageflow._register.station import Station
from stageflow._report import attention, compare_plots, site
from stageflow._report.attention import Finding
from stageflow._report.station import control_plots, record_plots
from stageflow._report.station.record_plots import FLAG_WORDS
from stageflow._report.station.thinning import COLUMNS, Outline
from stageflow._series.totals import Columns
from stageflow._store.results.files import checked_description, read_columns
from stageflow._store.results.folder import scan, table_file
from stageflow._time import iso, micros

_LONGEST_SETTING = 400  # characters


@dataclass(frozen=True)
class Job:
    station: Station
    results: Location
    folder: Location
    flow_files: list[str]
    findings: list[Finding]  # those that take no reading of its results
    gaugings: list[Row]
    compared: dict[str, Any]
    context: dict[str, Any]  # what the template needs of the network


@dataclass(frozen=True)
class Summary:
    """A station's line in the overview."""

    station: Station
    findings: list[Finding]
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def level(self) -> int:
        return max((finding.level for finding in self.findings), default=attention.NOTE)


def write_bare_page(job: Job, *more: Finding) -> Summary:
    """For a station without results to show."""
    summary = Summary(job.station, [*more, *job.findings])
    site.write_page(job.folder, site.page_of(job.station.id), "station.html", summary=summary, **job.context)
    return summary


def write_station_page(job: Job) -> Summary:
    if not job.flow_files:
        return write_bare_page(job)
    station = job.station
    for name in (*job.flow_files, table_file("daily", station.id)):
        checked_description(job.results / name)
    made = checked_description(job.results / table_file("annual", station.id))
    daily, annual, balance = (
        scan(job.results, table, [station.id]).collect() for table in ("daily", "annual", "balance")
    )
    outline, first, last = _outline(job)
    points, means = outline.points(), daily["mean"].drop_nulls().to_numpy()
    figures = _figures(points, daily, means)
    figures.update(first=iso(first)[:10], last=iso(last)[:10])
    tables = job.compared["tables"]
    findings = [
        *job.findings,
        *attention.of_peak(figures["peak_flags"], outline.highest_is_unrated),
        *attention.of_results(daily, balance),
        *attention.of_scores(tables["scores"]),
    ]
    summary = Summary(station, sorted(findings, key=lambda finding: -finding.level), figures)
    now = control_plots.InForce.of(station, first, last, outline.stages, job.gaugings)
    names = [_year_name(start) for start in annual["start"]]
    changed = [year for year in job.compared["years"] or () if has_changed(year)]
    site.write_page(
        job.folder,
        site.page_of(station.id),
        "results.html",
        **job.context,
        summary=summary,
        outline=outline,
        flags=[(name, *FLAG_WORDS[name], one) for name, one in outline.spells.items() if one.records],
        days={"count": means.size, "dry": int((means <= 0).sum())},
        control={"method": now.period.control.method, "on": iso(now.time)[:10]},
        gaugings=sum(one["stage"] is not None for one in job.gaugings),
        years=[
            year
            | {"name": name, "flags": [FLAG_WORDS[flag][0].lower() for flag in flag_names(year["flags"])]}
            for name, year in zip(names, annual.to_dicts(), strict=True)
        ],
        plots={
            "hydrograph": record_plots.hydrograph(outline),
            "duration": record_plots.flow_duration(means),
            "annual": record_plots.annual(annual, names),
            "balance": record_plots.balance(balance),
            "rating": control_plots.rating(station, now, job.gaugings),
            "budget": control_plots.budget(now),
            "bands": compare_plots.bands(station, tables["bands"]),
            "residuals": compare_plots.residuals(station, tables["residuals"]),
        },
        compared=job.compared,
        tables={
            table: show(table, rows, one_station=True)
            for table, rows in (tables | {"changes": changed}).items()
            if rows and table != "residuals"
        },
        made=made,
        setting=_setting,
    )
    return summary


def _outline(job: Job) -> tuple[Outline, int, int]:
    """With the first and last times."""
    records = scan(job.results, "flow", [job.station.id]).select(pl.len()).collect().item()
    outline, ends = Outline(records, micros(job.station.max_gap)), []
    for name in job.flow_files:
        check_cancelled()
        columns = read_columns(job.results / name, "flow", COLUMNS)
        outline.add(columns)
        ends += [*columns["time"][:1].tolist(), *columns["time"][-1:].tolist()]
    return outline, ends[0], ends[-1]


def _figures(points: Columns, daily: pl.DataFrame, means: Floats) -> dict[str, Any]:
    peak = None if np.isnan(points["discharge"]).all() else np.nanargmax(points["discharge"])
    return {
        "mean": float(means.mean()) if means.size else None,
        "q95": record_plots.exceeded(means, 95),
        "peak": None if peak is None else float(points["discharge"][peak]),
        "peak_time": None if peak is None else iso(points["time"][peak])[:16].replace("T", " "),
        "peak_flags": 0 if peak is None else int(points["flags"][peak]),
        "uncertainty": daily["uncertainty"].median(),
        "coverage": daily["coverage"].mean(),
        "sparkline": record_plots.sparkline(daily),
    }


def _year_name(start: dt.date) -> str:
    return str(start.year) if start.month == 1 else f"{start.year}/{(start.year + 1) % 100:02d}"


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
