import os
from dataclasses import dataclass

from stageflow._controls.control import Control
from stageflow._errors import ConfigError
from stageflow._pipeline.inbox import absent_folders
from stageflow._pipeline.network import unknown_links
from stageflow._pipeline.source import source_of
from stageflow._register.pipeline import Pipeline, load_pipeline
from stageflow._register.station import Period


@dataclass(frozen=True)
class CheckReport:
    """A valid configuration's `stations` (a count), and what is worth a look in it.

    `nonstandard` names each dimension outside its standard, with the clause; such a control's records get
    the flag NONSTANDARD. `warnings` has the rest.
    """

    stations: int
    nonstandard: list[str]
    warnings: list[str]


def check(pipeline: str | os.PathLike[str]) -> CheckReport:
    """Validate a pipeline and its register. Raises `ConfigError`, listing every mistake."""
    loaded = load_pipeline(pipeline)
    controls = [
        (_title(station.id, kind, period), period.control)
        for station in loaded.stations.values()
        for kind, periods in [("", station.periods), *station.alternatives.items()]
        for period in periods
    ]
    nonstandard = [f"{title}: {text}" for title, control in controls for text in control._nonstandard()]
    remarks = [f"{title}: {text}" for title, control in controls for text in _remarks(control)]
    links = unknown_links(loaded.stations, loaded.stations)
    return CheckReport(
        len(loaded.stations), nonstandard, [*remarks, *links, *absent_folders(loaded), *_unmatched(loaded)]
    )


def _remarks(control: Control) -> list[str]:
    unconfirmed = [f"{one.what} is unconfirmed" for one in control._unconfirmed()]
    return [*control._cautions(), *control._remarks(), *unconfirmed]


def _title(station: str, alternative: str, period: Period) -> str:
    dates = "".join(f" {key} {time}" for key, time in period.dates().items())
    named = f"alternative {alternative!r}, " if alternative else ""
    return f"station {station!r}, {named}{period.control.method}{dates}"


def _unmatched(pipeline: Pipeline) -> list[str]:
    try:
        archive = source_of(pipeline).stations
    except ConfigError as problem:
        return [str(problem)]
    if not archive:
        return [f"the archive, {pipeline.archive}, is absent or holds no Parquet files"]
    return [
        *(
            f"station {name!r} is in the archive but not in the register"
            for name in archive
            if name not in pipeline.stations
        ),
        *(
            f"station {name!r} has no files in the archive"
            for name in pipeline.stations
            if name not in archive
        ),
    ]
