"""Where a pipeline's readings are found, station by station."""

from dataclasses import dataclass

from stageflow._location import Location
from stageflow._register.pipeline import Archive, Pipeline
from stageflow._store.archive.listing import Listing, sort_archive


@dataclass(frozen=True)
class Source:
    folder: Location
    settings: Archive  # how its files are decoded
    stations: dict[str, Listing]
    passed_over: list[str]  # files that are not named as Parquet


def source_of(pipeline: Pipeline) -> Source:
    """Writes nothing. Raises `ConfigError` if the archive cannot be listed."""
    return Source(pipeline.archive, pipeline.archive_format, *sort_archive(pipeline.archive))
