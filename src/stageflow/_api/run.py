import os
from collections.abc import Callable, Iterable
from typing import Any

from stageflow._pipeline.execute import executor
from stageflow._pipeline.run import run_pipeline
from stageflow._pipeline.summary import RunSummary
from stageflow._register.pipeline import load_pipeline


def run(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    dry_run: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> RunSummary:
    """Bring a pipeline's results up to date with its archive and register.

    `station` (one id or several) and `catchment` narrow the run. The work is done on `workers` local threads,
    by default one for each core, or on the Dask cluster of `scheduler` or `client`. `force` recomputes all;
    `dry_run` only says what would be. `progress` is called with the stations done and those to do.

    A station that fails is listed in the summary's `failed`, and keeps its earlier results. A wrong
    configuration raises `ConfigError` before any work.
    """
    loaded = load_pipeline(pipeline, output)
    selected = loaded.select(station, catchment)
    with executor(workers, scheduler, client) as pool:
        return run_pipeline(loaded, selected, pool, force, dry_run, progress)
