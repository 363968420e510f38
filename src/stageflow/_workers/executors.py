"""Running independent jobs under Dask: on local threads or processes, or on a cluster."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import get_ident
from typing import Any

from stageflow import _process
from stageflow._errors import ConfigError
from stageflow._workers import cluster
from stageflow._workers.processes import Processes
from stageflow._workers.tasks import Failure, J, R, attempt, cancel_on, check_cancelled

__all__ = ["Executor", "Failure", "attempt", "check_cancelled", "executor"]
_JOBS_FOR_A_PROCESS = 16


@dataclass(frozen=True)
class Executor:
    workers: int  # how many jobs can be done at once
    client: Any = None
    processes: Processes | None = None
    shares_work: bool = False  # whether one worker is a thread of this process, though there are `processes`

    @contextlib.contextmanager
    def widened(self, ahead: Sequence[str]) -> Iterator[Callable[[int], "Executor"]]:
        """A function of a number of jobs that gives the executor for them, and starts what it will need.

        Threads take turns at one interpreter. So where the command has enough jobs to repay their start, all
        its workers but one are processes, which first import the modules `ahead`.
        """
        with contextlib.closing(Processes(ahead)) as helpers:

            def for_jobs(count: int) -> Executor:
                threads = self.client is None and self.processes is None and self.workers > 1
                if not (threads and _process.is_ours() and count >= _JOBS_FOR_A_PROCESS * self.workers):
                    return self
                helpers.start(self.workers - 1)
                return Executor(self.workers, processes=helpers, shares_work=True)

            yield for_jobs

    def each(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, R | Failure], None]
    ) -> None:
        """Call `done`, in this thread, as each job ends."""
        if jobs and self.client is None:
            self._on_this_machine(function, jobs, done)
        elif jobs:
            cluster.each(self.client, function, jobs, done)

    def _on_this_machine(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, Any], None]
    ) -> None:
        import dask.threaded

        def task(index: int) -> R | Failure:
            if self.processes and not (self.shares_work and here.setdefault(0, get_ident()) == get_ident()):
                return self.processes.attempt(function, jobs[index], cancelled)
            return attempt(function, jobs[index])

        def finished(key: tuple[str, int], result: Any, *_: Any) -> None:
            done(jobs[key[1]], result)

        cancelled, here = threading.Event(), dict[int, int]()  # the first thread to ask works in this process
        pool = ThreadPoolExecutor(self.workers, initializer=cancel_on, initargs=(cancelled,))
        graph = {("job", index): (task, index) for index in range(len(jobs))}
        try:
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[(None, None, None, finished, None)])
        finally:  # after Ctrl-C, nothing may go on writing once the lock is released
            cancelled.set()
            if self.processes:
                self.processes.interrupt()
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def executor(
    workers: int | None = None, scheduler: str | None = None, client: Any = None, processes: int | None = None
) -> Iterator[Executor]:
    """A client that is passed in stays open. Raises `ConfigError` if a cluster has no workers."""
    if sum(choice is not None for choice in (workers, scheduler, client, processes)) > 1:
        raise ConfigError(
            "give only one of workers, processes, scheduler and client; a cluster has its own workers"
        )
    for name, count in (("workers", workers), ("processes", processes)):
        if count is not None and count < 1:
            raise ConfigError(f"{name} must be at least 1 (found {count})")
    if processes is not None:
        with contextlib.closing(Processes()) as pool:
            yield Executor(processes, processes=pool)
    elif scheduler is not None:
        with contextlib.closing(cluster.connect(scheduler)) as connected:
            yield Executor(cluster.await_workers(connected), connected)
    elif client is not None:
        yield Executor(cluster.await_workers(client), client)
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        yield Executor(workers or cores or 1)
