import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._register.pipeline import load_pipeline
from stageflow._run.runner import run_pipeline
from stageflow._run.summary import RunSummary
from stageflow._workers.executors import executor


def run(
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
    dry_run: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> RunSummary:
    """Bring a pipeline's results up to date with its archive and register.

    Only what has changed is computed again, and approved values never are changed.

    Parameters
    ----------
    pipeline
        The pipeline file.
    output
        A folder or URL, in place of the pipeline's own.
    station
        Narrow the run to one id or several.
    catchment
        Narrow it to the stations of this catchment.
    workers
        How many threads do the work. By default, one for each core.
    processes
        Use this many worker processes instead, which is faster on a machine with many cores.
    scheduler
        Use the Dask cluster at this address.
    client
        Use the cluster of this `distributed.Client`, which stays open.
    force
        Recompute everything.
    dry_run
        Write nothing, and say what would be recomputed and why.
    progress
        Called with the number of stations done and the number to do.

    Returns
    -------
    RunSummary
        A station that fails raises nothing: it is listed in `failed`, and keeps its earlier results.

    Raises
    ------
    ConfigError
        Before any work, if the configuration is wrong or another run is writing to the output.
    """
    loaded = load_pipeline(pipeline, output)
    selected = loaded.select(station, catchment)
    with executor(workers, scheduler, client, processes) as pool:
        return run_pipeline(loaded, selected, pool, force, dry_run, progress)
