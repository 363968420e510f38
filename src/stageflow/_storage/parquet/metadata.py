"""The JSON that stageflow records in the footer of each Parquet file that it writes."""

import json
from typing import Any

import pyarrow.parquet as pq

METADATA_KEY = "stageflow"


def description(footer: pq.FileMetaData) -> dict[str, Any]:
    """What stageflow recorded in a Parquet file; nothing if another program wrote it."""
    try:
        found = json.loads((footer.metadata or {})[METADATA_KEY.encode()])
    except (KeyError, ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
