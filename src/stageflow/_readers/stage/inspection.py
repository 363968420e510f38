"""A stage file as `inspect` shows it, even if a zone or a unit is still to be given."""

from dataclasses import replace

from stageflow._readers.stage.series import NoUnitError
from stageflow._readers.stage.source import StageSource
from stageflow._readers.stage.stations import read_whole
from stageflow._readers.stage.zones import NoZoneError
from stageflow._register.reading import Reading
from stageflow._tables.description import Description


def describe_stage(source: StageSource, reading: Reading, station: str | None = None) -> list[Description]:
    """One for each table. The first has the records and the warnings of the whole file."""
    found: list[Description] = []
    try:
        whole = read_whole(source, reading, station, descriptions=found)
    except NoUnitError as need:
        found = describe_stage(source, reading.model_copy(update={"units": "m"}), station)
        return _needing([_without_unit(table) for table in found], f"{need} The levels are shown as written.")
    except NoZoneError as need:
        found = describe_stage(source, reading.model_copy(update={"timezone": "UTC"}), station)
        found = [replace(it, zone=None, zone_from=None) if it.zone_from == "option" else it for it in found]
        return _needing(found, f"{need} The times are shown as written.")
    tables = list({table.source: table for table in found}.values())
    return [replace(tables[0], records=whole.table(), warnings=whole.warnings), *tables[1:]]


def _without_unit(table: Description) -> Description:
    columns = [
        replace(it, unit=None, unit_from=None) if it.unit_from == "option" else it for it in table.columns
    ]
    return replace(table, columns=columns)


def _needing(tables: list[Description], need: str) -> list[Description]:
    """What was said against the stand-in for the missing option is dropped."""
    others = [line for line in tables[0].warnings if ", as the file " not in line]
    return [replace(tables[0], warnings=[need, *others]), *tables[1:]]
