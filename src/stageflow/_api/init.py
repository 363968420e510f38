"""A new project to start from."""

import os
from pathlib import Path

from stageflow._register.new_project import start_project
from stageflow._storage.location import Location


def init(folder: str | os.PathLike[str], *, demo: bool = False) -> Path:
    """Start a project: a pipeline file, a commented register with one invented station, and an empty inbox.

    Parameters
    ----------
    folder : path
        A local folder, which is made if it is absent.
    demo : bool
        Write a synthetic catchment that is ready to run, with three years of stage and some gaugings.

    Returns
    -------
    Path
        The pipeline file, `pipeline.toml`. Beside it are `stations.toml`, and `inbox/` or the demo's data.

    Raises
    ------
    ConfigError
        If any of the files is already there, or the folder cannot be written. Nothing is overwritten.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sorted(path.name for path in init(folder).parent.iterdir())
    ['inbox', 'pipeline.toml', 'stations.toml']
    """
    return start_project(Location.of(folder), demo=demo)
