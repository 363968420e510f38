"""The sizes past which a file is refused. Each is far above anything an agency or a logger writes."""

LINE_BYTES = 1 << 20  # and the text of one row of a workbook
COLUMNS = 2_000
SERIES = 20_000  # in one long table, or one JSON document
TITLE_LINES = 2_000
TITLE_CELLS = 50_000

EXPANSION = 200  # times its own size, to which a gzip or zip file may unpack once past `FREE_BYTES`
FREE_BYTES = 16 << 20
PARQUET_ROWS_A_BYTE = 200  # in a file of over `FREE_ROWS`
FREE_ROWS = 10_000_000

WORKBOOK_BYTES = 512 << 20  # unpacked
WORKBOOK_MEMORY = 768 << 20  # for one sheet

TABLE_CELLS = 100_000_000  # of a table that is held whole
EMPTY_CELLS = 20_000_000  # of such a table, if they are nine in ten of its cells

JSON_BYTES = 128 << 20
JSON_VALUES = 6_000_000
XML_ELEMENTS = 1_000_000  # apart from the readings
XML_DEPTH = 100
