"""How results look in a notebook."""

import html
from collections.abc import Iterable, Sequence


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
