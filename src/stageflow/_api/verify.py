import os
from collections.abc import Callable, Iterable

from stageflow._register.pipeline import load_pipeline
from stageflow._run.verification import Verification, verify_pipeline
from stageflow._workers.executors import executor

__all__ = ["Verification", "verify"]


def verify(
    pipeline: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    station: str | Iterable[str] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Verification:
    """Read every file of the archive, the results and the approvals against what was recorded of it.

    A run trusts a file whose size and time are unchanged. This finds the damage that leaves those alone. It
    writes nothing.

    Parameters
    ----------
    pipeline
        The pipeline file.
    output
        A folder or URL, in place of the pipeline's own.
    station
        One id or several. By default, every station.
    workers
        How many threads read. By default, one for each core.
    progress
        Called with the number of stations done and the number to do.

    Returns
    -------
    Verification

    Raises
    ------
    ConfigError
        If the configuration is wrong, or the output holds no results.
    """
    loaded = load_pipeline(pipeline, output)
    chosen = None if station is None else list(loaded.select(station))
    with executor(workers) as pool:
        return verify_pipeline(loaded, chosen, pool, progress)
