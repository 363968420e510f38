import os
from collections.abc import Iterable

import polars as pl

from stageflow._approval.audit_trail import SCHEMA, of_the_archive, of_the_ledger, of_the_register
from stageflow._approval.ledger import read_ledgers
from stageflow._archive import replaced_readings as revisions
from stageflow._register.load import pick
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
        readings, approval and reopening in the order in which they were `made`. `kind` says which it is,
        `from` and `until` the times that it covers, and `detail` what it does; then come `by` and `reason`.

        With `readings`: `station`, `time`, the levels (m) and `quality` as they were, `new_stage` and so on
        as they became, `replaced_at`, the `file` that brought them, and the account `by` which it came.

    Raises
    ------
    ConfigError
        If the configuration is wrong, or a file of the approvals is damaged.
    """
    loaded = load_pipeline(pipeline)
    ledgers, revised = read_ledgers(loaded.approvals), set(revisions.revised_stations(loaded.archive))
    names = (
        [station]
        if isinstance(station, str)
        else [*loaded.stations, *ledgers]
        if station is None
        else station
    )
    names = [
        name if name in ledgers else pick(loaded.stations, name, loaded.register).id
        for name in dict.fromkeys(names)
    ]
    replaced = {name: revisions.revisions(loaded.archive, name) for name in names if name in revised}
    if readings:
        frames = [frame.select(pl.lit(name).alias("station"), pl.all()) for name, frame in replaced.items()]
        return pl.concat([pl.DataFrame(schema={"station": pl.String(), **revisions.SCHEMA}), *frames])
    rows = []
    for name in names:
        events = [*of_the_ledger(loaded.approvals, ledgers.get(name, []))]
        events += of_the_archive(replaced[name]) if name in replaced else []
        events.sort(key=lambda event: event["made"])
        stated = of_the_register(loaded.stations[name]) if name in loaded.stations else ()
        rows += [{"station": name, **row} for row in (*stated, *events)]
    return pl.DataFrame(rows, SCHEMA)
