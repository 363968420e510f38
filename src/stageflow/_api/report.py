import os
from collections.abc import Callable

from stageflow._location import Location
from stageflow._pipeline.execute import executor
from stageflow._register.pipeline import load_pipeline
from stageflow._report.network import Report, write_report

__all__ = ["Report", "report"]


def report(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    results: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Write a pipeline's results as HTML pages that open without a network.

    They go to the folder `output`, by default `report` among the results. `results` is the folder that `run`
    wrote, if that was not the pipeline's own. Raises `ConfigError` if there are no results yet.
    """
    loaded = load_pipeline(pipeline, results)
    folder = loaded.output / "report" if output is None else Location.of(output)
    with executor(workers) as pool:
        return write_report(loaded, folder, pool, progress)
