"""Tasks on a `dask.distributed` cluster."""

import contextlib
import logging
import operator
import os
import pickle
import queue
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from stageflow._errors import ConfigError
from stageflow._workers.tasks import Chain, Results

_CONNECT_SECONDS = 10
_WAIT_SECONDS = 30.0
_WAIT_SETTING = "STAGEFLOW_WORKER_WAIT"
_QUIET_SECONDS = 2.0
_log = logging.getLogger("stageflow")


def connect(scheduler: str) -> Any:
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as problem:
        raise ConfigError(
            f"cannot reach a Dask scheduler at {scheduler} ({problem}); check the address"
        ) from None


def await_workers(client: Any) -> int:
    """How many threads the workers have. Raises `ConfigError` if the cluster stays without any."""
    if threads := _threads(client):
        return threads
    patience, started, told = _patience(), time.monotonic(), False
    address = getattr(client.scheduler, "address", "its address")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(Exception):  # a task is what makes an adaptive cluster start a worker
            stack.callback(client.submit(int, pure=False).release)
        while not (threads := _threads(client)):
            waited = time.monotonic() - started
            queued = getattr(client.cluster, "requested", None)  # such as in a batch system
            if waited > patience and not queued:
                raise ConfigError(
                    f"the Dask scheduler at {address} has had no workers for {patience:g} s. Start some with "
                    f"`dask worker {address}`, or set {_WAIT_SETTING} to the seconds to wait for them"
                )
            if waited > _QUIET_SECONDS and not told:
                _log.warning("The Dask scheduler at %s has no workers; waiting for one.", address)
                told = True
            time.sleep(0.2)
    return threads


def run(client: Any, chains: dict[Any, Chain], done: Callable[[Results], None]) -> None:
    """Submit the chains as one Dask graph, and call `done` with the results of each as it ends."""
    prefix = f"stageflow-{uuid.uuid4().hex}"
    names = {key: f"{prefix}-{number}" for number, key in enumerate(chains)}
    graph = {
        names[key]: (operator.call, (pickle.loads, chain.packed()), *(names[need] for need in chain.needs))
        for key, chain in chains.items()
    }
    waiting = {names[key]: chain for key, chain in chains.items()}
    futures = client.get(graph, list(graph), sync=False)
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        for future in futures:
            future.add_done_callback(ended.put)
        while waiting:
            try:
                future = _next(ended, client)
            except ConfigError as problem:
                for chain in waiting.values():
                    done(chain.failed(str(problem)))
                return
            done(_results(future, waiting.pop(future.key)))
    finally:
        with contextlib.suppress(Exception):
            client.cancel(futures)


def _next(ended: "queue.SimpleQueue[Any]", client: Any) -> Any:
    """The next future to end. Raises `ConfigError` if the cluster loses all its workers meanwhile."""
    while True:
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=_QUIET_SECONDS)
        await_workers(client)


def _results(future: Any, chain: Chain) -> Results:
    try:
        return dict(pickle.loads(future.result()))
    except (ImportError, AttributeError) as problem:
        return chain.failed(
            f"a worker lacks this stageflow ({problem}); install the same on each, and restart it"
        )
    except (Exception, CancelledError) as problem:
        return chain.failed(
            f"the cluster lost this work ({problem!r}); check its scheduler and workers, and run again"
        )


def _threads(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except Exception as problem:  # a closed connection is reported in many ways
        raise ConfigError(f"the Dask scheduler does not answer ({problem}); check it and run again") from None


def _patience() -> float:
    try:
        return float(os.environ.get(_WAIT_SETTING, _WAIT_SECONDS))
    except ValueError:
        raise ConfigError(f"{_WAIT_SETTING} must be a number of seconds, such as 600") from None
