"""Signs that a table of gaugings has been misread: codes for no value, a wrong unit, or several rivers."""

from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from stageflow._arrays import Floats
from stageflow._errors import DataError
from stageflow._levels import MISSING_CODES
from stageflow._tables.whole_table import Table

_NEIGHBOURS = 4
_WIDEST_RANGE = 40.0  # m between low water and flood, which the largest rivers do not reach
_FEWEST_ROWS = 5  # of a station, for a rating
_ZIGZAG = 1.5


def refuse_codes(table: Table, column: int, values: pl.Series, other: pl.Series) -> None:
    """Refuse a value such as 9999 unless it suits the gaugings that are nearest in the `other` quantity."""
    coded = values.is_in(MISSING_CODES).fill_null(False)
    sound = ~coded & values.is_not_null() & other.is_not_null()
    known, beside = values.filter(sound).to_numpy(), other.filter(sound).to_numpy()
    for index in coded.arg_true():
        near = known[np.argsort(np.abs(beside - (other[index] or 0.0)))[:_NEIGHBOURS]]
        if not (near.size and values[index] > 0 and near.min() / 2 < values[index] < 2 * near.max()):
            raise DataError(
                f"{table.place(index)}: '{values[index]:g}' in the column {table.headings[column]!r} looks "
                "like a code for no value. Empty the cell or, if the value is real, change its last digit."
            )


def unit_warnings(source: str, records: pl.DataFrame, assumed: Collection[str]) -> Iterator[str]:
    """Whether the sizes suit a river, for the roles whose unit was `assumed`. The worst are refused."""
    flowing = records.drop_nulls("stage").filter(pl.col("discharge") > 0)
    if flowing.height < _FEWEST_ROWS:
        return
    # Quantiles leave out a blunder, and each station has a datum of its own.
    both = pl.col("stage", "discharge")
    spreads = flowing.group_by("station").agg(both.quantile(0.9) - both.quantile(0.1))
    rise, gain = spreads.select(both.median()).row(0)
    if "stage" in assumed:
        remedy = "Give the unit with --stage-units cm, or with --stage-units m if they are metres"
        if rise > _WIDEST_RANGE:
            raise DataError(
                f"{source}: the stages state no unit, and range over {rise:,.0f} m, which no river does. "
                f"{remedy}."
            )
        whole_numbers = rise > 10 and (flowing["stage"] == flowing["stage"].round()).all()
        if whole_numbers or (rise > 3 and gain < 0.05 * rise**2.5):  # a fifth of a narrow V-notch's flow
            yield f"{source}: the stages state no unit, and look like centimetres. {remedy}"
            return
    if "discharge" in assumed and 0 < rise < 1.5 and gain > 800 * rise**1.5:  # a weir some 500 m wide
        yield (
            f"{source}: the discharges state no unit, and are very large for so small a range of stage. Give "
            "the unit with --discharge-units, such as l/s or m3/s"
        )


def mixture_warnings(table: Table, records: pl.DataFrame, used: Collection[int]) -> Iterator[str]:
    """Name an unused column whose values divide the gaugings among different ratings.

    In order of stage, the discharges of two ratings zigzag from one to the other. Taken apart, they do not.
    """
    if records["station"].n_unique() > 1:
        return
    for at in (at for at in range(len(table.headings)) if at not in used):
        cells = table.cells[at]
        if cells.dtype.is_nested() or not 1 < cells.n_unique() <= records.height // _FEWEST_ROWS:
            continue
        rows = records.with_columns(label=cells).drop_nulls("stage").filter(pl.col("discharge") > 0)
        rows = rows.sort("stage", "discharge")
        apart = sum(_travel(group["discharge"].to_numpy()) for group in rows.partition_by("label"))
        if _travel(rows["discharge"].to_numpy()) > _ZIGZAG * apart:
            yield (
                f"{table.source}: the column {table.headings[at]!r} divides the gaugings among different "
                f"ratings, which are pooled here. If it names stations, give --station-column {at + 1}"
            )
            return


def _travel(discharge: Floats) -> float:
    return float(np.abs(np.diff(np.log(discharge))).sum())
