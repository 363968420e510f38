"""Results go to standard output, messages to standard error. Users' text is never read as markup."""

import contextlib
import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from itertools import zip_longest
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_MOST_WRAPPED_ROWS = 50
PAGE_WIDTH = 80
_WIDEST_TEXT = 20  # characters, beyond which a cell of text takes another line on a page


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
    _print_cells([[[" ".join(cell.split())] for cell in row] for row in (headings, *rows)], text_columns)


def print_paragraph(text: str) -> None:
    print("\n".join(_wrapped(text, PAGE_WIDTH)))


def print_table_on_page(headings: list[str], rows: list[list[str]], text_columns: int) -> None:
    """Within `PAGE_WIDTH`. Headings and text take more lines, and a number is never broken.

    Columns of numbers that still do not fit follow in a second table, which repeats the columns of text.
    """
    columns = []
    for number, (heading, *cells) in enumerate(zip(headings, *rows, strict=True)):
        lines = [_wrapped(cell, _WIDEST_TEXT) if number < text_columns else [cell] for cell in cells]
        longest_word = max(map(len, heading.split()))
        columns.append([_wrapped(heading, max(_width(lines), longest_word)), *lines])
    text = columns[:text_columns]
    parts = [list(text)]
    for column in columns[text_columns:]:
        if (
            len(parts[-1]) > text_columns
            and sum(_width(one) + 2 for one in (*parts[-1], column)) - 2 > PAGE_WIDTH
        ):
            parts.append(list(text))
        parts[-1].append(column)
    for part in parts:
        _print_cells([list(row) for row in zip(*part, strict=True)], text_columns)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


def _width(cells: Iterable[list[str]]) -> int:
    from rich.cells import cell_len

    return max((cell_len(line) for cell in cells for line in cell), default=0)


def _print_cells(rows: list[list[list[str]]], text_columns: int) -> None:
    """Each cell is a list of lines, and the first row has the headings."""
    from rich.cells import cell_len

    widths = [_width(column) for column in zip(*rows, strict=True)]

    def padded(number: int, cell: str) -> str:
        room = " " * (widths[number] - cell_len(cell))
        return cell + room if number < text_columns else room + cell

    def lines(row: list[list[str]]) -> list[str]:
        across = zip_longest(*row, fillvalue="")
        return ["  ".join(padded(*one) for one in enumerate(line)).rstrip() for line in across]

    top = reversed(lines([cell[::-1] for cell in rows[0]]))  # so that each heading ends on the rule
    rule = ("-" if results().options.ascii_only else "─") * (sum(widths) + 2 * len(widths) - 2)
    print("\n".join(["", *top, rule, *(line for row in rows[1:] for line in lines(row)), ""]))
