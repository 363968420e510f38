"""Any JSON that holds a list of flat records. Their keys are headings, and the keys around them a title."""

from collections.abc import Iterator
from typing import Any

from stageflow._errors import DataError
from stageflow._readers.stage.formats.point_series import DocumentTable, Points, text_of, within
from stageflow._readers.stage.headings import describe
from stageflow._readers.stage.timing import names_a_date
from stageflow._tables import size_limits
from stageflow._tables.grid import check_width
from stageflow._tables.times import has_date

_DEEPEST = 6  # levels at which a list is looked for
_MOST_FACTS = 100  # taken from each object around a list


def tables_of(document: Any, source: str) -> list[DocumentTable]:
    """A table for each list of records that have times."""
    tables: list[DocumentTable] = []
    for facts, records in _lists(document, {}, _DEEPEST):
        if len(tables) >= size_limits.SERIES:
            raise DataError(
                f"{source}: the JSON has more than the limit of {size_limits.SERIES:,} series. Split it."
            )
        keys = list({key: None for record in records for key, value in record.items() if _is_flat(value)})
        check_width(len(keys), source)
        if len(keys) * len(records) - sum(map(len, records)) > size_limits.EMPTY_CELLS:
            raise DataError(
                f"{source}: the records share so few keys that their table is past the limit of "
                f"{size_limits.EMPTY_CELLS:,} empty cells. Download one kind of record at a time."
            )
        points = Points(len(keys))
        for record in records:
            points.add_row(map(record.get, keys))
        tables.append(DocumentTable(facts, [text_of(key) or "" for key in keys], points))
    return tables


def _lists(
    value: Any, facts: dict[str, str], depth: int
) -> Iterator[tuple[dict[str, str], list[dict[str, Any]]]]:
    """Each list of timed records within `value`, with the facts of the objects that enclose it."""
    if not depth:
        return
    if isinstance(value, dict):
        own = _facts(value)
        facts = own | {name: fact for name, fact in facts.items() if name not in own}
        for inner in value.values():
            yield from _lists(inner, facts, depth - 1)
    elif isinstance(value, list):
        # GeoJSON keeps each record under "properties".
        records = [inner if isinstance(inner := within(it, "properties"), dict) else it for it in value]
        records = [record for record in records if isinstance(record, dict)]
        if _are_timed(records) and not any(map(_holds_records, records[0].values())):
            yield facts, records
        else:
            for record in records:
                yield from _lists(record, facts, depth - 1)


def _facts(enclosing: dict[str, Any]) -> dict[str, str]:
    """An object's own texts and numbers, and those of the objects in it, such as its "metadata"."""
    objects = [enclosing, *(it for it in enclosing.values() if isinstance(it, dict) and _is_about_all(it))]
    pairs = [pair for one in objects for pair in one.items() if isinstance(pair[1], str)][:_MOST_FACTS]
    return {
        name: fact
        for key, value in reversed(pairs)
        if (name := text_of(key)) and (fact := text_of(value[:200]))
    }


def _is_about_all(inner: dict[str, Any]) -> bool:
    """An object that has a list of its own describes that list, and not the lists beside it."""
    return not any(map(_holds_records, inner.values()))


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and _are_timed([it for it in value[:3] if isinstance(it, dict)])


def _are_timed(records: list[dict[str, Any]]) -> bool:
    flat = [(key, value) for key, value in records[0].items() if _is_flat(value)][:200] if records else []
    is_timed = names_a_date([key for key, _ in flat]) or any(
        describe(key).role == "time" or (isinstance(value, str) and has_date(value[:60]))
        for key, value in flat
    )
    return len(flat) > 1 and is_timed


def _is_flat(value: Any) -> bool:
    return not isinstance(value, dict | list)
