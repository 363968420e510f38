"""CSV from the Environment Agency's Hydrology and flood-monitoring services."""

import re
from dataclasses import replace

from stageflow._readers.stage.facts import Facts, Header


def facts(header: Header) -> Facts | None:
    if not {"measure", "datetime", "value"} <= set(header.names):
        return None
    return replace(
        header.facts, format="Environment Agency CSV", zone="+00:00", zone_from="format", series=_measure
    )


def _measure(address: str) -> tuple[str | None, str]:
    """The station and the meaning in an address such as `.../<uuid>_F1204-level-i-900-m-qualified`."""
    name = address.rpartition("/")[2]
    parts = re.fullmatch(r"(?i)(?:[0-9a-f-]{36}_)?(.+?)-(level|flow|rainfall|gw|temp\w*)-(.*)", name)
    return (parts[1], f"{parts[2]} {parts[3]}".replace("-", " ")) if parts else (None, name)
