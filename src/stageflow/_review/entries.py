"""The next entry of a station's ledger."""

import datetime as dt
from typing import Any, Literal, NamedTuple

import numpy as np

from stageflow._pipeline.approval import Contents, ends_of
from stageflow._register.station import Station
from stageflow._series.days import day_of
from stageflow._store.approvals import Entry
from stageflow._store.results.copies import value_digests
from stageflow._store.results.files import content_description
from stageflow._time import DAY, SECOND, iso, micros


class Signature(NamedTuple):
    by: str
    reason: str | None


def instant(station: Station, when: dt.datetime | dt.date) -> int:
    """A date stands for the start of that water day."""
    if isinstance(when, dt.datetime):
        return micros(when)
    return station.day_origin + (when - dt.date(1970, 1, 1)).days * DAY


def next_entry(
    station: Station,
    ledger: list[Entry],
    action: Literal["approve", "reopen"],
    until: int,
    contents: Contents,
    signature: Signature,
    superseded: str | None = None,
) -> Entry:
    """After it, what `contents` hold from before `until` is approved."""
    ends = ends_of(station, until)
    days = np.arange(day_of(station, until - micros(station.max_gap) - 1), ends["daily"]).view(
        "datetime64[D]"
    )
    end = str(np.datetime64(ends["daily"], "D"))
    edge_days = sorted({*map(str, days), *(day for one in ledger[-1:] for day in one.edge_days if day < end)})
    exponents: dict[str, float] = {}

    def noted() -> Contents:
        for name, content in contents:
            exponents.update(content_description(content).get("transfer_exponents", {}))
            yield name, content

    digests = value_digests(noted(), until, ends, edge_days)
    return Entry(
        station=station.id,
        number=len(ledger) + 1,
        action=action,
        until=until if digests else None,
        by=signature.by,
        reason=signature.reason,
        time=iso(dt.datetime.now(dt.UTC).replace(microsecond=0)),
        reopened_from=until if action == "reopen" else None,
        superseded=superseded,
        settings=_settings(station),
        edge_days=edge_days if digests else [],
        exponents=exponents,
        digests=digests,
        previous=ledger[-1].seal if ledger else None,
    )


def _settings(station: Station) -> dict[str, Any]:
    """As a register would have them."""
    offset, start = (micros(one) // (60 * SECOND) for one in (station.utc_offset, station.day_start))
    return {
        "utc_offset": f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02d}:{abs(offset) % 60:02d}",
        "day_start": f"{start // 60:02d}:{start % 60:02d}",
        "year_start_month": station.year_start_month,
        "max_gap": f"{station.max_gap / dt.timedelta(minutes=1):f}min",
        "min_coverage": station.min_coverage,
        "area_km2": station.area_km2,
    }
