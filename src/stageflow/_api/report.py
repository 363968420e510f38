import os
from collections.abc import Callable
from typing import Any

from stageflow._register.pipeline import load_pipeline
from stageflow._report.write import Report, write_report
from stageflow._storage.location import Location
from stageflow._workers.executors import executor

__all__ = ["Report", "report"]


def report(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    results: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Write a pipeline's results as HTML pages that open without a network.

    There is an index of the stations, and for each station a page, a yearbook page for every water year and
    a CSV file of daily values, all in the station's own units. A station is redrawn only if something that
    its pages show has changed since the last report in the same folder.

    Parameters
    ----------
    pipeline
        The pipeline file.
    output
        The folder for the pages; by default `report` among the results.
    results
        The folder that `run` wrote, if that was not the pipeline's own.
    workers, processes, scheduler, client
        As for `run`. A cluster's workers read the results and write the pages, so they must reach both.
    progress
        Called with the number of stations that are ready, and the number in all.

    Returns
    -------
    Report
        The path of the index, and the stations that need attention, were redrawn or could not be drawn.
        A station whose results cannot be read is listed in `failed`, and does not stop the others.

    Raises
    ------
    ConfigError
        If there are no results yet, the folder cannot be written, or a page would replace a file that no
        report wrote.

    Examples
    --------
    >>> import stageflow as sf
    >>> sf.report("pipelines/demo.toml").index  # doctest: +SKIP
    '.../results/demo/report/index.html'
    """
    loaded = load_pipeline(pipeline, results)
    folder = loaded.output / "report" if output is None else Location.of(output)
    with executor(workers, scheduler, client, processes) as pool:
        return write_report(loaded, folder, pool, progress)
