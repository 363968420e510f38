"""Removing results that nothing accounts for any more."""

import contextlib
from collections.abc import Iterable
from typing import Any

from stageflow._pipeline.jobs import Run, change


def remove_results(run: Run, station: str, names: Iterable[str], reason: str) -> list[dict[str, Any]]:
    """Remove those of the named files that, by their own metadata, stageflow wrote for this station."""
    changes = []
    for name in names:
        from stageflow._store.results.files import read_description

        file = run.output / name
        with contextlib.suppress(FileNotFoundError):
            described = read_description(file)
            if (described.get("table"), described.get("station")) == (name.partition("/")[0], station):
                changes.append(change(station, name, "remove", reason))
                if not run.dry_run:
                    file.remove()
                    file.parent.remove_if_empty()
    return changes
