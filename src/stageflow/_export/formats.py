"""The ending of a file's name chooses its format."""

import importlib
import itertools
import os

from stageflow._errors import ConfigError
from stageflow._export.csv import write_csv
from stageflow._export.export_table import DERIVED, ExportTable, empty_frame
from stageflow._export.output_file import ending_of
from stageflow._storage.location import Location

_MODULES = {".xlsx": "excel", ".parquet": "parquet", ".nc": "netcdf", ".xml": "waterml"}


def check_ending(output: str | os.PathLike[str] | None) -> None:
    if (ending := ending_of(output)) not in (".csv", *_MODULES):
        raise ConfigError(
            f"{output}: cannot write {ending} files. End the name with .csv, .xlsx (Excel), .parquet, "
            ".nc (NetCDF) or .xml (WaterML 2.0)."
        )


def write_table(table: ExportTable, output: str | os.PathLike[str] | None) -> int:
    """Write to a file, or as CSV to standard output. Returns the number of rows."""
    check_ending(output)
    if output is None or (ending := ending_of(output)) == ".csv":
        if not table.has_approvals and table.name not in DERIVED:
            table = table.without_approval()  # so that a CSV file keeps the columns that older scripts expect
        table = table.with_approvers()
        return write_csv(itertools.chain([empty_frame(table.columns)], table.frames()), output)
    rows: int = importlib.import_module(f"stageflow._export.{_MODULES[ending]}").write(
        table, Location.of(output)
    )
    return rows
