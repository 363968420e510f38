import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._compare.changes import compare_folders
from stageflow._compare.network import compare_network
from stageflow._compare.outcome import Changes, Comparison
from stageflow._location import Location
from stageflow._pipeline.execute import executor
from stageflow._register.pipeline import load_pipeline


def compare(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Set each station's control against its alternatives, and all of them against the gaugings.

    It reads the archive, needs no earlier run, and writes its tables to `<output>/compare/`. The keywords are
    those of `run`. A station that fails is listed in `failed`; a wrong configuration raises `ConfigError`.
    """
    loaded = load_pipeline(pipeline, output)
    selected = loaded.select(station, catchment)
    with executor(workers, scheduler, client) as pool:
        return compare_network(loaded, selected, pool, progress)


def compare_results(
    old: str | os.PathLike[str],
    new: str | os.PathLike[str],
    *,
    station: str | Iterable[str] | None = None,
    save: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Changes:
    """What changed from one output folder to another, by station and water year.

    Nothing is written, unless `save` asks for the table in `<new>/compare/`, where the report finds it.
    """
    stations = [station] if isinstance(station, str | int) else station
    with executor(workers, scheduler, client) as pool:
        return compare_folders(Location.of(old), Location.of(new), stations, pool, save, progress)
