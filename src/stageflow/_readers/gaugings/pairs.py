"""Stage and discharge pairs for a rating: the output of `gauge`, or any table that has the two."""

from typing import Any

import polars as pl

from stageflow._errors import DataError
from stageflow._gauging.columns import Column
from stageflow._readers.gaugings.files import read_sheets
from stageflow._readers.gaugings.heading import Heading, scale_to_si
from stageflow._readers.gaugings.sheet import Sheet, has_headings
from stageflow._register.reading import Reading
from stageflow._units import discharge_factor

_STAGE = ("stage", "gauge_height", "gage_height", "gage_height_va", "water_level", "level", "h", "w", "head")
_DISCHARGE = ("discharge", "discharge_va", "q", "flow")
_PERCENT = ("uncertainty", "uncertainty_iso")  # expanded
_SIGMA = ("discharge_sigma", "q_sigma")  # standard, in the unit of discharge
_LABELS = {"station": ("station", "station_id", "site_no"), "gauging": ("gauging",)}


def read_pairs(
    source: Any, reading: Reading, stage: str | None, discharge: str | None, uncertainty: str | None
) -> pl.DataFrame:
    """`file`, `row`, `station`, `gauging`, `stage`, `discharge` in SI, and `uncertainty` (95 %, percent).

    `reading` has the units of columns that do not state their own. The last three arguments name columns.
    """
    names = [
        (Heading.of(name).name,) if name else usual
        for name, usual in ((stage, _STAGE), (discharge, _DISCHARGE))
    ]
    wanted = (
        f"a stage ({stage or 'stage, h, w or level'}) and a discharge ({discharge or 'discharge, q or flow'})"
    )
    wanted += ", which --stage-column and --discharge-column can name"
    found = read_sheets(source, has_headings(*names), wanted)
    return pl.concat([_pairs(sheet, reading, names[0], names[1], uncertainty) for sheet in found])


def _pairs(
    sheet: Sheet,
    reading: Reading,
    stage: tuple[str, ...],
    discharge: tuple[str, ...],
    uncertainty: str | None,
) -> pl.DataFrame:
    if sheet.rows.is_empty():
        raise DataError(f"{sheet.source}: too few gaugings; there are no rows under the headings.")
    sheet.refuse(sheet.overflow())
    if sheet.find("uncertainty_iso") is not None and sheet.find("mean_velocity") is not None:
        reading = Reading(decimal=reading.decimal)  # the output of `gauge` is always SI
    flow = _numbers(sheet, discharge, Column("discharge"), reading)
    pairs = pl.DataFrame({"row": sheet.rows}).with_columns(
        file=pl.lit(sheet.source),
        **{
            label: pl.lit(None, pl.String) if (at := sheet.find(*names)) is None else sheet.text(at)
            for label, names in _LABELS.items()
        },
        stage=_numbers(sheet, stage, Column("length"), reading),
        discharge=flow,
    )
    percent = (Heading.of(uncertainty).name,) if uncertainty else _PERCENT
    if uncertainty and sheet.find(*percent) is None:
        raise DataError(f"{sheet.source}: there is no column {uncertainty!r}. Check --uncertainty-column.")
    if (at := sheet.find(*_SIGMA)) is None or sheet.find(*percent) is not None:
        stated = _numbers(sheet, percent, Column("percent"), reading)
    else:
        sigma = _numbers(sheet, _SIGMA, Column("discharge"), reading)
        if not Heading.of(sheet.headings[at]).unit:  # it is in the unit of the discharge
            heading, units = sheet.headings[sheet.find(*discharge) or 0], reading.units or "m"
            sigma *= scale_to_si(heading, "discharge", units, sheet.source) / discharge_factor(units)
        stated = 200 * sigma / flow.abs()
    return pairs.with_columns(uncertainty=stated)


def _numbers(sheet: Sheet, names: tuple[str, ...], kind: Column, reading: Reading) -> pl.Series:
    if (at := sheet.find(*names)) is None:
        return pl.Series(dtype=pl.Float64).clear(len(sheet.rows))
    values, errors = sheet.numbers(at, kind, reading)
    sheet.refuse(errors)
    return values
