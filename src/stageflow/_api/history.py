import os
from collections.abc import Iterable

import polars as pl

from stageflow._approval.audit_trail import history_of, replaced_readings_of
from stageflow._register.pipeline import load_pipeline


def history(
    pipeline: str | os.PathLike[str], *, station: str | Iterable[str] | None = None, readings: bool = False
) -> pl.DataFrame:
    """List what has been done to stations' records, with who did it and why.

    Parameters
    ----------
    pipeline
        The pipeline file.
    station
        One id or several. By default every station, with those that are approved but no longer registered.
    readings
        List instead each reading that `ingest` has replaced.

    Returns
    -------
    polars.DataFrame
        A row for each control, shift, correction and edit in the register, and then for each revision of
        readings, `compensation` (or `distance` or `offset`) of a sensor's readings, acceptance, dismissal,
        approval and reopening, in the order in which they were `made`. `kind` says which it is,
        `from` and `until` the times that it covers, and `detail` what it does; then come `by` and `reason`.

        With `readings`: `station`, `time`, the levels (m) and `quality` as they were, `new_stage` and so on
        as they became, `replaced_at`, the `file` that brought them, and the account `by` which it came.

    Raises
    ------
    ConfigError
        If the configuration is wrong, or a file of the approvals is damaged.
    """
    loaded = load_pipeline(pipeline)
    names = [station] if isinstance(station, str) else station
    return replaced_readings_of(loaded, names) if readings else history_of(loaded, names)
