"""A graph of tasks, and how one task is performed on a thread, in a worker process or on a cluster."""

import functools
import pickle
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from stageflow._errors import StageflowError

J = TypeVar("J")
R = TypeVar("R")
Results = dict[Any, Any]  # by the keys of the tasks
_thread = threading.local()


@dataclass(frozen=True)
class Failure:
    """The result of a task that raised an error."""

    reason: str


class Task(NamedTuple):
    """A call of `function(argument, *results)`, with the result of each task that it `needs`.

    A task is performed even if one that it needs has failed, and is then given that `Failure`.

    A result may hold large data that saves work for the next task. `in_brief` gives the result without that
    data, and only the brief form is sent from one worker to another or back to the caller.
    """

    function: Callable[..., Any]
    argument: Any
    needs: tuple[Hashable, ...] = ()
    in_brief: Callable[[Any], Any] | None = None


Graph = Mapping[Any, Task]


class Chain(NamedTuple):
    """Tasks that one worker performs in a row, because each is needed by the next and by no other."""

    tasks: dict[Any, Task]

    @property
    def needs(self) -> tuple[Hashable, ...]:
        return next(iter(self.tasks.values())).needs

    def perform(self, *earlier: Results) -> Results:
        """Perform the tasks, given the results of the chains that this one needs."""
        known = {key: result for results in earlier for key, result in results.items()}
        brief = {}
        for key, task in self.tasks.items():
            result = known[key] = attempt(task.function, task.argument, *(known[one] for one in task.needs))
            brief[key] = (
                task.in_brief(result) if task.in_brief and not isinstance(result, Failure) else result
            )
        return brief

    def failed(self, reason: str) -> Results:
        return dict.fromkeys(self.tasks, Failure(reason))

    def packed(self) -> bytes:
        """The chain for another process, where `pickle.loads` turns it into a function from bytes to bytes.

        The function takes the pickled results of the chains that this one needs, and gives its own. Being
        bytes both ways, a chain passes through a Dask scheduler on which stageflow is not installed.
        """
        import cloudpickle  # Dask requires it

        return pickle.dumps(functools.partial(_perform_packed, cloudpickle.dumps(self)))


def _perform_packed(packed: bytes, *earlier: bytes) -> bytes:
    chain: Chain = pickle.loads(packed)
    return pickle.dumps(chain.perform(*map(pickle.loads, earlier)))


def chains_of(graph: Graph) -> dict[Any, Chain]:
    """The graph's tasks in chains, each under the key of its last task. A task must follow those it needs."""
    dependents = Counter(need for task in graph.values() for need in task.needs)
    chains: dict[Any, Chain] = {}
    for key, task in graph.items():
        continues = len(task.needs) == 1 and dependents[task.needs[0]] == 1
        earlier = chains.pop(task.needs[0]).tasks if continues else {}
        chains[key] = Chain({**earlier, key: task})
    return chains


def attempt(function: Callable[..., R], *arguments: Any) -> R | Failure:
    """The function's result, or a `Failure` if it raises, so that one task's error never stops the others."""
    try:
        return function(*arguments)
    except StageflowError as problem:
        return Failure(str(problem))
    except OSError as problem:
        return Failure(f"storage failed ({problem}); free some space or mend the access, and run again")
    except Exception as problem:
        return Failure(f"a fault in stageflow ({type(problem).__name__}: {problem}); please report it")


def cancel_on(event: threading.Event) -> None:
    """Make the tasks of the calling thread stop once the event is set."""
    _thread.cancelled = event


def check_cancelled() -> None:
    """Raise `CancelledError` after Ctrl-C. A long task calls this wherever it can safely stop."""
    if getattr(_thread, "cancelled", None) and _thread.cancelled.is_set():
        raise CancelledError
