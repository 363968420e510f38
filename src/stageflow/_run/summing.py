"""A station's `daily`, `monthly` and `annual` tables, from the windows just computed and those left alone."""

from itertools import groupby, pairwise

import numpy as np

from stageflow._register.station import Station
from stageflow._results.manifest import Manifest
from stageflow._run.flows import Flows
from stageflow._series.means import daily_columns
from stageflow._series.totals import Columns, Totals


def kept_days(flows: Flows) -> list[range]:
    """The runs of days whose windows were left alone."""
    runs = groupby(flows.states.items(), lambda item: item[0] in flows.reasons)
    kept = [[state for _, state in states] for computed, states in runs if not computed]
    return [range(states[0].days[0], states[-1].days[1]) for states in kept]


def shares(station: Station, flows: Flows, days: Totals, known: Manifest) -> tuple[Totals, Totals]:
    """The totals of each month and of each year, cut wherever a window starts. `days` are those computed."""
    cuts, kept = [state.days[0] for state in flows.states.values()], kept_days(flows)
    computed = days.by_month(cuts), days.by_year(station.year_start_month, cuts)
    months, years = (
        Totals.joined([new.compact(station), *map(old.of_days, kept)]).in_order()
        for new, old in zip(computed, (known.months, known.years), strict=True)
    )
    return months, years


def spliced(station: Station, days: Totals, old: Columns | None, kept: list[range]) -> Columns:
    """The days just computed, among those of the windows that were left alone."""
    new = daily_columns(station, days)
    if old is None:
        return new
    pieces = [(slice(*old["date"].searchsorted([run.start, run.stop])), old) for run in kept]
    edges = [0, *new["date"].searchsorted([run.start for run in kept]).tolist(), None]
    computed = [(slice(start, stop), new) for start, stop in pairwise(edges)]
    in_turn = [computed[0], *(piece for pair in zip(pieces, computed[1:], strict=True) for piece in pair)]
    return {name: np.concatenate([columns[name][rows] for rows, columns in in_turn]) for name in new}
