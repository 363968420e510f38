"""The Water Survey of Canada's CSV, with headings in two languages and parameters by number."""

from dataclasses import replace

from stageflow._readers.stage.facts import Facts, Header

_PARAMETERS = {"46": "Water level (m)", "3": "Water level (m)", "47": "Discharge", "6": "Discharge"}


def facts(header: Header) -> Facts | None:
    names = header.names
    if "id" not in names or not any("niveaudeau" in name or name == "valuevaleur" for name in names):
        return None
    return replace(
        header.facts,
        format="Water Survey of Canada CSV",
        meanings={names.index("id"): "station"},
        series=lambda code: (None, _PARAMETERS.get(code.removesuffix(".0"), code)),
    )
