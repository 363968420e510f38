"""Stage files in, records out."""

from stageflow._readers.stage.file import StageFile, by_station
from stageflow._readers.stage.findings import disputed_times
from stageflow._readers.stage.source import FrameSource, StageSource, stage_source
from stageflow._readers.stage.stations import read_whole
from stageflow._tables.frames import is_frame

__all__ = [
    "FrameSource",
    "StageFile",
    "StageSource",
    "by_station",
    "disputed_times",
    "is_frame",
    "read_whole",
    "stage_source",
]
