"""CSV from HOBO loggers, with rows of events among the readings."""

from stageflow._readers.stage.facts import Facts, Header


def facts(header: Header) -> Facts | None:
    if "plottitle" not in header.pairs and not any("lgrsn" in name for name in header.names):
        return None
    return Facts("HOBO CSV", station=header.pairs.get("plottitle"), unbroken=True, sparse=True)
