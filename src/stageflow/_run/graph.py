"""A plan as one graph of tasks, and the task that takes each job from computing to committing.

A station waits only for the tasks that change its own files or its donors': the merge of their inbox
readings, or the copying of their rows from a lake. A balance waits only for its own stations.
"""

import dataclasses
import enum
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from stageflow._archive.inbox import InboxArrival, StationDelivery, merge_station
from stageflow._archive.listing import relisted
from stageflow._run import commit
from stageflow._run.balances import compute_balance
from stageflow._run.drafts import removals
from stageflow._run.jobs import BalanceJob, Outcome, RemovalJob, Run, StationJob
from stageflow._run.plan import Plan
from stageflow._storage.scratch import Scratch
from stageflow._workers.tasks import Failure, Task

if TYPE_CHECKING:
    from stageflow._archive.lake.copying import LakeUpdate


class TaskKind(enum.Enum):
    INBOX = enum.auto()
    LAKE = enum.auto()
    STATION = enum.auto()
    BALANCE = enum.auto()


class TaskKey(NamedTuple):
    kind: TaskKind
    name: str  # the station's id. A lake's tasks are numbered.


def graph_of(
    plan: Plan, deliveries: Mapping[str, StationDelivery], lake: "LakeUpdate | None"
) -> dict[TaskKey, Task]:
    graph: dict[TaskKey, Task] = {}
    arrivals = defaultdict(list)  # by station: the tasks that change its files
    for name, delivery in deliveries.items():
        graph[key := TaskKey(TaskKind.INBOX, name)] = Task(
            merge_station, delivery, in_brief=InboxArrival.in_brief
        )
        arrivals[name].append(key)
    for number, (task, stations) in enumerate(lake.last_tasks if lake else ()):
        graph[key := TaskKey(TaskKind.LAKE, str(number))] = task
        for name in stations:
            arrivals[name].append(key)
    for job in plan.stations:
        needs = dict.fromkeys(key for name in job.stations for key in arrivals[name])
        graph[TaskKey(TaskKind.STATION, job.id)] = Task(update_station, job, tuple(needs))
    for removal in plan.removals:
        graph[TaskKey(TaskKind.STATION, removal.id)] = Task(remove_station, removal)
    for balance in plan.balances:
        linked = [TaskKey(TaskKind.STATION, name) for name in dict.fromkeys([balance.id, *balance.upstream])]
        needed = tuple(key for key in linked if key in graph)
        graph[TaskKey(TaskKind.BALANCE, balance.id)] = Task(update_balance, balance, needed)
    return graph


def update_station(job: StationJob, *arrivals: Any) -> Outcome | Failure:
    from stageflow._run.compute import compute_station  # loads Numba and Polars, so only where work is done

    if failure := next((one for one in arrivals if isinstance(one, Failure)), None):
        return failure
    if job.run.lock:
        job.run.lock.check()
    if arrivals and job.registered:
        listings = {name: relisted(job.run.folder, name, listing) for name, listing in job.listings.items()}
        job = dataclasses.replace(job, listings=listings)
    merged = {
        name: file for one in arrivals if isinstance(one, InboxArrival) for name, file in one.files.items()
    }
    with _scratch(job.run) as scratch:
        drafts = compute_station(job, merged, scratch)
        return commit.commit_station(job, drafts, scratch) if job.run.lock else drafts.outcome


def remove_station(job: RemovalJob) -> Outcome:
    outcome = Outcome(job.id, removals(job.run.output, job.id, job.files, job.reason))
    return commit.commit_removal(job.run, outcome) if job.run.lock else outcome


def update_balance(job: BalanceJob, *stations: Outcome | Failure) -> Outcome:
    """A station that failed has kept its earlier daily means, and the balance uses those."""
    changes = [change for one in stations if isinstance(one, Outcome) for change in one.changes]
    with _scratch(job.run) as scratch:
        drafts = compute_balance(job, () if job.run.lock else changes, scratch)
        return commit.commit_balance(job.run, drafts) if job.run.lock else drafts.outcome


def _scratch(run: Run) -> Scratch:
    """A dry run's drafts go to the system's temporary folder, so that the output stays untouched."""
    return Scratch(run.output if run.lock else None)
