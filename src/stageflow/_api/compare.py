import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._compare.all_stations import compare_network
from stageflow._compare.outcome import Changes, Comparison
from stageflow._compare.reprocessing import compare_folders
from stageflow._register.pipeline import load_pipeline
from stageflow._storage.location import Location
from stageflow._workers.executors import executor


def compare(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    workers: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Set each station's control against its alternatives, and all of them against the gaugings.

    It reads the archive, needs no earlier run, and writes its tables to `<output>/compare/`. Where a station
    has enough gaugings, a fresh fit is scored too, on gaugings left out of it.

    Parameters
    ----------
    pipeline : path
        The pipeline file. Its `[gaugings]`, if any, names the gaugings.
    output : path, optional
        In place of the pipeline's output folder.
    station : str or list of str, optional
        Compare only these stations.
    catchment : str, optional
        Compare only the stations of this catchment.
    workers, processes, scheduler, client, progress : optional
        As for `run`.
    force : bool
        Compare even the stations whose methods, readings and gaugings are as they were last time.

    Returns
    -------
    Comparison
        The tables, as Polars frames. A station or a file of gaugings that fails is listed in `failed`.

    Raises
    ------
    ConfigError
        If the configuration is wrong, or no station has an alternative or a gauging.

    Notes
    -----
    Two methods' errors are taken as independent. They share a sensor, so a difference that is within their
    uncertainty may still be real.
    """
    loaded = load_pipeline(pipeline, output)
    selected = loaded.select(station, catchment)
    with executor(workers, scheduler, client, processes) as pool:
        return compare_network(loaded, selected, pool, progress, force)


def compare_results(
    old: str | os.PathLike[str],
    new: str | os.PathLike[str],
    *,
    station: str | Iterable[str] | None = None,
    save: bool = False,
    workers: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Changes:
    """What changed from one output folder to another, by station and water year.

    Parameters
    ----------
    old, new : path
        The two folders. They may have been written by different versions of stageflow.
    station : str or list of str, optional
        Compare only these stations.
    save : bool
        Write the table to `<new>/compare/`, where the report finds it. Otherwise nothing is written.
    workers, processes, scheduler, client, progress : optional
        As for `run`.

    Returns
    -------
    Changes
        Counts of records that changed, and the change in each year's volume (m3) and peak (m3/s).

    Raises
    ------
    ConfigError
        If a folder holds no results, both are the same, or neither has a station that is named.
    """
    stations = [station] if isinstance(station, str | int) else station
    with executor(workers, scheduler, client, processes) as pool:
        return compare_folders(Location.of(old), Location.of(new), stations, pool, save, progress)
