"""Files that give a stage and a discharge for each gauging. Their content shows which kind they are."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

import polars as pl

from stageflow._clock import to_utc
from stageflow._errors import DataError
from stageflow._readers.gaugings import ehsn
from stageflow._readers.gaugings.gauging_files import locations
from stageflow._readers.gaugings.instrument import NoVerticalsError
from stageflow._readers.gaugings.pairs.pair_columns import PairColumns
from stageflow._readers.gaugings.pairs.pair_table import SCHEMA, PairTable, pairs_of
from stageflow._readers.gaugings.pairs.quality import UNDER_ICE
from stageflow._readers.gaugings.table_kinds import is_heading as has_verticals
from stageflow._register.reading import GaugingReading, Reading
from stageflow._storage.location import Location
from stageflow._tables.description import Description
from stageflow._tables.file_kinds import grids, opened, start_of
from stageflow._tables.whole_table import read_tables, tables_in


class Pairs(NamedTuple):
    """`records` has the columns of `SCHEMA`. `dates_unread` says why some table's dates could not be read."""

    records: pl.DataFrame
    warnings: list[str]
    dates_unread: str | None
    descriptions: list[Description]

    @property
    def name(self) -> str:
        """The first few files, to open a message."""
        return ", ".join([*dict.fromkeys(one.source for one in self.descriptions)][:3])

    def what_was_read(self) -> list[str]:
        """A sentence for each layout of table: the columns of stage and discharge, and their units."""
        layouts = (
            " and ".join(
                f"{use.role} from {use.heading or f'column {use.number}'!r} in {use.unit}"
                + (" (assumed)" if use.unit_from == "assumed" else "")
                for use in one.columns
                if use.role in ("stage", "discharge")
            )
            for one in self.descriptions
        )
        return [f"Read {layout}." for layout in dict.fromkeys(layouts) if layout]


def read_pairs(source: Any, reading: GaugingReading, columns: PairColumns) -> Pairs:
    """The gaugings of some files or of a data frame."""
    if (places := locations(source)) is None:
        tables = read_tables(source, columns.search(reading), columns.wanted())
        found = [pairs_of(table, reading, columns) for table in tables]
    else:
        found = [one for place in places for one in _read(place, reading, columns)]
    described = [one.description for one in found]
    return Pairs(
        pl.concat(one.records for one in described),
        [text for one in described for text in one.warnings],
        next((one.dates_unread for one in found if one.dates_unread), None),
        described,
    )


def holds_pairs(place: Location) -> bool:
    """Whether a file has stage and discharge, and no verticals to compute the discharge from."""
    is_pairs = PairColumns().search(Reading()).test
    try:
        with opened(place) as file:
            if ehsn.recognises(start_of(file, 4096)):
                ehsn.read(file, str(place), None)
                return False
            grid = next(grids(file, str(place), lambda cells: is_pairs(cells) or has_verticals(cells)))
            return not has_verticals(grid.headings)
    except NoVerticalsError:
        return True
    except DataError:
        return False


def describe_pairs(place: Location, reading: Reading) -> list[Description]:
    """What `inspect` shows. Raises `DataError` if the file holds no pairs."""
    shown = ("station", "gauging", "time", "stage", "discharge", "uncertainty", "unused")
    return [
        replace(one, records=one.records.select(name for name in shown if _is_shown(one.records[name])))
        for one, _ in _read(place, GaugingReading.of(reading), PairColumns(stage=reading.stage_column))
    ]


def _is_shown(column: pl.Series) -> bool:
    return column.count() > 0 or column.name in ("stage", "discharge")


def _read(place: Location, reading: GaugingReading, columns: PairColumns) -> list[PairTable]:
    with opened(place) as file:
        if ehsn.recognises(start_of(file, 4096)):
            return [PairTable(_of_notes(ehsn.read_summary(file, str(place)), str(place), reading))]
        tables = [*tables_in(file, str(place), columns.search(reading), columns.wanted())]
    return [pairs_of(table, reading, columns) for table in tables]


def _of_notes(summary: ehsn.FrontPage, source: str, reading: Reading) -> Description:
    time = pl.Series([summary.time], dtype=pl.Datetime("us", "UTC"))
    zoneless = summary.time is not None and summary.time.tzinfo is None
    day = None if summary.time is None else summary.time.date()
    if zoneless and reading.timezone:
        try:
            time = pl.Series(to_utc(time.dt.epoch("us").to_numpy(), reading.timezone))
        except ValueError as problem:
            raise DataError(f"{source}: {problem}") from None
    row = {
        "file": source,
        "station": summary.station,
        "gauging": PurePath(source).stem,
        "day": day,
        "stage": summary.stage,
        "discharge": summary.discharge,
        "unused": UNDER_ICE if summary.under_ice else None,
        "zone_assumed": zoneless and not reading.timezone,
        "units_assumed": False,
    }
    return Description(
        source, "eHSN", pl.DataFrame([row], SCHEMA).with_columns(time=time.cast(SCHEMA["time"]))
    )
