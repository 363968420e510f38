"""Which gaugings a rating is fitted to, and the warnings that name those left out."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from stageflow._errors import ConfigError, DataError
from stageflow._problems import first_few

_NAMED = 20
_NO_VALUE, _REVERSED = "with no stage or no discharge", "with a negative discharge"
_EXCLUDED, _OUTSIDE, _UNDATED = "by --exclude", "outside --from and --until", "with no date"


@dataclass(frozen=True)
class Selection:
    """`start` and `until` are times, or dates as the file has them.

    `exclude` and `keep` hold ids and dates. A gauging in `keep` is never taken for an outlier.
    """

    station: str | None = None
    start: dt.date | None = None
    until: dt.date | None = None
    exclude: Sequence[str] = ()
    keep: Sequence[str] = ()
    dated: bool = False  # whether a gauging is of no use without a date

    def of(
        self, pairs: pl.DataFrame, name: str, dates_unread: str | None
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The station's gaugings that are kept, and the others with their `reason`.

        `name` is that of their files, and `dates_unread` says why a column of dates could not be read.
        """
        pairs = self._of_station(pairs, name)
        bounded = self.start is not None or self.until is not None
        if dates_unread and (bounded or self.dated):
            raise DataError(f"--periods, --from and --until need dates, but {dates_unread}")
        if bounded and not pairs["time"].count():
            raise ConfigError(f"{name} has no dates for --from and --until. Name them with --time-column.")
        undated = pl.col("time").is_null() & (bounded or (self.dated and pairs["time"].count() > 0))
        outside = _before(self.start, False) | ~_before(self.until, True)
        reason = pl.coalesce(
            pl.when(undated).then(pl.lit(_UNDATED)),
            pl.when(outside).then(pl.lit(_OUTSIDE)),
            pl.when(_chosen(pairs, name, self.exclude, "--exclude")).then(pl.lit(_EXCLUDED)),
            "unused",
            pl.when(pl.col("stage").is_null() | pl.col("discharge").is_null()).then(pl.lit(_NO_VALUE)),
            pl.when(pl.col("discharge") < 0).then(pl.lit(_REVERSED)),
        )
        marked = pairs.with_columns(reason=reason, keep=_chosen(pairs, name, self.keep, "--keep"))
        kept = marked.filter(pl.col("reason").is_null()).drop("reason")
        if (bad := kept.filter(pl.col("uncertainty") <= 0, pl.col("discharge") > 0)).height:
            raise DataError(f"{place(bad)}: the uncertainty must be over 0; correct the cell or empty it.")
        return kept, marked.drop_nulls("reason")

    def _of_station(self, pairs: pl.DataFrame, name: str) -> pl.DataFrame:
        valued = pl.col("stage").is_not_null() | pl.col("discharge").is_not_null()
        stations = pairs.filter(valued | (pl.col("station") == pl.lit(self.station, pl.String)))["station"]
        stations = stations.unique().sort(nulls_last=True)
        listed = first_few(stations.fill_null("none named").to_list(), _NAMED)
        if self.station is None and stations.count() > 1:
            raise ConfigError(
                f"{name} has gaugings of several stations ({listed}). Choose one with --station."
            )
        if self.station is not None and self.station not in stations:
            raise ConfigError(f"{name} has no gaugings of station {self.station!r}. Its stations: {listed}.")
        return pairs if self.station is None else pairs.filter(pl.col("station") == self.station)


def _chosen(pairs: pl.DataFrame, name: str, given: Sequence[str], option: str) -> pl.Expr:
    """The gaugings that an option names by id, date or time. A gauging that has no id goes by its row."""
    ids = pl.coalesce("gauging", pl.col("row").cast(pl.String))
    chosen = pl.lit(False)
    for text in given:
        these = ((ids == text) | (pl.col("day").cast(pl.String) == text) | _at(text)).fill_null(False)
        if (found := pairs.filter(these)).is_empty():
            raise ConfigError(
                f"{option} {text}: {name} has no such gauging. Give its id, its date as 2024-03-01, "
                "or its row if it has no id."
            )
        if found.filter(ids == text, pl.col("gauging").is_null())["file"].n_unique() > 1:
            raise ConfigError(f"{option} {text}: several files have that row. Give its date, or add ids.")
        chosen |= these
    return chosen


def _before(bound: dt.date | None, unbounded: bool) -> pl.Expr:
    if bound is None:
        return pl.lit(unbounded)
    return pl.col("time" if isinstance(bound, dt.datetime) else "day") < bound


def _at(text: str) -> pl.Expr:
    try:
        time = dt.datetime.fromisoformat(text)
    except ValueError:
        return pl.lit(False)
    return pl.col("time") == time.astimezone(dt.UTC) if time.tzinfo else pl.lit(False)


def place(pairs: pl.DataFrame) -> str:
    """The file and row of the first gauging."""
    return str(pairs["file"][0]) + ("" if pairs["row"][0] is None else f", row {pairs['row'][0]}")


def names(pairs: pl.DataFrame, most: int = _NAMED) -> str:
    """Each gauging as `--exclude` would take it, with its date."""
    rows = pairs.head(most + 1).select("gauging", "row", "day").rows()
    return first_few([(id_ or f"row {row}") + (f" ({day})" if day else "") for id_, row, day in rows], most)


def left_out_warnings(left_out: pl.DataFrame) -> list[str]:
    warnings = []
    for (reason,), these in left_out.group_by("reason", maintain_order=True):
        counted = f"left out {these.height} {reason}"
        if reason in (_NO_VALUE, _REVERSED):
            warnings.append(f"{counted}; the first is at {place(these)}")
        else:
            warnings.append(counted if reason == _OUTSIDE else f"{counted}: {names(these)}")
    return warnings
