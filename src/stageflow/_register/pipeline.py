"""The pipeline file: where the register, the archive and the results are."""

import datetime as dt
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stageflow._errors import ConfigError
from stageflow._model import Duration, Model, Number, Positive
from stageflow._problems import suggestion
from stageflow._register.load import Register, pick, read_register
from stageflow._register.mistakes import Mistakes
from stageflow._register.reading import DischargeUnit, Reading, Zone
from stageflow._register.station import StationId
from stageflow._register.toml import read_toml
from stageflow._storage.location import Location
from stageflow._units import LengthUnit

# What stageflow keeps in an output folder.
OUTPUT_FOLDERS = (
    "flow",
    "daily",
    "monthly",
    "annual",
    "balance",
    "approved",
    "runs",
    "compare",
    "report",
    ".stageflow",
)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _numbers(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


def _where_values(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(one, str | int | float) for one in values):
        raise ValueError('must be text, a number, or a list of those, such as "stage" or [65, 72]')
    return values


NO_COLUMN = "none"  # as the name of a column, it says that the archive has no column with that role
WhereValue = str | bool | int | float
Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed)]


class Columns(Model):
    """What the archive calls each column."""

    time: Text = "time"
    stage: Text = "stage"
    tailwater: Text = "tailwater"
    crest_tapping: Text = "crest_tapping"
    quality: Text = "quality"
    station: Text = "station"
    unit: Text | None = None
    revision: Text | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [name.casefold() for _, name in self if name not in (None, NO_COLUMN)]
        if len(set(names)) < len(names):
            raise ValueError("two columns have the same name; give each its own")
        return self

    def stated(self) -> dict[str, str]:
        """By role, the names that the pipeline file gives itself, as opposed to the defaults."""
        stated = self.model_fields_set
        return {role: name for role, name in self if role in stated and name not in (None, NO_COLUMN)}


class Archive(Model):
    path: Text
    units: LengthUnit = "m"
    timezone: Zone | None = None
    columns: Columns = Field(default_factory=Columns)
    missing: Annotated[tuple[Number, ...], BeforeValidator(_numbers)] | None = None
    where: dict[Text, Annotated[tuple[WhereValue, ...], BeforeValidator(_where_values)]] = Field(
        default_factory=dict
    )

    @property
    def unit_of_blanks(self) -> LengthUnit | None:
        """The unit of a row whose `columns.unit` is blank. The default of `units` would be a guess."""
        return self.units if "units" in self.model_fields_set else None


class Inbox(Reading):
    files: Texts
    station: StationId | None = None
    also_called: Texts = ()


class GaugingsSection(Model):
    files: Texts
    units: LengthUnit | None = None
    stage_units: LengthUnit | None = None
    discharge_units: DischargeUnit | None = None
    timezone: Zone | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None


class Visits(Model):
    files: Texts
    tolerance: Positive = 0.003  # m
    units: LengthUnit | None = None
    timezone: Zone | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None


class _File(Model):
    stations: Text
    output: Text
    archive: Archive
    approvals: Text = "approvals"
    inbox: Inbox | None = None
    gaugings: GaugingsSection | None = None
    visits: Visits | None = None
    silent_after: Duration = dt.timedelta(days=2)


class _FileOfInboxes(_File):
    """With `[[inbox]]`. It is a model of its own, so that a mistake in a plain `[inbox]` has no number."""

    inbox: tuple[Inbox, ...] = ()  # type: ignore[assignment]


@dataclass(frozen=True)
class Pipeline:
    source: Location
    register: Location
    stations: Register
    output: Location
    archive: Location
    archive_format: Archive
    inboxes: tuple[Inbox, ...]
    gaugings: GaugingsSection | None
    silent_after: dt.timedelta
    approvals: Location
    visits: Visits | None

    def select(self, stations: str | Iterable[str] | None = None, catchment: str | None = None) -> Register:
        """The stations named, with those of the catchment; `self.stations` itself if neither is given."""
        names = (
            list(stations) if isinstance(stations, Iterable) and not isinstance(stations, str) else [stations]
        )
        chosen = {pick(self.stations, name, self.register).id for name in names if name is not None}
        if catchment is not None:
            known = sorted({one.catchment for one in self.stations.values() if one.catchment})
            if catchment not in known:
                remedy = suggestion(catchment, known) if known else "set catchment on its stations"
                raise ConfigError(f"{self.register}: no station is in the catchment {catchment!r}; {remedy}")
            chosen |= {name for name, one in self.stations.items() if one.catchment == catchment}
        elif stations is None:
            return self.stations
        return {name: one for name, one in self.stations.items() if name in chosen}

    def matches(self, patterns: Iterable[str]) -> list[Location]:
        """The files that the patterns of `[inbox]`, `[gaugings]` or `[visits]` name, in name order."""
        found = (file for pattern in patterns for file in self.source.parent.glob(pattern))
        return sorted(set(found), key=str)


def load_pipeline(
    path: str | os.PathLike[str] | Location, output: str | os.PathLike[str] | None = None
) -> Pipeline:
    """A pipeline and its register. Raises `ConfigError`, listing every mistake in both."""
    source, mistakes = Location.of(path), Mistakes()
    content = read_toml(source, mistakes)
    if content and "station" in content and "archive" not in content:
        raise ConfigError(
            f"{source}: this is a register. Give a pipeline file, which names it as `stations`."
        )
    model = _FileOfInboxes if content and isinstance(content.get("inbox"), list) else _File
    file = None if content is None else mistakes.at(source).validated(model, content)
    named = (content or {}).get("stations")
    stations = (
        read_register(Location.of(named, source.parent), mistakes) if named and isinstance(named, str) else {}
    )
    if file:
        archive = Location.of(file.archive.path, source.parent)
        results = Location.of(file.output, source.parent) if output is None else Location.of(output)
        approvals = Location.of(file.approvals, source.parent)
        if "approvals" in file.model_fields_set and (results.holds(approvals) or archive.holds(approvals)):
            mistakes.at(source).add(
                f"approvals: {approvals} lies inside the output or the archive; choose another folder"
            )
        if archive.holds(results):
            mistakes.at(source).add(
                f"output: {results} is, or lies inside, the archive; choose another folder"
            )
        elif any((results / folder).holds(archive) for folder in OUTPUT_FOLDERS):
            mistakes.at(source).add(f"output: results would be written into the archive, {archive}; move one")
    mistakes.refuse_if_any()
    assert file is not None
    register = Location.of(file.stations, source.parent)
    return Pipeline(
        source,
        register,
        stations,
        results,
        archive,
        file.archive,
        (file.inbox,) if isinstance(file.inbox, Inbox) else file.inbox or (),
        file.gaugings,
        file.silent_after,
        approvals,
        file.visits,
    )
