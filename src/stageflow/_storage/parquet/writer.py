"""The pages and footer of a Parquet file."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from numpy.typing import NDArray

from stageflow import __version__
from stageflow._storage.parquet import encodings
from stageflow._storage.parquet import specification as spec
from stageflow._storage.parquet.encodings import Encoded
from stageflow._storage.parquet.specification import ConvertedType, Encoding, LogicalType, PageType, Type

_LZ4 = pa.Codec("lz4_raw")
_UTC_MICROS = spec.TimestampType(isAdjustedToUTC=True, unit=spec.TimeUnit(MICROS=spec.MicroSeconds()))
_LOCAL_MICROS = spec.TimestampType(isAdjustedToUTC=False, unit=spec.TimeUnit(MICROS=spec.MicroSeconds()))
_TYPE_ORDER = spec.ColumnOrder(TYPE_ORDER=spec.TypeDefinedOrder())
_UNSIGNED = spec.IntType(bitWidth=32, isSigned=False)

# Each kind's physical type, and its converted and logical types where it has them.
_KINDS: dict[str, tuple[Type, ConvertedType | None, bytes | None]] = {
    "text": (Type.BYTE_ARRAY, ConvertedType.UTF8, LogicalType(STRING=spec.StringType())),
    "time": (Type.INT64, ConvertedType.TIMESTAMP_MICROS, LogicalType(TIMESTAMP=_UTC_MICROS)),
    "wall_time": (Type.INT64, None, LogicalType(TIMESTAMP=_LOCAL_MICROS)),
    "date": (Type.INT32, ConvertedType.DATE, LogicalType(DATE=spec.DateType())),
    "uint32": (Type.INT32, ConvertedType.UINT_32, LogicalType(INTEGER=_UNSIGNED)),
    "float32": (Type.FLOAT, None, None),
    "float64": (Type.DOUBLE, None, None),
}


class ParquetColumn(NamedTuple):
    """`values` have the kind's own width. Those of text are indexes into `labels`.

    In an `optional` column, NaN, NaT and a negative index are null. With no `values`, every row has the one
    label, or else is null.
    """

    name: str
    kind: str
    values: NDArray[Any] | None
    optional: bool = False
    labels: Sequence[str] = ()
    rises: bool = False
    bounded: bool = False  # its least and greatest values are recorded, so that a reader may skip the file


class _Page(NamedTuple):
    content: bytes  # the header and the compressed data
    uncompressed_size: int


class _Chunk(NamedTuple):
    dictionary: _Page | None
    data: _Page
    encoding: Encoding
    statistics: bytes


def parquet_file(rows: int, columns: Sequence[ParquetColumn], metadata: dict[str, str]) -> bytes:
    """There must be at least one row."""
    content, entries, offset, size = [spec.MAGIC], [], len(spec.MAGIC), 0
    leader: tuple[Encoded, _Page] | None = None
    for column in columns:
        if column.values is None:
            chunk = _uniform_chunk(rows, column.labels[0] if column.labels else None, column.bounded)
        else:
            found = _encoded(column, column.values, leader and leader[0])
            chunk = _chunk(
                rows, found, column, leader[1] if leader and found.data is leader[0].data else None
            )
            leader = leader or (found.by_row and (found, chunk.data))
        pages = [page for page in (chunk.dictionary, chunk.data) if page]
        content += [page.content for page in pages]
        lengths = sum(page.uncompressed_size for page in pages), sum(len(page.content) for page in pages)
        details = spec.ColumnMetaData(
            type=_KINDS[column.kind][0],
            encodings=sorted({Encoding.PLAIN, Encoding.RLE, chunk.encoding}),
            path_in_schema=[column.name],
            codec=spec.CompressionCodec.LZ4_RAW,
            num_values=rows,
            total_uncompressed_size=lengths[0],
            total_compressed_size=lengths[1],
            data_page_offset=offset + lengths[1] - len(chunk.data.content),
            dictionary_page_offset=offset if chunk.dictionary else None,
            statistics=chunk.statistics,
        )
        entries.append(spec.ColumnChunk(file_offset=0, meta_data=details))
        size, offset = size + lengths[0], offset + lengths[1]
    footer = spec.FileMetaData(
        version=1,
        schema=_schema(tuple((column.name, column.kind, column.optional) for column in columns)),
        num_rows=rows,
        row_groups=[spec.RowGroup(columns=entries, total_byte_size=size, num_rows=rows)],
        key_value_metadata=[spec.KeyValue(key=key, value=value) for key, value in metadata.items()],
        created_by=f"stageflow version {__version__}",
        column_orders=[_TYPE_ORDER] * len(columns),
    )
    return b"".join([*content, footer, len(footer).to_bytes(4, "little"), spec.MAGIC])


@functools.cache
def _schema(columns: tuple[tuple[str, str, bool], ...]) -> list[bytes]:
    elements = [spec.SchemaElement(name="schema", num_children=len(columns))]
    for name, kind, optional in columns:
        physical, converted, logical = _KINDS[kind]
        repetition = spec.FieldRepetitionType.OPTIONAL if optional else spec.FieldRepetitionType.REQUIRED
        elements.append(
            spec.SchemaElement(
                type=physical,
                repetition_type=repetition,
                name=name,
                converted_type=converted,
                logicalType=logical,
            )
        )
    return elements


def _encoded(column: ParquetColumn, values: NDArray[Any], leader: Encoded | None) -> Encoded:
    if column.kind == "text":
        return encodings.texts(values, column.labels)
    if column.kind in ("time", "wall_time") and column.rises:
        return encodings.rising(values)
    followed = leader and column.optional and values.dtype.kind == "f" and encodings.following(values, leader)
    return followed or encodings.numbers(values, column.optional)


@functools.lru_cache(64)
def _uniform_chunk(rows: int, label: str | None, bounded: bool) -> _Chunk:
    """A column with one value. Most of a station's years have the same number of rows, so it is cached."""
    found, column = encodings.uniform(rows, label), ParquetColumn("", "text", None)
    bound = label.encode() if bounded and label else None
    statistics = spec.Statistics(null_count=found.nulls, max_value=bound, min_value=bound)
    return _chunk(rows, found, column, None)._replace(statistics=statistics)


def _chunk(rows: int, found: Encoded, column: ParquetColumn, data: _Page | None) -> _Chunk:
    """`data` is the data page of an earlier column, if this one's is the same."""
    dictionary = None
    if found.entries:
        header = spec.DictionaryPageHeader(num_values=found.entries, encoding=Encoding.PLAIN)
        dictionary = _page(PageType.DICTIONARY_PAGE, found.dictionary, dictionary_page_header=header)
    data = data or _page(PageType.DATA_PAGE, found.data, data_page_header=_data_header(rows, found.encoding))
    least = greatest = None
    if column.values is not None and (column.rises or column.bounded) and found.nulls < rows:
        least, greatest = encodings.bounds(column.values, found, column.rises)
    statistics = spec.Statistics(null_count=found.nulls, max_value=greatest, min_value=least)
    return _Chunk(dictionary, data, found.encoding, statistics)


@functools.lru_cache(64)
def _data_header(rows: int, encoding: Encoding) -> bytes:
    return spec.DataPageHeader(
        num_values=rows,
        encoding=encoding,
        definition_level_encoding=Encoding.RLE,
        repetition_level_encoding=Encoding.RLE,
    )


def _page(kind: PageType, data: bytes, **details: bytes) -> _Page:
    packed = _LZ4.compress(data, asbytes=True)
    header = spec.PageHeader(
        type=kind, uncompressed_page_size=len(data), compressed_page_size=len(packed), **details
    )
    return _Page(header + packed, len(header) + len(data))
