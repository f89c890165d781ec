"""Results as tables for people. The commands print them, and a notebook shows them as HTML."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Share(NamedTuple):
    """A cell that is shown as a percentage, with so many decimal places."""

    fraction: float
    places: int = 2

    def __str__(self) -> str:
        return f"{self.fraction:.{self.places}%}"


class ResultTable(NamedTuple):
    """A table whose floats are amounts in the user's units, and whose None is a missing one.

    Attributes:
        left: the columns that hold words, and so are aligned left.
        above, below: sentences that go with it.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: Sequence[int] = (0,)
    above: Sequence[str] = ()
    below: Sequence[str] = ()


def html_table(caption: str, rows: Iterable[Sequence[object]]) -> str:
    """A table whose rows each start with their heading. Floats get seven digits, and None a dash."""
    lines = (
        f'<tr><th style="text-align: left">{_cell(heading)}</th>'
        + "".join(f"<td>{_cell(cell)}</td>" for cell in cells)
        + "</tr>"
        for heading, *cells in rows
    )
    return f'<table><caption style="text-align: left">{html.escape(caption)}</caption>{"".join(lines)}</table>'


def _cell(value: object) -> str:
    return "–" if value is None else f"{value:,.7g}" if isinstance(value, float) else html.escape(str(value))
