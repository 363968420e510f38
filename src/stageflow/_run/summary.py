"""What a run did."""

import dataclasses
from typing import Any


@dataclasses.dataclass
class RunSummary:
    """What a run did, for the stations that it was asked to do. `to_dict()` is what `run --json` prints."""

    run: str
    """The run's id, which names its record under `runs/` and stands in every file that it wrote."""
    output: str
    dry_run: bool = False
    stations: int = 0
    """Registered stations that have files in the archive, failed ones included."""
    records: int = 0
    """Rows of `flow` in the results."""
    computed_records: int = 0
    """The records that this run computed. A dry run computes them too, and then discards them."""
    duplicates: int = 0
    """Archive rows that another row of the same time overruled."""
    seconds: float = 0.0
    flags: dict[str, int] = dataclasses.field(default_factory=dict)
    """How many records have each flag that occurs."""
    failed: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """`station` and `reason`. For a file of the inbox, `station` is None and `file` names it. With
    `approved`, the station was computed, but its approved values are not those that it would get now."""
    changes: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """`station`, `file`, `action` (write or remove) and `reason`."""
    unregistered: list[str] = dataclasses.field(default_factory=list)
    passed_over: list[str] = dataclasses.field(default_factory=list)
    """Files in the archive's folders that were not read, since they are not named as Parquet."""
    without_data: list[str] = dataclasses.field(default_factory=list)
    default_uncertainties: list[str] = dataclasses.field(default_factory=list)
    undeclared_second_gauge: list[str] = dataclasses.field(default_factory=list)
    losses: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """`station`, mean `loss` and `uncertainty` in m3/s, and the `first` and `last` date of those means."""
    silent: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """`station` and `last_reading`, of those that have stopped reporting."""
    newest_reading: str | None = None
    inbox: dict[str, int] | None = None
    """How many `files` were taken in, and their readings `added`, `revised` and `unchanged`."""
    warnings: list[str] = dataclasses.field(default_factory=list)

    revised: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """Where this run changed discharges that were in the results: `station`, `reason`, the `first` and
    `last` times, how many `records`, and the `largest` change with its `time`, `old` and `new`. `change`
    says that in words."""
    reproduced: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """Stations whose approved values were lost with the output, and have been computed again with the same
    discharges and means: `station`, `until`, and the years in which `other_values_differ`, such as
    uncertainties and flags."""
    unconfirmed: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """Each unconfirmed `formula`, with how many `records` rest on it and at which `stations`."""
    suspect_maxima: list[dict[str, str]] = dataclasses.field(default_factory=list)
    """`station` and `start` of each water year whose highest record is SUSPECT."""
    incomplete_years: list[dict[str, str]] = dataclasses.field(default_factory=list)
    """`station` and `start` of each water year that is INCOMPLETE."""
    no_upper_limit: list[str] = dataclasses.field(default_factory=list)
    """Stations with a control that flags no stage as too high, so that a wrong datum would pass."""
    no_uncertainty: list[str] = dataclasses.field(default_factory=list)
    """Stations with a rating that states no uncertainty, so that its flows have none."""
    withheld: int = 0
    """Readings in the inbox's new files that were not applied, since the archive has had them before and they
    have been replaced or removed. They are among the inbox's `unchanged`."""
    dismissed: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """Conflicts with approved values that were dismissed, and so are not `failed`: `station`, `reason` and
    the id of the `finding`."""

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))
