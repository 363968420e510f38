"""Campbell Scientific's TOA5, whose first line names the logger."""

from stageflow._readers.stage.facts import Facts, Header


def facts(header: Header) -> Facts | None:
    first = next((row for row in header.title if row[0].upper() == "TOA5"), None)
    if first is None:
        return None
    return Facts("Campbell TOA5", station=first[1] if len(first) > 1 else None, missing="-7999")
