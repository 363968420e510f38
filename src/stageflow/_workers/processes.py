"""Worker processes on this machine, for `run --processes` and for the command's larger runs.

Each is a fresh interpreter that takes tasks from a pipe. It opens no port and does not import the caller's
script, which therefore needs no `__main__` guard. It ends when the pipe closes, so it cannot outlive its run.
"""

import contextlib
import importlib
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import IO, Any

from stageflow import _process
from stageflow._jit import QUIET
from stageflow._workers.tasks import Chain, Results

_ONE_THREAD = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_START = (
    "import gc, json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.set_threshold(200_000); "
    f"sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"
)
_TRIES = 2


class Processes:
    """A pool that starts a process whenever a task finds none idle.

    Each process first imports the modules `ahead`.
    """

    def __init__(self, ahead: Sequence[str] = ()) -> None:
        self._ahead = ahead
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()

    def start(self, count: int) -> None:
        """Start `count` processes now, so that they are ready when the first tasks come."""
        self._idle += [_start(self._ahead, quiet=True) for _ in range(count - len(self._idle))]

    def perform(self, chain: Chain, earlier: Sequence[Results], cancelled: threading.Event) -> Results:
        """Have a process perform the chain. If that process dies, another is given the chain once more."""
        request = [chain.packed(), *map(pickle.dumps, earlier)]
        for _ in range(_TRIES):
            process = self._engage(cancelled)
            try:
                assert process.stdin and process.stdout
                _send(process.stdin, request)
                answer = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._release(process, alive=False)
            else:
                self._release(process, alive=True)
                results: Results = pickle.loads(answer)
                return results
        return chain.failed(
            f"its worker process died {_TRIES} times (exit code {process.returncode}); "
            "if memory ran out, run again with fewer processes"
        )

    def interrupt(self) -> None:
        """Kill the processes that are at work, which frees the threads that wait for them."""
        with self._lock:
            for process in self._busy:
                process.kill()

    def close(self) -> None:
        while self._idle:
            _end(self._idle.pop())

    def _engage(self, cancelled: threading.Event) -> subprocess.Popen[bytes]:
        with self._lock:
            if cancelled.is_set():
                raise CancelledError
            process = self._idle.pop() if self._idle else _start(self._ahead, quiet=bool(self._busy))
            self._busy.add(process)
            return process

    def _release(self, process: subprocess.Popen[bytes], *, alive: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            if alive:
                self._idle.append(process)
        if not alive:
            _end(process)


def _start(ahead: Sequence[str], *, quiet: bool) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path))), *ahead],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**dict.fromkeys(_ONE_THREAD, "1"), **({QUIET: "1"} if quiet else {}), **os.environ},
        process_group=None if os.name == "nt" else 0,  # Ctrl-C is for the run, which then ends its workers
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError), process:
        process.kill()


def _send(pipe: IO[bytes], content: Any) -> None:
    pickle.dump(content, pipe)
    pipe.flush()


def serve() -> None:
    """In a worker process: perform each chain that comes down the pipe, and exit when the pipe closes."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # what a library prints must not get among the answers
    waiting: queue.SimpleQueue[list[bytes]] = queue.SimpleQueue()

    def listen() -> None:
        """On its own thread, so that the process exits at once even in the middle of a task."""
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    _process.take_over()
    for module in sys.argv[2:]:
        importlib.import_module(module)
    with contextlib.suppress(BrokenPipeError):
        while True:
            packed, *earlier = waiting.get()
            _send(answers, pickle.loads(packed)(*earlier))
    os._exit(0)
