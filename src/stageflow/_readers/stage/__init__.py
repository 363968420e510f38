"""Stage files in, records out."""

from stageflow._readers.stage.file import StageFile, by_station
from stageflow._readers.stage.findings import disputed_times
from stageflow._readers.stage.stations import read_whole

__all__ = ["StageFile", "by_station", "disputed_times", "read_whole"]
