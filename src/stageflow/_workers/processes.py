"""Worker processes on this machine, for `run --processes` and for the command's larger runs.

Each is a fresh interpreter that takes jobs from a pipe. It opens no port and does not import the caller's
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
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import IO, Any

from stageflow import _process
from stageflow._jit import QUIET
from stageflow._workers.tasks import Failure, J, R, packed

_ONE_THREAD = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_START = (
    "import gc, json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.set_threshold(200_000); "
    f"sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"
)
_TRIES = 2


class Processes:
    """A process is started when a job finds none idle, so there are as many as there are calling threads.

    Each first imports the modules `ahead`.
    """

    def __init__(self, ahead: Sequence[str] = ()) -> None:
        self._ahead = ahead
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()

    def start(self, count: int) -> None:
        """Have that many ready by the time that there are jobs for them."""
        self._idle += [_start(self._ahead, quiet=True) for _ in range(count - len(self._idle))]

    def attempt(self, function: Callable[[J], R], job: J, cancelled: threading.Event) -> R | Failure:
        """The job of a process that dies is given once more to another."""
        content = packed(function, job)
        for _ in range(_TRIES):
            process = self._engage(cancelled)
            try:
                assert process.stdin and process.stdout
                _send(process.stdin, content)
                answer = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._discharge(process, alive=False)
            else:
                self._discharge(process, alive=True)
                result: R | Failure = pickle.loads(answer)
                return result
        return Failure(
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

    def _discharge(self, process: subprocess.Popen[bytes], *, alive: bool) -> None:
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
    """The life of a worker process."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # what a library prints must not get among the answers
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    _process.take_over()
    _process.keep_freed_memory()
    for module in sys.argv[2:]:
        importlib.import_module(module)
    with contextlib.suppress(BrokenPipeError):
        while True:
            _send(answers, pickle.loads(jobs.get()))
    os._exit(0)
