from typing import Annotated

import typer

from stageflow._cli.console import print_json


def provenance(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A Parquet file of the results.")],
) -> None:
    """Print the inputs, controls, version and run that made a result file, as JSON."""
    from stageflow._api.provenance import provenance as describe

    print_json(describe(file))
