"""CF NetCDF: a grid of stations by times or, where they keep different clocks, a contiguous ragged array."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._errors import ConfigError
from stageflow._export import cf
from stageflow._export.export_table import ExportTable
from stageflow._export.output_file import drafted, library
from stageflow._flags import MISSING
from stageflow._results.schema import Column
from stageflow._storage.location import Location

_SPARSEST_GRID = 4  # its times, over those of the longest record
_CHUNK = 16_384
_CACHE_BYTES = 2**21  # for each variable; rows are written in order, so little is needed
_TYPES = {"text": "S1", "float32": "f4", "uint32": "i4", "boolean": "i1"}  # any other is "f8"


@dataclass
class _Layout:
    """What must be known before the first row is written."""

    rows: dict[str, int] = field(default_factory=dict)  # of each station
    widths: dict[str, int] = field(default_factory=dict)  # of each text column, in bytes
    axis: Floats | None = None  # the times, or exceedances, of a grid
    ends: Floats | None = None  # of the periods that begin at those times


def write(table: ExportTable, place: Location) -> int:
    netcdf = library("netCDF4", "netcdf", place)
    layout = _layout(table)
    if not (rows := sum(layout.rows.values())):
        raise ConfigError(f"{place}: there are no rows to write. Choose other stations, or widen the period.")
    with drafted(place) as draft:
        try:
            with netcdf.Dataset(draft, "w") as file:
                file.setncatts(cf.file_attributes(table))
                _write_stations(file, table)
                _write_rows(file, table, layout)
        except RuntimeError as problem:  # how the library reports a full disk
            raise OSError(problem) from None
    return rows


def _keys(table: ExportTable, frame: pl.DataFrame) -> tuple[Floats, Floats]:
    """Where each row begins and ends on the axis."""
    if table.name == "duration":
        return frame["exceedance"].to_numpy(), frame["exceedance"].to_numpy()
    begin, end = table.spans(frame)
    return _seconds(begin), _seconds(end)


def _seconds(times: pl.Series) -> Floats:
    return np.asarray(times.dt.epoch("us").to_numpy() / 1e6)


def _layout(table: ExportTable) -> _Layout:
    layout, stations = _Layout(), table.calendars()
    clocks = {(one.day_origin, one.year_start_month * (table.name == "annual")) for one in stations}
    if table.step:
        clocks = {(one.day_origin % table.step, 0) for one in stations}
    gridded = table.name not in ("peaks", "statistics") and (not table.has_periods or len(clocks) == 1)
    axis, ends = np.empty(0), np.empty(0)
    for station in table.stations:
        layout.rows[station], new = 0, []
        for frame in table.frames(station):
            layout.rows[station] += frame.height
            for text in frame.drop("station").select(pl.col(pl.String).str.len_bytes().max().fill_null(0)):
                layout.widths[text.name] = max(layout.widths.get(text.name, 0), text.item())
            if gridded:
                keys = np.stack(_keys(table, frame))
                new.append(keys[:, np.searchsorted(axis, keys[0]) == np.searchsorted(axis, keys[0], "right")])
        if any(keys.size for keys in new):
            both = np.concatenate([np.stack([axis, ends]), *new], axis=1)
            axis, ends = both[:, np.argsort(both[0])]
        if table.name == "flow" and axis.size > _SPARSEST_GRID * max(layout.rows.values()):
            gridded = False
    if gridded:
        layout.axis, layout.ends = axis, ends
    return layout


def _write_stations(file: Any, table: ExportTable) -> None:
    file.createDimension("station", len(table.stations))
    role = {"cf_role": "timeseries_id"} if cf.is_time_series(table) else {}
    variables = {"station_id": (list(table.stations), {"long_name": "station id", **role})}
    for name, (values, attributes) in (variables | cf.station_variables(table)).items():
        if "units" in attributes:
            variable = file.createVariable(name, "f8", ("station",), fill_value=np.nan)
            variable[:] = np.array(values, np.float64)
        else:
            text = pl.Series(values, dtype=pl.String)
            width = max(1, *text.fill_null("").str.len_bytes())
            variable = file.createVariable(
                name, "S1", ("station", file.createDimension(f"{name}_length", width))
            )
            variable[:] = _characters(text, width)
            variable.setncattr("_Encoding", "utf-8")
        variable.setncatts(attributes)


def _characters(text: pl.Series, width: int) -> NDArray[np.bytes_]:
    return np.array(text.fill_null("").cast(pl.Binary).to_list(), f"S{width}").view("S1").reshape(-1, width)


def _write_rows(file: Any, table: ExportTable, layout: _Layout) -> None:
    key = "exceedance" if table.name == "duration" else "time"
    dimensions = _define_axis(file, table, layout, key)
    columns = [one for one in table.columns[1:] if one.name != key and layout.widths.get(one.name, 1)]
    for column in columns:
        variable = _define(file, column, dimensions, layout.widths.get(column.name))
        variable.setncatts(cf.column_attributes(table, column))
        variable.coordinates = f"{key} latitude longitude station_id"
    written = 0
    for number, station in enumerate(table.stations):
        if layout.axis is not None and layout.rows[station] < layout.axis.size:
            for column in columns:
                if column.kind in ("uint32", "boolean"):
                    file[column.name][number, :] = _absent(column)
        for frame in table.frames(station):
            begin, end = _keys(table, frame)
            if layout.axis is None:
                at, slots = slice(written, written + frame.height), np.arange(frame.height)
                _write_keys(file, key, at, begin, end)
            else:
                slots = np.searchsorted(layout.axis, begin)
                at, slots = slice(slots[0], slots[-1] + 1), slots - slots[0]
            for column in columns:
                values = _spread(frame[column.name], column, slots, layout.widths.get(column.name))
                file[column.name][at if layout.axis is None else (number, at)] = values
            written += frame.height


def _define_axis(file: Any, table: ExportTable, layout: _Layout, key: str) -> tuple[str, ...]:
    """Returns the dimensions of the columns."""
    if layout.axis is None:
        along = file.createDimension("row", sum(layout.rows.values())).name
        sizes = file.createVariable("row_size", "i4", ("station",))
        sizes.setncatts({"long_name": "number of rows of this station", "sample_dimension": along})
        sizes[:] = list(layout.rows.values())
    else:
        along = file.createDimension(key, layout.axis.size).name
    variable = file.createVariable(key, "f8", (along,), zlib=True)
    if key == "time":
        variable.setncatts({"standard_name": "time", "long_name": "time in UTC", "axis": "T", **cf.SECONDS})
    else:
        variable.setncatts(cf.column_attributes(table, table.column(key)))
    if table.has_periods:
        variable.setncatts({"long_name": "start of the period, in UTC", "bounds": "time_bounds"})
        file.createVariable("time_bounds", "f8", (along, file.createDimension("ends", 2)), zlib=True)
    if layout.axis is None or layout.ends is None:
        return (along,)
    _write_keys(file, key, slice(None), layout.axis, layout.ends)
    return "station", along


def _write_keys(file: Any, key: str, at: slice, begin: Floats, end: Floats) -> None:
    file[key][at] = begin
    if "time_bounds" in file.variables:
        file["time_bounds"][at] = np.column_stack([begin, end])


def _define(file: Any, column: Column, dimensions: tuple[str, ...], width: int | None) -> Any:
    kind = _TYPES.get(column.kind, "f8")
    chunks = [1] * (len(dimensions) - 1) + [min(file.dimensions[dimensions[-1]].size, _CHUNK)]
    if width:
        dimensions, chunks = (
            (*dimensions, file.createDimension(f"{column.name}_length", width).name),
            [*chunks, width],
        )
    fill = np.nan if kind.startswith("f") else None  # with one, xarray would turn integers into floats
    variable = file.createVariable(
        column.name, kind, dimensions, zlib=True, complevel=1, chunksizes=chunks, fill_value=fill
    )
    variable.set_var_chunk_cache(size=_CACHE_BYTES)
    if width:
        variable.set_auto_chartostring(False)
        variable.setncattr("_Encoding", "utf-8")
    return variable


def _absent(column: Column) -> float:
    """What stands where a station has no row."""
    if column.name == "flags":
        return MISSING
    return 0 if column.kind in ("uint32", "boolean") else np.nan


def _spread(values: pl.Series, column: Column, slots: NDArray[np.intp], width: int | None) -> NDArray[Any]:
    """The values as they are stored, each in its slot."""
    if width:
        spread = np.zeros((slots[-1] + 1, width), "S1")
        spread[slots] = _characters(values, width)
    else:
        spread = np.full(slots[-1] + 1, _absent(column), _TYPES.get(column.kind, "f8"))
        spread[slots] = _seconds(values) if values.dtype.is_temporal() else values.to_numpy()
    return spread
