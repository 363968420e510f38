"""The chart of reprocessing speed in the manual."""

from pathlib import Path

from matplotlib.figure import Figure

_COLOURS = ("#0072B2", "#E69F00", "#999999")


def draw(speeds: dict[str, dict[str, float]], path: Path) -> None:
    """`speeds` are millions of records a second, by archive and then by program."""
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    for number, (program, colour) in enumerate(zip(next(iter(speeds.values())), _COLOURS, strict=True)):
        places = [row + 0.27 * (number - 1) for row in range(len(speeds))]
        bars = axes.barh(places, [row[program] for row in speeds.values()], 0.25, color=colour, label=program)
        axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=9)
    axes.set_yticks(range(len(speeds)), [name.replace(", ", ",\n") for name in speeds])
    axes.invert_yaxis()
    axes.set_xlabel("Million records a second, start-up included")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
