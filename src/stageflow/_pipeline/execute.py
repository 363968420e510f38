"""Running independent jobs under Dask: on local threads, or on a `dask.distributed` cluster."""

import contextlib
import functools
import operator
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from stageflow._errors import ConfigError, StageflowError

J = TypeVar("J")
R = TypeVar("R")
_CONNECT_SECONDS = 10
_thread = threading.local()


@dataclass(frozen=True)
class Failure:
    reason: str


def check_cancelled() -> None:
    """Called by a long job wherever it can safely stop."""
    if getattr(_thread, "cancelled", None) and _thread.cancelled.is_set():
        raise CancelledError


def attempt(function: Callable[[J], R], job: J) -> R | Failure:
    """One job's failure never stops the others."""
    try:
        return function(job)
    except StageflowError as problem:
        return Failure(str(problem))
    except OSError as problem:
        return Failure(f"storage failed ({problem}); free some space or mend the access, and run again")
    except Exception as problem:
        return Failure(f"a fault in stageflow ({type(problem).__name__}: {problem}); please report it")


@dataclass(frozen=True)
class Executor:
    workers: int
    client: Any = None

    def each(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, R | Failure], None]
    ) -> None:
        """Call `done`, in this thread, as each job ends."""
        if jobs:
            (self._on_threads if self.client is None else self._on_cluster)(function, jobs, done)

    def _on_threads(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, Any], None]
    ) -> None:
        import dask.threaded

        def task(index: int) -> R | Failure:
            return attempt(function, jobs[index])

        def finished(key: tuple[str, int], result: Any, *_: Any) -> None:
            done(jobs[key[1]], result)

        cancelled = threading.Event()
        pool = ThreadPoolExecutor(self.workers, initializer=lambda: setattr(_thread, "cancelled", cancelled))
        graph = {("job", index): (task, index) for index in range(len(jobs))}
        try:
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[(None, None, None, finished, None)])
        finally:  # after Ctrl-C, no thread may go on writing once the lock is released
            cancelled.set()
            pool.shutdown(cancel_futures=True)

    def _on_cluster(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, Any], None]
    ) -> None:
        from distributed import as_completed

        name = f"stageflow-{uuid.uuid4().hex}"
        keys = [f"{name}-{index}" for index in range(len(jobs))]
        futures = self.client.map(
            operator.call, [functools.partial(attempt, function, job) for job in jobs], key=keys
        )
        job_of = dict(zip(keys, jobs, strict=True))
        try:
            for future in as_completed(futures, loop=self.client.loop):
                try:
                    result = future.result()
                except (Exception, CancelledError) as problem:
                    result = Failure(
                        f"the cluster lost this work ({problem!r}); check its workers and run again"
                    )
                done(job_of[future.key], result)
        finally:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)


@contextlib.contextmanager
def executor(
    workers: int | None = None, scheduler: str | None = None, client: Any = None
) -> Iterator[Executor]:
    """A client that is passed in stays open."""
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise ConfigError("give only one of workers, scheduler and client; a cluster has its own workers")
    if workers is not None and workers < 1:
        raise ConfigError(f"workers must be at least 1 (found {workers})")
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        yield Executor(workers or cores or 1, client)
        return

    from distributed import Client

    try:
        connected = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as problem:
        raise ConfigError(
            f"cannot reach a Dask scheduler at {scheduler} ({problem}); check the address"
        ) from None
    with contextlib.closing(connected):
        yield Executor(1, connected)
