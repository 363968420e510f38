import dataclasses
import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._archive.contents import archive_contents
from stageflow._archive.inbox import absent_folders
from stageflow._controls.control import Control
from stageflow._errors import ConfigError
from stageflow._register.edits import Edit
from stageflow._register.load import is_spreadsheet
from stageflow._register.pipeline import Pipeline, load_pipeline
from stageflow._register.station import Period
from stageflow._run.tally import unknown_links


@dataclasses.dataclass(frozen=True)
class CheckReport:
    """What is worth a look in a valid configuration. `to_dict()` is what `check --json` prints.

    Attributes
    ----------
    stations : int
        How many the register has.
    nonstandard : list of str
        Each dimension or feature of a site that is outside its standard, with the clause. Such a control's
        records get the flag NONSTANDARD.
    warnings : list of str
        What may give wrong or missing results, such as a rating that jumps or has no upper limit.
    unconfirmed : list of str
        Each control's formulas and figures that could not be checked against their source.
    notes : list of str
        What is good to know, though nothing need be wrong, such as an edit that ends within a water day.
    """

    stations: int
    nonstandard: list[str]
    warnings: list[str]
    unconfirmed: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON values."""
        return dataclasses.asdict(self)


def check(pipeline: str | os.PathLike[str]) -> CheckReport:
    """Validate a pipeline and its register, and hold each control against its standard. Computes nothing.

    Parameters
    ----------
    pipeline : path
        The pipeline's TOML file.

    Returns
    -------
    CheckReport

    Raises
    ------
    ConfigError
        Listing every mistake, by file, station and key.
    """
    loaded = load_pipeline(pipeline)
    controls = [
        (_title(station.id, kind, period), period.control)
        for station in loaded.stations.values()
        for kind, periods in [("", station.periods), *station.alternatives.items()]
        for period in periods
    ]

    def of_each(findings: Callable[[Control], Iterable[str]]) -> list[str]:
        return [f"{title}: {text}" for title, control in controls for text in findings(control)]

    def of_edits(findings: Callable[[Edit, int], Iterable[str]]) -> list[str]:
        return [
            f"station {station.id!r}: {text}"
            for station in loaded.stations.values()
            for edit in station.edit
            for text in findings(edit, station.day_origin)
        ]

    unmatched, unread = _against_the_archive(loaded)
    return CheckReport(
        stations=len(loaded.stations),
        nonstandard=of_each(lambda control: control._nonstandard()),
        warnings=[
            *of_each(lambda control: [*control._cautions(), *control._remarks()]),
            *of_edits(Edit.unmet_daily_means),
            *unknown_links(loaded.stations, loaded.stations),
            *absent_folders(loaded),
            *unmatched,
        ],
        unconfirmed=of_each(lambda control: [one.what for one in control._unconfirmed()]),
        notes=[
            *_attribute_columns(loaded),
            *of_each(lambda control: control._notes()),
            *of_edits(Edit.notes_on_dates),
            *unread,
        ],
    )


def _title(station: str, alternative: str, period: Period) -> str:
    dates = "".join(f" {key} {time}" for key, time in period.dates().items())
    named = f"alternative {alternative!r}, " if alternative else ""
    return f"station {station!r}, {named}{period.control.method}{dates}"


def _attribute_columns(pipeline: Pipeline) -> list[str]:
    names = dict.fromkeys(name for station in pipeline.stations.values() for name in station.attributes)
    if not names or not is_spreadsheet(pipeline.register):
        return []
    listed = ", ".join(map(repr, names))
    return [f"{pipeline.register}: these columns are kept as attributes, and affect no result: {listed}"]


def _against_the_archive(pipeline: Pipeline) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    try:
        source = archive_contents(pipeline)
    except ConfigError as problem:
        return [str(problem)], []
    if source.behind:
        return [], [f"the register was not compared with the archive's stations, since {source.behind}"]
    if not source.stations and not source.unregistered:
        return [f"the archive, {pipeline.archive}, is absent or holds no Parquet files"], []
    strays = [f"station {name!r} is in the archive but not in the register" for name in source.unregistered]
    empty = [name for name in pipeline.stations if name not in source.stations]
    return [*strays, *(f"station {name!r} has no files in the archive" for name in empty)], []
