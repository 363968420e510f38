"""The options that say how to read a stage file, shared by `flow` and `ingest`."""

from typing import Annotated, Any

import typer


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Where the file does not say")


Timezone = Annotated[
    str | None, _option("--timezone", "ZONE", "A name such as Europe/London, or an offset such as +00:00.")
]
Units = Annotated[str | None, _option("--units", "m|cm|mm|ft|in", "The unit of the levels.")]
DateOrder = Annotated[
    str | None, _option("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/03.")
]
Decimal = Annotated[
    str | None, _option("--decimal", "point|comma", "The decimal mark in a level such as 1,234.")
]
TimeColumn = Annotated[str | None, _option("--time-column", "NAME", "The heading of the times.")]
StageColumn = Annotated[str | None, _option("--stage-column", "NAME", "The heading of the stage.")]
TailwaterColumn = Annotated[
    str | None, _option("--tailwater-column", "NAME", "The heading of the tailwater.")
]
CrestTappingColumn = Annotated[
    str | None, _option("--crest-tapping-column", "NAME", "The heading of the crest tapping's level.")
]
Missing = Annotated[
    list[str] | None,
    _option("--missing", "VALUE", "A number or word that means no reading. May be repeated."),
]


def given(context: typer.Context) -> dict[str, Any]:
    """The reading options among a command's parameters."""
    from stageflow._register.reading import Reading

    return {name: context.params[name] for name in Reading.model_fields}
