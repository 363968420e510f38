"""One job, wherever it is done: on a thread, in a worker process or on a cluster."""

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar

from stageflow._errors import StageflowError

J = TypeVar("J")
R = TypeVar("R")
_thread = threading.local()


@dataclass(frozen=True)
class Failure:
    reason: str


def cancel_on(event: threading.Event) -> None:
    """Make the jobs of the calling thread stop once the event is set."""
    _thread.cancelled = event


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


def packed(function: Callable[[J], Any], job: J) -> bytes:
    """The job for another process, where `pickle.loads` does it and gives its pickled result.

    Being bytes both ways, it passes through a scheduler that has no stageflow.
    """
    import cloudpickle  # Dask requires it

    return pickle.dumps(_Packed(cloudpickle.dumps((function, job))))


@dataclass(frozen=True)
class _Packed:
    content: bytes

    def __reduce__(self) -> tuple[Callable[[bytes], bytes], tuple[bytes]]:
        return _answer, (self.content,)


def _answer(content: bytes) -> bytes:
    return pickle.dumps(attempt(*pickle.loads(content)))
