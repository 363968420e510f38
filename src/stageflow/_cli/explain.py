import json
from typing import TYPE_CHECKING, Annotated

import typer

from stageflow._cli import console
from stageflow._cli.options import AsJson, AtTime, OneStation, RegisterFile

if TYPE_CHECKING:
    from stageflow._series.explanation import Explanation


def explain(
    stations: RegisterFile,
    station: OneStation,
    stage: Annotated[float, typer.Option(metavar="X", help="The gauge's reading, in the station's units.")],
    tailwater: Annotated[
        float | None, typer.Option(metavar="X", help="The tailwater gauge's reading.")
    ] = None,
    crest_tapping: Annotated[
        float | None, typer.Option(metavar="X", help="The crest tapping's reading.")
    ] = None,
    time: AtTime = None,
    monte_carlo: Annotated[
        bool, typer.Option("--monte-carlo", help="Also simulate the uncertainty.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="The simulation's seed.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Show how one reading becomes a discharge, with its uncertainty budget."""
    from stageflow._api.explain import explain as work_through

    result = work_through(
        stations,
        station,
        stage,
        tailwater=tailwater,
        crest_tapping=crest_tapping,
        time=time,
        monte_carlo=monte_carlo,
        seed=seed,
    )
    if as_json:
        console.print_json(result.to_dict())
        return
    _show_reading(result)
    if result.budget:
        _show_budget(result)
    _show_result(result)


def _figure(value: float | None, unit: str = "", digits: int = 6) -> str:
    return "none" if value is None else f"{value:.{digits}g} {unit}".rstrip()


def _show_reading(result: "Explanation") -> None:
    settings = dict(result.control or {"method": "none"})
    if len(settings.get("points", ())) > 12:
        settings["points"] = f"{len(settings['points'])} points"
    settings.pop("uncertainty", None)  # the budget shows it
    method = settings.pop("method")
    shown = json.loads(json.dumps(settings), parse_float=lambda text: float(f"{float(text):.10g}"))
    print(f"Station      {result.station}, at {result.time}")
    print(f"Control      {', '.join([method, *(f'{key} = {value}' for key, value in shown.items())])}")
    if edit := result.edit:
        dates = "".join(f" {key} {edit[key]}" for key in ("from", "until") if key in edit)
        print(
            f"Edit         {edit['action']}{dates}, by {edit.get('by', 'someone unnamed')}: {edit['reason']}"
        )
    print(f"Reading      {_figure(result.reading, 'm')}")
    rows = [
        [
            step.name,
            _figure(step.value, step.unit),
            step.formula,
            step.clause + f" ({step.status})" * (step.status != "printed"),
        ]
        for step in result.steps
    ]
    if rows:
        console.print_table(["Step", "Value", "How", "Source"], rows)


def _show_budget(result: "Explanation") -> None:
    rows = [
        [
            source.name,
            source.evaluation,
            _figure(source.uncertainty, source.unit, 3),
            "" if source.relative is None else _figure(source.relative, "%", 3),
            _figure(source.sensitivity, "%/m" if source.relative is None and source.unit == "m" else "", 4),
            _figure(source.contribution, "%", 3),
            f"{'systematic' if source.systematic else 'random'}; {source.comment}",
        ]
        for source in result.budget
    ]
    combined = _figure(result.uncertainty and result.uncertainty / 2, "%", 3)
    rows.append(["combined, k = 1", "", "", "", "", combined, result.combination or ""])
    console.print_table(["Source", "Type", "u", "u*", "Sensitivity", "u*(Q)", "Comment"], rows)


def _show_result(result: "Explanation") -> None:
    print(f"Regime       {result.regime}")
    by_run = result.edit and result.edit["action"] != "exclude"
    print(f"Discharge    {'estimated by run' if by_run else _figure(result.discharge, 'm3/s')}")
    if result.discharge and result.uncertainty:
        half = result.discharge * result.uncertainty / 100
        interval = f"{max(result.discharge - half, 0.0):.5g} to {result.discharge + half:.5g} m3/s"
        print(f"Uncertainty  {result.uncertainty:.2f} % at 95 % (k = 2): {interval}")
    else:
        print(f"Uncertainty  {'that of the estimate' if by_run else 'none'}")
    if drawn := result.monte_carlo:
        unsolved = f"; {drawn.unsolved:,} had no solution and are left out" if drawn.unsolved else ""
        interval = f"{drawn.low:.5g} to {drawn.high:.5g} m3/s"
        print(f"Monte Carlo  {drawn.uncertainty:.2f} % at 95 %: {interval} ({drawn.draws:,} draws{unsolved})")
    print(f"Flags        {' | '.join(result.flags) or 'none'}")
    lists = {
        "Limit broken": result.limits_broken,
        "Unconfirmed": result.unconfirmed,
        "Warning": result.warnings,
        "Note": result.notes,
    }
    for label, lines in lists.items():
        for line in lines:
            print(f"{label:<13}{line}")
