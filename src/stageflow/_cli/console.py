"""Results go to standard output, messages to standard error. Users' text is never read as markup."""

from rich.console import Console


def results() -> Console:
    """The console for results. Away from a terminal, tables are not squeezed to a width."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def messages() -> Console:
    """The console for progress and messages."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(text: str) -> None:
    messages().print(text)


def warn(text: str) -> None:
    messages().print(f"warning: {text}", style="yellow")


def error(text: str) -> None:
    messages().print(f"error: {text}", style="red")
