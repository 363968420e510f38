import os
from typing import Any

from stageflow._errors import ConfigError, DataError
from stageflow._location import Location
from stageflow._store.results.files import read_description


def provenance(file: str | os.PathLike[str]) -> dict[str, Any]:
    """What made a result file: its inputs, controls and settings, the version, and the run.

    `run_record` is the path of that run's record, if the file still lies in its output folder.
    """
    place = Location.of(file)
    try:
        described = read_description(place)
    except OSError as problem:
        raise ConfigError(
            f"{place}: cannot read the file ({problem.strerror or problem}); name one result file"
        ) from None
    if "run" not in described:
        raise DataError(f"{place}: stageflow did not write this file; name a .parquet file of its results")
    record = place.parent.parent.parent / "runs" / f"{described['run']}.json"
    try:
        record.stamp()
    except OSError:
        return {**described, "run_record": None}
    return {**described, "run_record": str(record)}
