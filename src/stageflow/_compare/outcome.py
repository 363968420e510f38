"""What the comparisons return."""

import dataclasses
from typing import Any

import polars as pl

from stageflow._compare.tables import frame, rows_of
from stageflow._results.schema import FORMAT


def _as_json(outcome: object) -> dict[str, Any]:
    values = vars(outcome).items()
    return {"format": FORMAT, **{k: rows_of(v) if isinstance(v, pl.DataFrame) else v for k, v in values}}


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """Methods compared, as Polars frames. `to_dict()` is what `compare --json` prints."""

    folder: str
    """Where the tables were written."""
    methods: pl.DataFrame
    """Each method of each station on its own: its limits and its speed."""
    alternatives: pl.DataFrame
    """Each alternative against the control, over the records that both rate."""
    bands: pl.DataFrame
    """The same, by band of the control's discharge."""
    scores: pl.DataFrame
    """Each method against the station's gaugings, best first."""
    residuals: pl.DataFrame
    """Each method against each gauging."""
    gauging_methods: pl.DataFrame
    """Ways of computing the same gaugings, against each other."""
    estimators: pl.DataFrame
    """The three estimators of a gauging's uncertainty."""
    failed: list[dict[str, Any]]
    """`station` and `reason`. For a gauging or its file, `station` is None."""
    warnings: list[str]
    review: pl.DataFrame = dataclasses.field(default_factory=lambda: frame("review", []))
    """Each station's control against a fresh fit to its gaugings, the most in need of review first."""

    def to_dict(self) -> dict[str, Any]:
        return _as_json(self)


@dataclasses.dataclass(frozen=True, eq=False)
class Changes:
    """Two result folders compared. `to_dict()` is what `compare --against --json` prints."""

    old: str
    new: str
    changes: pl.DataFrame
    """A row for each station and water year of either folder."""
    failed: list[dict[str, Any]]
    """`station` and `reason`."""
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return _as_json(self)
