"""Stage files in, records out."""

from stageflow._readers.stage.barometer import barometer_files
from stageflow._readers.stage.reading_notes import disputed_times
from stageflow._readers.stage.stage_file import StageFile, Whole, by_station, read_whole
from stageflow._readers.stage.stage_tables import FrameSource, StageSource, stage_source
from stageflow._tables.frames import is_frame

__all__ = [
    "FrameSource",
    "StageFile",
    "StageSource",
    "Whole",
    "barometer_files",
    "by_station",
    "disputed_times",
    "is_frame",
    "read_whole",
    "stage_source",
]
