"""The files of a new project: a starter to fill in, or the synthetic catchment."""

import os
from pathlib import Path

from stageflow._errors import ConfigError
from stageflow._storage.location import Location

_HERE = Path(__file__).parent


def start_project(place: Location, *, demo: bool) -> Path:
    """Write the files, overwriting none, and return the pipeline file."""
    if place.remote:
        raise ConfigError(f"{place}: give a local folder. Its pipeline file can then name remote storage.")
    files = _demo_files() if demo else _files_in(_HERE / "starter")
    names = sorted({Path(name).parts[0] for name in files}, reverse=True)
    if there := [name for name in names if os.path.lexists(place.path / name)]:
        raise ConfigError(f"{place} already has {' and '.join(there)}. Choose another folder.")
    try:
        if not demo:
            (place.path / "inbox").mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (place.path / name).parent.mkdir(parents=True, exist_ok=True)
            (place / name).write_bytes(content)
    except OSError as problem:
        reason = problem.strerror or problem
        raise ConfigError(f"{place}: cannot make a project here ({reason}). Choose another folder.") from None
    return place.path / "pipeline.toml"


def _files_in(folder: Path) -> dict[str, bytes]:
    names = (file.relative_to(folder) for file in sorted(folder.rglob("*")) if file.is_file())
    shown = (name for name in names if not any(part.startswith(".") for part in name.parts))
    return {name.as_posix(): (folder / name).read_bytes() for name in shown}


def _demo_files() -> dict[str, bytes]:
    """A wheel carries copies of the checkout's samples and demo pipeline, whose paths are made local here."""
    root = _HERE / "demo" if (_HERE / "demo").is_dir() else _HERE.parents[2]
    pipeline = (root / "pipelines/demo.toml").read_bytes()
    pipeline = pipeline.replace(b"../data-samples/", b"").replace(b"../results/demo", b"results")
    return _files_in(root / "data-samples") | {"pipeline.toml": pipeline}
