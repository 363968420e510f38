"""What the user should be told about a file that was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stageflow._arrays import Integers
from stageflow._tables.grid import Grid
from stageflow._time import iso

_ROWS_LISTED = 20


def disputed_times(times: Sequence[int]) -> str:
    return (
        f"different stages are given for the same time ({len(times):,} such, the first at {iso(times[0])}); "
        "the later row is used."
    )


@dataclass
class _Unreadable:
    example: str
    row_word: str
    count: int = 0
    rows: list[int] = field(default_factory=list)


@dataclass
class FileFindings:
    stations: set[str] = field(default_factory=set)  # every id that the file states, wanted or not
    has_number: bool = False
    _notes: dict[str, None] = field(default_factory=dict)
    _unreadable: dict[tuple[str, str], _Unreadable] = field(default_factory=dict)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def add_unreadable(self, grid: Grid, cause: str, rows: Integers, example: str) -> None:
        entry = self._unreadable.setdefault((grid.source, cause), _Unreadable(example[:60], grid.row_word))
        entry.count += len(rows)
        entry.rows += rows[: _ROWS_LISTED - len(entry.rows)].tolist()

    @property
    def unreadable(self) -> int:
        return sum(entry.count for entry in self._unreadable.values())

    @property
    def warnings(self) -> list[str]:
        lines = list(self._notes)
        for (source, cause), entry in self._unreadable.items():
            plural, more = "s" * (entry.count > 1), " and more" * (entry.count > len(entry.rows))
            places = f"{entry.row_word}{plural} {', '.join(map(str, sorted(entry.rows)))}{more}"
            lines.append(
                f"{source}: {entry.count:,} unreadable row{plural} at {places} ({entry.example!r}): {cause}"
            )
        return lines
