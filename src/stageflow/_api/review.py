"""Listing findings, and settling them."""

import os
from collections.abc import Iterable

import polars as pl

from stageflow._api.arguments import signed
from stageflow._errors import ConfigError
from stageflow._findings.commands import findings_table, only_new, open_findings, settle
from stageflow._findings.settling import Decisions
from stageflow._register.pipeline import load_pipeline

__all__ = ["Decisions", "accept", "dismiss", "review"]


def review(
    pipeline: str | os.PathLike[str],
    *,
    station: str | Iterable[str] | None = None,
    catchment: str | None = None,
    new: bool = False,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> pl.DataFrame:
    """List what is wrong with the records that are not yet approved, and what would mend it.

    It changes no result. Run the pipeline first, since some findings come from the results.

    Parameters
    ----------
    pipeline
        The pipeline file.
    station
        One id or several. By default, every station.
    catchment
        The stations of this catchment.
    new
        List only the findings that no earlier call with `new` has listed.
    output
        A folder or URL, in place of the pipeline's own.
    workers
        Local workers; by default one for each core.

    Returns
    -------
    polars.DataFrame
        A row for each open finding: its `id`, `station` and `kind`; `from` and `until` in UTC, of which
        `until` is exclusive; its `size` in metres, or in percent for a gauging; a `message`; and the
        `proposal` as TOML, or null.

    Raises
    ------
    ConfigError
        If the configuration is wrong, or the archive cannot be listed.
    """
    loaded = load_pipeline(pipeline, output)
    findings, _ = open_findings(loaded, loaded.select(station, catchment), workers)
    return findings_table(only_new(loaded.output, findings) if new else findings)


def accept(
    pipeline: str | os.PathLike[str],
    ids: str | Iterable[str],
    *,
    by: str,
    reason: str | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Decisions:
    """Add the proposals of some findings to the register's amendments. The next run applies them.

    Parameters
    ----------
    pipeline
        The pipeline file.
    ids
        The findings' ids, as `review` lists them.
    by
        The person or team that accepts.
    reason
        Why, in place of each proposal's own reason.
    output
        A folder or URL, in place of the pipeline's own.

    Returns
    -------
    Decisions

    Raises
    ------
    ConfigError
        If an id is not that of an open finding with a proposal, if entries would overlap, or if one would
        make a station fail. Nothing is accepted then.
    """
    return settle(lambda: load_pipeline(pipeline, output), _listed(ids), "accepted", *signed(by, reason))


def dismiss(
    pipeline: str | os.PathLike[str],
    ids: str | Iterable[str],
    *,
    by: str,
    reason: str,
    output: str | os.PathLike[str] | None = None,
) -> Decisions:
    """Record that the readings of some findings are real, or that the matter is known.

    The findings are not raised again, and no result changes.

    Parameters
    ----------
    pipeline
        The pipeline file.
    ids
        The findings' ids, as `review` lists them.
    by
        The person or team that dismisses.
    reason
        Why nothing need be done.
    output
        A folder or URL, in place of the pipeline's own.

    Returns
    -------
    Decisions

    Raises
    ------
    ConfigError
        If an id is not that of an open finding. Nothing is dismissed then.
    """
    name, why = signed(by, reason)
    if why is None:
        raise ConfigError("--reason is empty; say why the finding needs no action")
    return settle(lambda: load_pipeline(pipeline, output), _listed(ids), "dismissed", name, why)


def _listed(ids: str | Iterable[str]) -> list[str]:
    return list(dict.fromkeys(str(one).strip() for one in ([ids] if isinstance(ids, str) else ids)))
