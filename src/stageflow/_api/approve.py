"""Approving results, and reopening them."""

import datetime as dt
import os
from collections.abc import Iterable

from stageflow._api.arguments import check_station, signed, time_or_date
from stageflow._approval.commands import Approvals, Signature, approve_stations, reopen_station
from stageflow._errors import ConfigError
from stageflow._findings.commands import count_open, open_findings
from stageflow._register.pipeline import load_pipeline

__all__ = ["Approvals", "approve", "reopen"]


def approve(
    pipeline: str | os.PathLike[str],
    *,
    until: str | dt.datetime | dt.date,
    by: str,
    reason: str | None = None,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Approvals:
    """Freeze stations' results up to a time, so that no run changes them.

    The records before `until` are approved, with the days, months and years that end by then. Each approval
    is a new text file in the pipeline's `approvals` folder, with who, when, why and a digest of the values.

    Parameters
    ----------
    pipeline
        The pipeline file.
    until
        A time with its zone, or a date, which means the start of that water day. It is left out.
    by
        The person or team that approves.
    reason
        Why, for the record.
    station
        One id or several. By default, every station.
    catchment
        The stations of this catchment.
    output
        A folder or URL, in place of the pipeline's own.

    Returns
    -------
    Approvals
        A station that is already approved that far, or has nothing to approve, is `skipped`.

    Raises
    ------
    ConfigError
        If any of the results are out of date, so that what you looked at is not what a run would give.
        Nothing is approved then.
    """
    end, signature = time_or_date(until, "--until"), Signature(*signed(by, reason))
    loaded = load_pipeline(pipeline, output)
    selected = loaded.select(station, catchment)
    findings, _ = open_findings(loaded, selected)
    approvals = approve_stations(loaded, selected, end, signature)
    count_open(findings, approvals.recorded)
    return approvals


def reopen(
    pipeline: str | os.PathLike[str],
    station: str,
    *,
    start: str | dt.datetime | dt.date,
    by: str,
    reason: str,
    output: str | os.PathLike[str] | None = None,
) -> Approvals:
    """Let a station's approved results change again, from a time on. The next run changes them.

    The daily values that were approved are kept as CSV in the `approvals` folder; `history` names it.

    Parameters
    ----------
    pipeline
        The pipeline file.
    station
        The station's id.
    start
        A time with its zone, or a date, which means the start of that water day. What lies before stays
        approved. On the command line it is `--from`.
    by
        The person or team that reopens.
    reason
        Why approved values may change.
    output
        A folder or URL, in place of the pipeline's own.

    Returns
    -------
    Approvals

    Raises
    ------
    ConfigError
        If nothing of the station is approved from `start` on.
    """
    check_station(station)
    first, signature = time_or_date(start, "--from"), Signature(*signed(by, reason))
    if signature.reason is None:
        raise ConfigError("--reason is empty; say why approved values may change")
    loaded = load_pipeline(pipeline, output)
    return reopen_station(loaded, station, first, signature)
