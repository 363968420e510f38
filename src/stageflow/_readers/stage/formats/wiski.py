"""CSV from WISKI, with a title of `name,value` lines."""

from dataclasses import replace

from stageflow._readers.stage.facts import Facts, Header


def facts(header: Header) -> Facts | None:
    if "stateofvalue" not in header.names and "timeseriesname" not in header.pairs:
        return None
    known = replace(header.facts, format="WISKI CSV", blank="---")
    # WISKI serves the world. Only the Environment Agency's exports are known to be day first and in GMT.
    british = "ngr" in header.pairs or "qualitycodedescription" in header.pairs
    return replace(known, usual_order="dmy", usual_zone="GMT") if british else known
