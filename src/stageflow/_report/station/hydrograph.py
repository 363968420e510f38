"""The data of the hydrograph. `hydrograph.js` draws as much of it as the zoom can show."""

import textwrap
from typing import Any

from stageflow._compare.tables import Row
from stageflow._flags import ESTIMATED, Flag
from stageflow._readers.visit_sheets import Visit
from stageflow._report.marks import FLAG_WORDS, GAP
from stageflow._report.plots import Figure, label, numbers, packed
from stageflow._report.station.page_job import PageJob
from stageflow._report.station.shown_results import ShownResults
from stageflow._report.station.trail import CORRECTION, EDIT, TrailEntry

_PACKING = {"stage": "f4", "discharge": "f4", "uncertainty": "f4", "flags": "u4"}
_NO_FAULT = (GAP, "ADJUSTED", "DRY", "EXCLUDED")


def hydrograph(
    results: ShownResults, gaugings: list[Row], trail: list[TrailEntry], job: PageJob
) -> Figure | None:
    """Times are in milliseconds. Each of the `strips` is a row of spans under the plot."""
    outline, units, points = results.outline, results.units, results.outline.points()
    if not points["time"].size:
        return None
    first, last, approved = outline.first, outline.last, job.approved
    strips: list[dict[str, Any]] = []
    if approved and approved.until > first:
        strips.append(
            _strip("Approved", "approved", [(max(approved.first, first), min(approved.until, last))])
        )
    if found := [one for one in job.remarks if one.span]:
        spans = [(1000 * one.span[0], 1000 * one.span[1]) for one in found if one.span]
        strips.append(_strip("Findings", "finding", spans) | {"text": [_wrapped(one.text) for one in found]})
    for kind, name in ((EDIT, "Edits"), (CORRECTION, "Corrections")):
        if own := [one for one in trail if one.kind == kind and one.start <= last and one.end > first]:
            spans = [(max(one.start, first), min(one.end, last)) for one in own]
            strips.append(
                _strip(name, kind.lower(), spans) | {"text": [_wrapped(one.sentence) for one in own]}
            )
    for name, spells in outline.spells.items():
        if spells.spans.size:
            kind = "estimate" if name == "ESTIMATED" else "plain" if name in _NO_FAULT else "doubt"
            strips.append(_strip(FLAG_WORDS[name][0], kind, spells.spans.tolist()))
    gauged, excluded = [one for one in gaugings if first <= one["time"] <= last], outline.excluded()
    return {
        "units": {"stage": units.length.name, "discharge": units.flow.name},
        "span": [first // 1000, last // 1000],
        "thinned": outline.run > 1,
        "record": {
            "time": packed(points["time"] / 1000, "f8"),
            **{name: packed(points[name], kind) for name, kind in _PACKING.items()},
        },
        "flags": {flag.value: FLAG_WORDS[name][0] for name, flag in Flag.__members__.items()},
        "estimated": ESTIMATED,
        "excluded": {"time": (excluded["time"] // 1000).tolist(), "stage": numbers(excluded["stage"])},
        "gaugings": {
            "time": [one["time"] // 1000 for one in gauged],
            "text": [label(f"Gauging {one['gauging']}") for one in gauged],
            "stage": numbers([one["stage"] and one["stage"] / units.length.size for one in gauged]),
            "discharge": numbers([one["discharge"] / units.flow.size for one in gauged]),
        },
        "visits": {
            "time": [visit.time // 1000 for visit in job.visits],
            "text": [_wrapped(": ".join(filter(None, [_signed(one), one.remarks]))) for one in job.visits],
            "stage": numbers([visit.stage / units.length.size for visit in job.visits]),
        },
        "strips": strips,
    }


def _signed(visit: Visit) -> str:
    return f"Staff gauge, read by {visit.by}" if visit.by else "Staff gauge"


def _strip(name: str, kind: str, spans: list[tuple[int, int]]) -> dict[str, Any]:
    return {"name": name, "kind": kind, "spans": [[start // 1000, end // 1000] for start, end in spans]}


def _wrapped(text: str) -> str:
    return "<br>".join(map(label, textwrap.wrap(text, 44, max_lines=8)))
