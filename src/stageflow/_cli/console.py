"""Results go to standard output, messages to standard error. Users' text is never read as markup."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_MOST_WRAPPED_ROWS = 50


def results() -> "Console":
    """The console for results. Away from a terminal, tables are not squeezed to a width."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def messages() -> "Console":
    """The console for progress and messages."""
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(text: str) -> None:
    messages().print(text)


def warn(text: str) -> None:
    messages().print(f"warning: {text}", style="yellow")


def error(text: str) -> None:
    messages().print(f"error: {text}", style="red")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None] | None]:
    """On a terminal, a function of the work done and the work in all that draws a bar."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = (title, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=messages(), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(headings: list[str], rows: list[list[str]], *, text_columns: int | None = None) -> None:
    """Columns after the first `text_columns` hold numbers, and are aligned to the right."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Column, Table

    numbers = len(headings) if text_columns is None else text_columns
    if len(rows) > _MOST_WRAPPED_ROWS:
        _print_long_table(headings, rows, numbers)
        return
    cells = zip(headings, *rows, strict=True)
    words = [max((cell_len(word) for cell in column for word in cell.split()), default=0) for column in cells]
    columns = [
        Column(name, justify="left" if n < numbers else "right", min_width=words[n])
        for n, name in enumerate(headings)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*row)
    console = results()
    console.width = max(console.width, sum(words) + 2 * len(words) - 2)  # rather too wide than a split word
    with console.capture() as captured:
        console.print(table, crop=False)
    print("\n".join(line.rstrip() for line in ["", *captured.get().splitlines(), ""]))


def _print_long_table(headings: list[str], rows: list[list[str]], text_columns: int) -> None:
    """With one line to a row, however wide. Rich takes seconds to wrap the rows of a large network."""
    from rich.cells import cell_len

    lines = [[" ".join(cell.split()) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(number: int, cell: str) -> str:
        room = " " * (widths[number] - cell_len(cell))
        return cell + room if number < text_columns else room + cell

    top, *body = ("  ".join(padded(*one) for one in enumerate(line)).rstrip() for line in lines)
    rule = ("-" if results().options.ascii_only else "─") * (sum(widths) + 2 * len(widths) - 2)
    print("\n".join(["", top, rule, *body, ""]))
