"""A new project to start from."""

import os
from importlib import resources
from pathlib import Path

from stageflow._errors import ConfigError
from stageflow._storage.location import Location

_FILES = ("stations.toml", "pipeline.toml")


def init(folder: str | os.PathLike[str]) -> Path:
    """Start a project: a pipeline file, a commented register with one invented station, and an empty inbox.

    Parameters
    ----------
    folder : path
        A local folder, which is made if it is absent.

    Returns
    -------
    Path
        The pipeline file, `pipeline.toml`. Beside it are `stations.toml` and `inbox/`.

    Raises
    ------
    ConfigError
        If either file is already there, or the folder cannot be written. Nothing is overwritten.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sorted(path.name for path in init(folder).parent.iterdir())
    ['inbox', 'pipeline.toml', 'stations.toml']
    """
    place = Location.of(folder)
    if place.remote:
        raise ConfigError(f"{place}: give a local folder. Its pipeline file can then name remote storage.")
    if there := [name for name in _FILES if os.path.lexists(place.path / name)]:
        raise ConfigError(f"{place} already has {' and '.join(there)}. Choose another folder.")
    try:
        (place.path / "inbox").mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (place / name).write_bytes(
                (resources.files("stageflow._register") / "starter" / name).read_bytes()
            )
    except OSError as problem:
        reason = problem.strerror or problem
        raise ConfigError(f"{place}: cannot make a project here ({reason}). Choose another folder.") from None
    return place.path / "pipeline.toml"
