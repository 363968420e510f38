"""Runs the kernels over the gaugings, in blocks that are small enough for the processor's cache."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._gauging import annex_d, codes, kernel, technique_limits, uncertainty_budget
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gaugings import Gaugings, first_rows, with_errors
from stageflow._gauging.kernel_records import POINT, READING, TOTAL, VERTICAL, Record, Records, blank
from stageflow._gauging.row_order import KEYS, order_rows

_ROWS_IN_BLOCK = 65_536
_MOST_THREADS = 8
_VERTICAL_FIELDS = (
    *("index", "row", "channel", "distance", "depth", "ice", "stage", "method", "points", "velocity"),
    *("surface_velocity", "factor", "width", "area", "discharge", "warnings"),
)
_TOTAL_FIELDS = (
    "stage",
    "discharge",
    "area",
    "width",
    "method",
    "verticals",
    "warnings",
    "fault",
    "fault_row",
)


class GaugingBatch(NamedTuple):
    """`totals` is the gaugings' headers with their figures. Methods and warnings are still codes."""

    totals: pl.DataFrame
    verticals: pl.DataFrame


def run(gaugings: Gaugings, options: Options, *, keep_verticals: bool = False) -> GaugingBatch:
    points, channels = _number_channels(gaugings.points)
    starts = np.append(first_rows(points), points.height)
    present = points["index"].gather(starts[:-1])
    limited = technique_limits.apply(points, options)
    totals, verticals = _run_blocks(points, starts, options, keep_verticals or limited)
    verticals = verticals.with_columns(index=present.gather(verticals["index"]))
    if options.u_m is None:
        totals["warnings"][totals["verticals"] < annex_d.FEWEST_VERTICALS] |= codes.UNCERTAINTY_UNDERSTATED
    parts = uncertainty_budget.combine(totals, options)

    table = _frame(totals, _TOTAL_FIELDS).with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in parts.items()), index=present
    )
    reason = pl.col("fault").replace_strict(codes.FAULTS, return_dtype=pl.String)
    faults = table.filter(pl.col("fault") > 0).select("index", row="fault_row", reason=reason)
    headers = with_errors(gaugings.headers, faults) if faults.height else gaugings.headers
    sound = table.filter(pl.col("fault") == 0).drop("fault", "fault_row")
    if limited:
        sound, verticals = technique_limits.check(sound, verticals, points, options)
        verticals = verticals if keep_verticals else verticals.clear()
    return GaugingBatch(
        headers.join(sound, "index", "left", maintain_order="left"),
        verticals.with_columns(
            channel=pl.Series([None, *channels], dtype=pl.String).gather(verticals["channel"].cast(pl.Int64)),
        ),
    )


def _number_channels(points: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Number the named channels from 1. A row that names no channel gets 0."""
    if "channel" not in points.columns:
        return points, []
    names = points["channel"].drop_nulls().unique(maintain_order=True).to_list()
    numbers = pl.col("channel").cast(pl.Enum(names)).to_physical().cast(pl.Float64) + 1
    return points.with_columns(numbers.fill_null(0)), names


def _blocks(starts: Integers) -> Iterator[tuple[int, int]]:
    first = 0
    while first < len(starts) - 1:
        end = max(int(np.searchsorted(starts, starts[first] + _ROWS_IN_BLOCK, "right")) - 1, first + 1)
        yield first, end
        first = end


def _run_blocks(
    points: pl.DataFrame, starts: Integers, options: Options, keep_verticals: bool
) -> tuple[Records, pl.DataFrame]:
    names = POINT.names or ()
    keys = [name for name in KEYS if name in points.columns]
    given = [points[name] for name in dict.fromkeys((*keys, *names)) if name in points.columns]
    given = [column.fill_null(0) if column.dtype.is_integer() else column for column in given]
    fields = np.array([names.index(column.name) for column in given], np.int64)
    longest = int(np.diff(starts).max(initial=1))
    totals, choices = blank(TOTAL, len(starts) - 1), options.choices()

    def work(blocks: list[tuple[int, int]]) -> list[pl.DataFrame]:
        size = max(min(_ROWS_IN_BLOCK, points.height), longest)
        columns, order = np.empty((len(given), size)), np.empty(size, np.int64)
        rows, readings, verticals = blank(POINT, longest), np.empty(size, READING), np.empty(size, VERTICAL)
        rows["channel"], rows["warnings"] = 0.0, 0.0
        rows["surface_coefficient"] = options.surface_coefficient or np.nan
        cells = rows.view(np.float64).reshape(len(rows), -1)
        kept = [_frame(verticals[:0], _VERTICAL_FIELDS)]
        for first, end in blocks:
            offset, count = int(starts[first]), int(starts[end] - starts[first])
            for staged, column in zip(columns, given, strict=True):
                staged[:count] = column.slice(offset, count).to_numpy()
            bounds, own = starts[first : end + 1] - offset, totals[first:end]
            if order_rows(columns[: len(keys)], bounds, order):
                columns[:, :count] = columns.take(order[:count], axis=1)
            written, profiles = kernel.build_verticals(
                columns, fields, bounds, choices, rows, cells, readings, verticals, own
            )
            if profiles:
                kernel.integrate_profiles(verticals[:written], readings, choices, own)
            _sum(verticals, readings, choices, own)
            if keep_verticals:
                sound = verticals[:written][own["fault"][verticals["index"][:written]] == 0]
                sound["index"] += first
                kept.append(_frame(sound, _VERTICAL_FIELDS))
        return kept

    blocks = list(_blocks(starts))
    each = -(-len(blocks) // min(pl.thread_pool_size(), _MOST_THREADS))
    if len(blocks) <= 1:
        return totals, pl.concat(work(blocks))
    with ThreadPoolExecutor() as pool:
        parts = pool.map(work, (blocks[at : at + each] for at in range(0, len(blocks), each)))
        return totals, pl.concat([frame for part in parts for frame in part])


def _sum(verticals: Records, readings: Records, choices: Record, totals: Records) -> None:
    kernel.sum_mid_sections(verticals, choices, totals)
    if (totals["method"] == codes.FLOATS).any():
        kernel.sum_floats(verticals, totals)
    if choices["sum_again"]:
        kernel.sum_as_chosen(verticals, choices, totals)
    if choices["section_method"] == codes.HORIZONTAL_PLANES:
        kernel.sum_planes(verticals, readings, totals)
    if not (totals["checked"] | totals["fault"]).all():
        kernel.check(verticals, totals)


def _frame(records: Records, names: tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(name, records[name].copy(), nan_to_null=True) for name in names])
