"""What the Matplotlib figures share: their colours, and saving one."""

from pathlib import Path

from matplotlib.figure import Figure

from stageflow._errors import ConfigError

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
BLUE, AMBER, RED, GREY = "#1f6fa8", "#e0a030", "#c0392b", "#666666"


def save(figure: Figure, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except OSError as problem:
        reason = problem.strerror or problem
        raise ConfigError(f"{path}: cannot write this file ({reason}). Choose another place.") from None
