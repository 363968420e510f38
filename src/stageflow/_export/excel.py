"""An Excel workbook: the table with its units and real dates, the stations, and a key to the columns."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from stageflow._errors import ConfigError
from stageflow._export.csv import named_flags
from stageflow._export.export_table import ExportTable
from stageflow._export.output_file import drafted, library
from stageflow._results.schema import Column
from stageflow._storage.location import Location

MOST_ROWS = 1_048_575  # that a sheet holds below its headings
_FIRST_DAY = dt.date(1900, 3, 1)  # Excel has no dates before 1900, and miscounts that year's February
_WIDTHS = {"time": 20, "flags": 30}


def write(table: ExportTable, place: Location) -> int:
    xlsxwriter, rows = library("xlsxwriter", "excel", place), 0
    for frame in table.frames():
        if (rows := rows + frame.height) > MOST_ROWS:
            raise ConfigError(
                f"{place}: an Excel sheet holds {MOST_ROWS:,} rows, and this table has more. "
                "Choose fewer with --station, --from and --until, or end the name with .csv or .parquet."
            )
    with drafted(place) as draft:
        options = {"constant_memory": True, "tmpdir": draft.parent, "use_zip64": True}
        try:
            with xlsxwriter.Workbook(draft, options) as book:
                _write_sheets(book, table)
        except xlsxwriter.exceptions.FileCreateError as problem:
            raise OSError(problem) from None
    return rows


def _write_sheets(book: Any, table: ExportTable) -> None:
    sheet = _Worksheet(
        book, table.name, [_heading(column) for column in table.columns], _widths(table.columns)
    )
    for frame in table.frames():
        sheet.add(frame.with_columns(map(_for_cells, frame)).iter_rows())
    described = {name: table.particulars(name) for name in table.stations}
    own = list(next(iter(described.values()), ()))
    free = list(dict.fromkeys(key for station in table.stations.values() for key in station.attributes))
    _Worksheet(book, "stations", ["station", *own, *free], {1: 32}).add(
        [name, *described[name].values(), *map(station.attributes.get, free)]
        for name, station in table.stations.items()
    )
    _Worksheet(book, "columns", ["column", "unit", "meaning"], {2: 80}).add(
        [column.name, column.unit or None, _meaning(column)] for column in table.columns
    )


def _heading(column: Column) -> str:
    unit = "UTC" if column.kind == "time" else column.unit
    return f"{column.name} ({unit})" if unit else column.name


def _meaning(column: Column) -> str:
    return column.meaning.replace("`", "").replace("null", "empty").replace("sum of the flags' bits", "flags")


def _widths(columns: Sequence[Column]) -> dict[int, int]:
    return {
        at: width for at, one in enumerate(columns) if (width := _WIDTHS.get(one.kind, _WIDTHS.get(one.name)))
    }


def _for_cells(column: pl.Series) -> pl.Expr:
    values = pl.col(column.name)
    if column.name == "flags":
        return named_flags(column)
    if isinstance(column.dtype, pl.Datetime):
        return values.dt.replace_time_zone(None)
    if column.dtype == pl.Float32:  # by its shortest decimal, or 4.1 would show as 4.099999905
        values = values.cast(pl.String).cast(pl.Float64)
    return pl.when(values.is_finite()).then(values) if column.dtype.is_float() else values


class _Worksheet:
    """A sheet with fixed headings, written row by row."""

    def __init__(self, book: Any, name: str, headings: Sequence[str], widths: dict[int, int]) -> None:
        self._sheet, self._rows, self._last_column = book.add_worksheet(name), 0, len(headings) - 1
        self._text, self._date, self._time = (
            book.add_format({"num_format": code}) for code in ("@", "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss")
        )
        bold = book.add_format({"bold": True, "bottom": 1})
        for column, heading in enumerate(headings):
            self._sheet.set_column(column, column, widths.get(column, max(len(heading) + 4, 12)))
            self._write_text(column, heading, bold)
        self._sheet.freeze_panes(1, 0)

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            self._rows += 1
            for column, value in enumerate(row):
                if value is not None:
                    self._write(column, value)
        self._sheet.autofilter(0, 0, self._rows, self._last_column)

    def _write(self, column: int, value: Any) -> None:
        if isinstance(value, str):
            self._write_text(column, value, self._text)
        elif isinstance(value, bool):
            self._sheet.write_boolean(self._rows, column, value)
        elif not isinstance(value, dt.date):
            self._sheet.write_number(self._rows, column, value)
        elif value.toordinal() < _FIRST_DAY.toordinal():
            self._write_text(column, str(value), self._text)
        else:
            style = self._time if isinstance(value, dt.datetime) else self._date
            self._sheet.write_datetime(self._rows, column, value, style)

    def _write_text(self, column: int, text: str, style: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
            self._sheet.write_rich_string(self._rows, column, text[0], text[1], text[2:], style)
        else:
            self._sheet.write_string(self._rows, column, text, style)
