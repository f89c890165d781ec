"""What the commands print. Text from users' files stays text in all of it."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mtsmto_benchmark.formats import printable


def say(text: str = "") -> None:
    print(printable(text))


def note(text: str) -> None:
    """Progress, warnings and errors go to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def terminal_width() -> int:
    """In a pipe or a file, nothing needs to wrap."""
    return Console().width if sys.stdout.isatty() else 400


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,), widths: Sequence[int] = ()
) -> None:
    """Columns are aligned right, except those in `left`. With `widths`, a longer heading wraps."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(
            Text(printable(heading)),
            justify="left" if column in left else "right",
            overflow="fold",
            max_width=widths[column] if widths else None,
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=terminal_width())
    with console.capture() as capture:
        console.print(table)
    print("", *(line.rstrip() for line in capture.get().splitlines()), sep="\n")
