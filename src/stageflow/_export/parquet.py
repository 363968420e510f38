"""One Parquet file, with each column's unit and the stations' particulars in its metadata."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

from stageflow import __version__
from stageflow._export.export_table import ExportTable, empty_frame
from stageflow._export.output_file import drafted
from stageflow._flags import Flag
from stageflow._storage.location import Location

_ROW_GROUP = 250_000


def write(table: ExportTable, place: Location) -> int:
    schema, rows = _schema(table), 0
    with drafted(place) as draft, pq.ParquetWriter(draft, schema, compression="zstd") as writer:
        waiting = schema.empty_table()
        for frame in table.frames():
            rows += frame.height
            waiting = pa.concat_tables([waiting, frame.to_arrow().cast(schema)])
            if waiting.num_rows >= _ROW_GROUP:
                writer.write_table(waiting)
                waiting = schema.empty_table()
        if waiting.num_rows:
            writer.write_table(waiting)
    return rows


def _schema(table: ExportTable) -> pa.Schema:
    fields = [
        pa.field(
            column.name,
            pa.string() if column.kind == "text" else field.type,
            metadata={"unit": column.unit, "description": column.meaning},
        )
        for column, field in zip(table.columns, empty_frame(table.columns).to_arrow().schema, strict=True)
    ]
    about = {
        "version": __version__,
        "table": table.name,
        "units": {column.name: column.unit for column in table.columns if column.unit},
        "flags": {flag.name: flag.value for flag in Flag},
        "stations": {
            name: table.particulars(name) | {"attributes": station.attributes}
            for name, station in table.stations.items()
        },
    }
    return pa.schema(fields, {"stageflow_export": json.dumps(about, ensure_ascii=False)})
