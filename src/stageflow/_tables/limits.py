"""The sizes past which a file is refused. Each is far above anything an agency or a logger writes."""

LINE_BYTES = 1 << 20
COLUMNS = 2_000
TITLE_LINES = 2_000
WORKBOOK_BYTES = 512 << 20  # unpacked
TABLE_CELLS = 100_000_000  # of a table that is held whole
