import os
from typing import Any

from stageflow._errors import ConfigError, DataError
from stageflow._results.result_file import read_description
from stageflow._storage.location import Location


def provenance(file: str | os.PathLike[str]) -> dict[str, Any]:
    """Say what made a result file.

    Parameters
    ----------
    file
        One `.parquet` file of an output folder.

    Returns
    -------
    dict
        The `format`, `version` and `run`; the `inputs`, each with its SHA-256; and the `controls`,
        `corrections`, `edits` and `settings` in force, in SI. `run_record` is the path of that run's record,
        if the file still lies in its output folder.

    Raises
    ------
    ConfigError
        If the file cannot be read.
    DataError
        If stageflow did not write it.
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
