"""Which of a log's first rows holds the headings. They may be in any language, so they are known by lacking numbers."""

import itertools
import re
import statistics
import unicodedata
from collections.abc import Iterator
from typing import TypeAlias

from mtsmto_baselines.logs.reading.spellings import kind_of
from mtsmto_env.files.spreadsheet import TITLE_ROWS, Block, is_comment, trim

Rows: TypeAlias = list[list[str]]

_TOP_ROWS, _TOP_BLOCKS, _TOP_COLUMNS, _TOP_CHARACTERS = 2000, 200, 2**14, 300
_FIGURES = re.compile(r"\W*\d+\W.*\d\d\W\d\d.*|\d{1,3}([ ,.']\d{3})+([.,]\d+)?")  # a time in any spelling, or 1 234,5


def tidy(cell: str) -> str:
    """Without spaces, wide figures, or the apostrophe or formula by which a spreadsheet is told that a cell is text."""
    cell = trim(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip("' \0")
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell


def top_rows(blocks: Iterator[Block]) -> Rows:
    rows = (row for block in itertools.islice(blocks, _TOP_BLOCKS) for row in block.rows)
    return [[tidy(cell[:_TOP_CHARACTERS]) for cell in row[:_TOP_COLUMNS]] for row in itertools.islice(rows, _TOP_ROWS)]


def is_remark(row: list[str]) -> bool:
    """Whether it is a comment, as in an instance file, and no order such as #1001 or spreadsheet's #N/A."""
    if not (row and row[0].startswith("#")) or (re.fullmatch(r"#\S+", row[0]) and any(row[1:])):
        return False
    return not is_record(row[1:]) if is_comment(row) else row[0].startswith("# ") and not is_record(row)


def find_headings(rows: Rows, in_first_row: bool = False) -> tuple[int, list[str]]:
    """The number of rows above the data, and a distinct heading for each column."""
    start = 1 if in_first_row else _first_record(rows)
    written = rows[start - 1] if start else [""] * _usual([len(row) for row in rows if any(row)])
    first = next(filter(any, rows[start:]), [])
    timed = [bool(re.search("time|date|created|placed", heading, re.IGNORECASE)) for heading in written]
    if any(timed) and [kind_of([cell]) in ("moment", "date", "clock") for cell in first] == [False, *timed]:
        written = ["", *written]  # R writes no heading over its numbers of rows
    headings: dict[str, None] = {}
    for number, heading in enumerate(written, start=1):
        headings[f"{heading} {number}" if heading in headings else heading or f"column {number}"] = None
    return start, list(headings)


def count_records(rows: Rows) -> int:
    return sum(map(is_record, rows[: 2 * TITLE_ROWS]))


def count_columns(rows: Rows) -> tuple[int, int]:
    """Those that the headings and the usual row both fill, and those that they both have."""
    start = _first_record(rows)
    body = [row for row in rows[start:] if not is_remark(row)]
    filled, width = (
        min(_usual(list(map(size, part))) for part in (body, rows[start - 1 : start] or body))
        for size in (_filled, len)
    )
    return filled, width


def _first_record(rows: Rows) -> int:
    """The row after the headings, which are the fullest row of words above records; 0 if the table has none."""
    plain = (number for number, row in enumerate(rows) if any(row) and not is_remark(row))
    numbers = list(itertools.islice(plain, 2 * TITLE_ROWS))
    are_records = [is_record(rows[number]) for number in numbers]
    ranks = [
        (_filled(rows[number]), any(are_records[place + 1 : place + 2]), -number)
        for place, number in enumerate(numbers[:TITLE_ROWS])
        if not are_records[place] and (not any(are_records) or any(are_records[place + 1 : place + 9]))
    ]
    filled, _, negated = max(ranks, default=(0, False, 1))
    if 2 * filled >= _usual([_filled(rows[number]) for number in itertools.compress(numbers, are_records)]) and ranks:
        return 1 - negated
    # NumPy and others write the headings as a comment.
    above = rows[numbers[0] - 1] if numbers and numbers[0] else []
    return numbers[0] if any(above) and len(above) == len(rows[numbers[0]]) else 0


def is_record(row: list[str]) -> bool:
    """Whether it has a number or a time. Exports number some of their headings, but few."""
    kinds = [kind_of([cell]) for cell in row]
    values = sum(kind != "other" or bool(_FIGURES.fullmatch(cell)) for kind, cell in zip(kinds, row, strict=True))
    return 10 * values >= len(row) > 0 or "moment" in kinds or "cut" in kinds


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _usual(sizes: list[int]) -> int:
    return int(statistics.median(sizes or [0]))
