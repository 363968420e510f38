from pathlib import Path
from typing import Annotated

import typer

from harness.synthetic.catchment import write_samples
from harness.synthetic.network import write_network

app = typer.Typer(add_completion=False, no_args_is_help=True)


@app.command()
def samples(folder: Annotated[Path, typer.Argument()] = Path("data-samples")) -> None:
    """Write the demo's synthetic records again."""
    write_samples(folder)


@app.command()
def network(
    folder: Path,
    stations: int = 10,
    years: int = 30,
    yearly_files: bool = False,
    mixed: bool = False,
    seed: int = 0,
) -> None:
    """Write a synthetic archive of 15-minute stage, with its register and pipeline."""
    print(write_network(folder, stations, years, "year" if yearly_files else "station", mixed, seed))


app()
