"""Rating a Polars frame of readings, for records that do not come from an archive."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import polars as pl

from stageflow._arrays import as_floats
from stageflow._errors import DataError
from stageflow._levels import in_metres
from stageflow._register.station import Station
from stageflow._series.days import daily_totals, day_of
from stageflow._series.estimates.edit_estimates import infill_of
from stageflow._series.estimates.infill import Infill, rate_edited
from stageflow._series.means import daily_columns
from stageflow._series.readings import SECOND_GAUGES, Codes, Labels, Piece, Readings, merge
from stageflow._series.record_counts import notes_of
from stageflow._series.record_notes import cautions
from stageflow._series.totals import Columns, Totals
from stageflow._time import micros


class RatedFrame:
    """A frame with `time`, `stage` and optionally the second gauges and `quality`, rated as a run would.

    `of_stage` marks the rows of the stage record. The others have only a second gauge, and are no gap in it.
    """

    def __init__(self, station: Station, frame: pl.DataFrame, of_stage: pl.Series) -> None:
        self._station, self._unmade = station, list[str]()
        readings = _readings(station, frame, of_stage)
        self._rated = rate_edited(station, readings, list(self._infills(readings)), {})

    def flow(self) -> pl.DataFrame:
        readings, flow = self._rated.readings, self._rated.flow
        labels = pl.Series([*readings.labels, None], dtype=pl.String)
        return self._table(
            time=pl.Series(readings.time).cast(pl.Datetime("us", "UTC")),
            stage=pl.Series(self._rated.stage),
            discharge=pl.Series(flow.discharge),
            uncertainty=pl.Series(flow.uncertainty).cast(pl.Float32),
            flags=pl.Series(flow.flags),
            quality=labels.gather(
                np.full(flow.flags.size, -1) if readings.quality is None else readings.quality
            ),
        )

    def daily(self) -> pl.DataFrame:
        station, totals = self._station, Totals.joined([])
        if self._rated.stage.size:
            first, last = (day_of(station, time) for time in self._rated.readings.span)
            totals = daily_totals(station, self._rated, range(first, last + 1))
        columns = {name: pl.Series(values) for name, values in daily_columns(station, totals).items()}
        return self._table(**(columns | {"date": columns["date"].cast(pl.Int32).cast(pl.Date)}))

    def remarks(self, *, daily: bool = False) -> list[str]:
        """What a run's summary would say of these records."""
        found, remarks = notes_of(self._station, self._rated, slice(None)), []
        if count := found.flags.get("IMPLAUSIBLE"):
            remarks.append(
                f"{count:,} of its readings cannot be real (IMPLAUSIBLE); check the unit and the datum, "
                "or set `plausible`"
            )
        remarks += [
            f"{what} is unconfirmed, and was used for {count:,} of its records"
            for what, count in found.unconfirmed.items()
        ]
        found = found if daily else dataclasses.replace(found, long_step=None)
        remarks += [*cautions(self._station, *self._rated.readings.span), *found.warnings(self._station)]
        return [f"station {self._station.id!r}: {text}" for text in [*remarks, *self._unmade]]

    def _infills(self, readings: Readings) -> Iterator[Infill]:
        for edit in self._station.edits_between(*readings.span):
            try:
                if edit.action == "transfer":
                    raise DataError(str(edit))
                if edit.action != "exclude":
                    infill = infill_of(self._station, edit, {}, lambda _, *span: readings.between(*span))
                    yield infill.between(*readings.span)
            except DataError:
                self._unmade.append(
                    f"{edit} needs readings that are not here, so its records are EXCLUDED; "
                    "`stageflow run` makes the estimate"
                )

    def _table(self, **columns: pl.Series) -> pl.DataFrame:
        table = pl.DataFrame(columns).fill_nan(None)
        return table.insert_column(0, pl.repeat(self._station.id, table.height, eager=True).alias("station"))


def quality_codes(column: pl.Series) -> tuple[Codes, list[str]]:
    """Each row's index into the column's distinct labels, or -1 if it has none; and those labels."""
    if column.dtype.is_float():  # pandas holds whole numbers as floats if any is absent
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    labels = Labels()
    return labels.encode(column), labels.texts()


def _readings(station: Station, frame: pl.DataFrame, of_stage: pl.Series) -> Readings:
    time, rows = frame["time"].dt.epoch("us").to_numpy(), np.flatnonzero(of_stage.to_numpy())
    names = [name for name in ("stage", *SECOND_GAUGES) if name in frame.columns]
    # The reader has already taken out the codes for no reading.
    levels = {name: in_metres(as_floats(frame[name]), codes=()) for name in names}
    columns: Columns = {"stage": levels.pop("stage")[rows]}
    labels: list[str] = []
    if "quality" in frame.columns:
        codes, labels = quality_codes(frame["quality"])
        columns["quality"] = codes[rows]
    pieces = [Piece(time[rows], columns), Piece(time, levels)]
    return merge(pieces, micros(station.second_gauge_max_gap), labels)
