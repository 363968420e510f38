"""The parts of the format's parquet.thrift that are used here, under its own names."""

import enum

from stageflow._storage.parquet.thrift import BINARY, BOOL, I8, I32, I64, STRING, STRUCT, Struct, list_of

MAGIC = b"PAR1"


class Type(enum.IntEnum):
    INT32 = 1
    INT64 = 2
    FLOAT = 4
    DOUBLE = 5
    BYTE_ARRAY = 6


class ConvertedType(enum.IntEnum):
    UTF8 = 0
    DATE = 6
    TIMESTAMP_MICROS = 10
    UINT_32 = 13


class FieldRepetitionType(enum.IntEnum):
    REQUIRED = 0
    OPTIONAL = 1


class Encoding(enum.IntEnum):
    PLAIN = 0
    RLE = 3
    DELTA_BINARY_PACKED = 5
    RLE_DICTIONARY = 8


class CompressionCodec(enum.IntEnum):
    LZ4_RAW = 7


class PageType(enum.IntEnum):
    DATA_PAGE = 0
    DICTIONARY_PAGE = 2


StringType = DateType = MicroSeconds = TypeDefinedOrder = Struct()
TimeUnit = Struct(MICROS=(2, STRUCT))
TimestampType = Struct(isAdjustedToUTC=(1, BOOL), unit=(2, STRUCT))
IntType = Struct(bitWidth=(1, I8), isSigned=(2, BOOL))
LogicalType = Struct(STRING=(1, STRUCT), DATE=(6, STRUCT), TIMESTAMP=(8, STRUCT), INTEGER=(10, STRUCT))
SchemaElement = Struct(
    type=(1, I32),
    repetition_type=(3, I32),
    name=(4, STRING),
    num_children=(5, I32),
    converted_type=(6, I32),
    logicalType=(10, STRUCT),
)

DataPageHeader = Struct(
    num_values=(1, I32),
    encoding=(2, I32),
    definition_level_encoding=(3, I32),
    repetition_level_encoding=(4, I32),
)
DictionaryPageHeader = Struct(num_values=(1, I32), encoding=(2, I32))
PageHeader = Struct(
    type=(1, I32),
    uncompressed_page_size=(2, I32),
    compressed_page_size=(3, I32),
    crc=(4, I32),
    data_page_header=(5, STRUCT),
    dictionary_page_header=(7, STRUCT),
)

Statistics = Struct(null_count=(3, I64), max_value=(5, BINARY), min_value=(6, BINARY))
ColumnMetaData = Struct(
    type=(1, I32),
    encodings=(2, list_of(I32)),
    path_in_schema=(3, list_of(STRING)),
    codec=(4, I32),
    num_values=(5, I64),
    total_uncompressed_size=(6, I64),
    total_compressed_size=(7, I64),
    data_page_offset=(9, I64),
    dictionary_page_offset=(11, I64),
    statistics=(12, STRUCT),
)
ColumnChunk = Struct(file_offset=(2, I64), meta_data=(3, STRUCT))
RowGroup = Struct(columns=(1, list_of(STRUCT)), total_byte_size=(2, I64), num_rows=(3, I64))
KeyValue = Struct(key=(1, STRING), value=(2, STRING))
ColumnOrder = Struct(TYPE_ORDER=(1, STRUCT))
FileMetaData = Struct(
    version=(1, I32),
    schema=(2, list_of(STRUCT)),
    num_rows=(3, I64),
    row_groups=(4, list_of(STRUCT)),
    key_value_metadata=(5, list_of(STRUCT)),
    created_by=(6, STRING),
    column_orders=(7, list_of(STRUCT)),
)
