"""Running a graph of tasks under Dask: on this machine's threads or processes, or on a cluster."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from stageflow import _process
from stageflow._errors import ConfigError
from stageflow._workers import cluster
from stageflow._workers.processes import Processes
from stageflow._workers.tasks import (
    Chain,
    Failure,
    Graph,
    J,
    R,
    Results,
    Task,
    attempt,
    cancel_on,
    chains_of,
    check_cancelled,
)

__all__ = ["Executor", "Failure", "attempt", "check_cancelled", "executor"]
_TASKS_FOR_A_PROCESS = 16  # with fewer tasks for each worker, starting a process takes longer than it saves


@dataclass(frozen=True)
class Executor:
    """Where tasks are performed. With neither a `client` nor `processes`, that is on threads."""

    workers: int  # how many tasks can be performed at once
    client: Any = None
    processes: Processes | None = None
    shares_work: bool = False  # whether one worker is a thread of this process, though there are `processes`

    @contextlib.contextmanager
    def sized_to_tasks(self, ahead: Sequence[str]) -> Iterator[Callable[[int], "Executor"]]:
        """Give a function that takes a number of tasks and returns the best executor for that many.

        Threads take turns at one interpreter, and so gain little on tasks that are mostly Python. If the
        `stageflow` command has many tasks, all its workers but one therefore become processes. They start as
        soon as the function is called, and import the modules `ahead` while they wait for work.
        """
        with contextlib.closing(Processes(ahead)) as helpers:

            def for_tasks(count: int) -> Executor:
                threads = self.client is None and self.processes is None and self.workers > 1
                if not (threads and _process.is_ours() and count >= _TASKS_FOR_A_PROCESS * self.workers):
                    return self
                helpers.start(self.workers - 1)
                return Executor(self.workers, processes=helpers, shares_work=True)

            yield for_tasks

    def run(self, graph: Graph, done: Callable[[Any, Any], None]) -> None:
        """Perform the graph's tasks. As each ends, call `done` in this thread with its key and its result."""

        def chain_done(results: Results) -> None:
            for key, result in results.items():
                done(key, result)

        if graph and self.client is None:
            self._on_this_machine(chains_of(graph), chain_done)
        elif graph:
            cluster.run(self.client, chains_of(graph), chain_done)

    def each(
        self, function: Callable[[J], R], jobs: Sequence[J], done: Callable[[J, R | Failure], None]
    ) -> None:
        """Call `function` on jobs that do not depend on each other, and `done` as each of them ends."""
        graph = {index: Task(function, job) for index, job in enumerate(jobs)}
        self.run(graph, lambda index, result: done(jobs[index], result))

    def _on_this_machine(self, chains: dict[Any, Chain], done: Callable[[Results], None]) -> None:
        import dask.threaded

        cancelled, own_thread = threading.Event(), list[int]()

        def perform(chain: Chain, *earlier: Results) -> Results:
            if self.shares_work and not own_thread:
                own_thread.append(threading.get_ident())
            if self.processes is None or own_thread[:1] == [threading.get_ident()]:
                return chain.perform(*earlier)
            return self.processes.perform(chain, earlier, cancelled)

        names = {key: ("chain", number) for number, key in enumerate(chains)}
        graph = {
            names[key]: (functools.partial(perform, chain), *(names[need] for need in chain.needs))
            for key, chain in chains.items()
        }
        # Of Dask's five callbacks, the fourth is called after each task, with its key and its result.
        after_each = None, None, None, lambda _, results, *__: done(results), None
        pool = ThreadPoolExecutor(self.workers, initializer=cancel_on, initargs=(cancelled,))
        try:
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[after_each])
        finally:  # after Ctrl-C, no task may go on writing once the lock is released
            cancelled.set()
            if self.processes:
                self.processes.interrupt()
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def executor(
    workers: int | None = None, scheduler: str | None = None, client: Any = None, processes: int | None = None
) -> Iterator[Executor]:
    """The executor that a user's options ask for. A `client` that is passed in is left open.

    Raises `ConfigError` if the options clash, or a cluster has no workers.
    """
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
