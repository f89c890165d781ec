"""Tables as spreadsheets write them, in any country. Instance files and logs are both split into rows here."""

import collections
import csv
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

from mtsmto_env.checks import PLAIN_NUMBER

Row: TypeAlias = tuple[int, list[str]]  # its number in the file, and its cells

TITLE_ROWS = 50  # the most that may stand above the headings
_DELIMITERS = "\t;,|"
_BLOCK_CHARACTERS = 2**16
_ROW_LINES = 1000  # the most that quotes may join into one row
_LONGEST_NUMBER = 100
_DASHES = ("-", "–", "—")


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is in no doubt and tells nothing."""


class Block(NamedTuple):
    """Consecutive rows of a table, the empty ones too."""

    rows: list[list[str]]
    lines: int  # of the file; more than the rows where a cell in quotes holds line breaks


class Sheet(NamedTuple):
    delimiter: str  # empty in a workbook
    heading_row: int
    headings: list[str]
    rows: list[Row]

    @property
    def split_hint(self) -> str:
        return split_hint(self.delimiter)


def split_hint(delimiter: str) -> str:
    """What to add to a message about a row with too many cells."""
    return " (a decimal comma needs quotes, or semicolons between the cells)" if delimiter == "," else ""


def trim(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b\x1a")


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and sum(map(bool, cells)) < 4


def best_delimiter(text: str, score: Callable[[list[list[str]]], Any]) -> str:
    """The delimiter that splits the top of a text into the rows with the highest score."""

    def top(delimiter: str) -> list[list[str]]:
        rows = (row for _, row in text_rows(text, delimiter) if any(row))
        return list(itertools.islice(rows, 4 * TITLE_ROWS))

    return max(_DELIMITERS, key=lambda delimiter: score(top(delimiter)))


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Every row of a text, with trimmed cells."""
    rows = (row for block in split_blocks(io.StringIO(text), delimiter) for row in block.rows)
    return ((number, list(map(trim, row))) for number, row in enumerate(rows, start=1))


def split_blocks(stream: IO[str], delimiter: str) -> Iterator[Block]:
    """Split CSV into rows, a bounded amount at a time. Each line of the stream is counted in one block.

    A cell in quotes may hold line breaks. A stray quote, or one that a backslash escapes, swallows no other row.
    """
    width = 0  # the usual number of cells
    # Line by line, a gzipped stream is much slower.
    while lines := io.StringIO(stream.read(_BLOCK_CHARACTERS) + stream.readline()).readlines():
        rows = _csv_rows(lines, delimiter)
        if not width:
            sizes = collections.Counter(map(len, filter(None, rows or [line.split(delimiter) for line in lines])))
            width = max(sizes, key=sizes.__getitem__, default=0)
        ends_in_quotes = bool(rows and rows[-1]) and rows[-1][-1].endswith("\n")
        if len(rows) != len(lines) or ends_in_quotes:
            rows = list(_rows_across_lines(lines, stream, delimiter, width))
        elif set(map(len, rows)) != {width}:
            rows = [
                row if len(row) == width or '"' not in line else _split_line(line, delimiter, width)
                for row, line in zip(rows, lines, strict=True)
            ]
        yield Block(rows, len(lines))


def _csv_rows(lines: Iterable[str], delimiter: str, limit: int | None = None, **dialect: Any) -> list[list[str]]:
    """No rows, if the lines break the dialect's rules or hold a cell that is too long for `csv`."""
    try:
        return list(itertools.islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, **dialect), limit))
    except csv.Error:
        return []


def _rows_across_lines(lines: list[str], stream: IO[str], delimiter: str, width: int) -> Iterator[list[str]]:
    """The rows that begin in `lines`. The lines that the last one takes from the stream are appended to that list."""
    start = end = 0

    def following() -> Iterator[str]:
        nonlocal end
        while end < start + _ROW_LINES and (end < len(lines) or (line := stream.readline())):
            if end == len(lines):
                lines.append(line)
            end += 1
            yield lines[end - 1]

    while start < len(lines):
        end = start
        rows = _csv_rows(following(), delimiter, limit=1)
        if not rows or (len(rows[0]) != width if end == start + 1 else _holds_rows(lines[start:end], delimiter, width)):
            rows, end = [_split_line(lines[start], delimiter, width)], start + 1
        yield rows[0]
        start = end


def _split_line(line: str, delimiter: str, width: int) -> list[str]:
    """One line by itself. If its quotes break the rules of CSV, it is read so that it has `width` cells."""
    line = line.rstrip("\n")
    if rows := _csv_rows([line], delimiter, strict=True):
        return rows[0]
    readings = [
        *_csv_rows([line], delimiter, strict=True, escapechar="\\"),
        *_csv_rows([line], delimiter),
        [cell.strip(' "') for cell in line.split(delimiter)],
    ]
    return next((cells for cells in readings if len(cells) == width), readings[0])


def _holds_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether lines that a quote joins are rows of their own: a later one has its figures where the first has."""

    def figures(line: str) -> tuple[int, set[tuple[int, str]]]:
        cells = _split_line(line, delimiter, width)
        patterns = (re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell)) for cell in cells)  # 1-Mar-24 is 0-a-0
        return len(cells), set(enumerate(patterns))

    def weight(cells: set[tuple[int, str]]) -> int:
        return sum(pattern.count("0") for _, pattern in cells)

    size, first = figures(lines[0])
    return any(
        size == other_size and 2 * weight(first & other) >= weight(first) > 0
        for other_size, other in map(figures, lines[1:])
    )


def from_text(text: str, is_heading: Callable[[str], bool], limit: int) -> Sheet | None:
    """Like `from_rows`, with the delimiter that gives the most headings."""
    delimiter = best_delimiter(text, lambda rows: _best_row(enumerate(rows), is_heading)[0])
    return from_rows(text_rows(text, delimiter), is_heading, limit, delimiter)


def from_rows(rows: Iterable[Row], is_heading: Callable[[str], bool], limit: int, delimiter: str = "") -> Sheet | None:
    """The headings, which may stand below a title, and up to `limit` rows; None if there are no headings.

    Empty rows and # comments are skipped.
    """
    filled = (row for row in rows if any(row[1]) and not is_comment(row[1]))
    top = list(itertools.islice(filled, TITLE_ROWS))
    matches, negated_row = _best_row(top, is_heading)
    if matches < 2:
        return None
    below = (row for row in itertools.chain(top, filled) if row[0] >= -negated_row)
    heading_row, headings = next(below)
    body = list(itertools.islice((row for row in below if row[1] != headings), limit + 1))
    if len(body) > limit:
        raise ValueError(f"a file must hold 1 to {limit:,} instances; found more")
    sheet = Sheet(delimiter, heading_row, headings, body)
    # A spreadsheet gives all rows the same length. A longer one may have had a cell split, which shifts its values.
    for number, cells in sheet.rows:
        if delimiter and len(cells) > len(headings):
            raise ValueError(f"row {number} has {len(cells)} cells for {len(headings)} headings{sheet.split_hint}")
    return sheet


def _best_row(rows: Iterable[Row], is_heading: Callable[[str], bool]) -> tuple[int, int]:
    """The most headings that a row has, and the negated number of the first such row."""
    return max(((sum(map(is_heading, filter(None, cells))), -number) for number, cells in rows), default=(0, 0))


class NumberParser:
    """Reads the numbers of one sheet. A cell such as 1,234 is read as the sheet's other cells show, or not at all."""

    def __init__(self, sheet: Sheet, columns: Iterable[int]) -> None:
        wanted = set(columns)
        cells = (cell for _, row in sheet.rows for column, cell in enumerate(row) if column in wanted)
        readings = (_readings(cell) for cell in cells if not isinstance(cell, StoredNumber))
        # The decimal marks that some cell proves to be in use.
        self._marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
        if not self._marks and sheet.delimiter == ",":
            self._marks = {"."}

    def number(self, cell: str) -> float:
        if isinstance(cell, StoredNumber):
            return float(cell)
        readings = _readings(cell)
        if not readings:
            hint = ": write 0, or leave the cell empty for the default" if cell in _DASHES else ""
            raise ValueError(f"must be a number; got {cell!r:.80}{hint}")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        meanings = " or ".join(f"{value:g}" for value in sorted(readings.values()))
        raise ValueError(f"{cell!r} may mean {meanings}: leave out the thousands mark, or add a decimal place")

    def numbers(self, cell: str) -> list[float]:
        """A list in one cell, with spaces or semicolons between the numbers, or commas beside decimal points."""
        if isinstance(cell, StoredNumber):
            return [float(cell)]
        entries = re.split(r",?\s+|\s*[;|]\s*", cell.strip("()[] ").removesuffix(","))
        if len(entries) == 1 and "," in entries[0] and self._marks == {"."}:
            if "." in _readings(entries[0]):
                raise ValueError(f"{cell!r} may be one number or several: put spaces between the numbers")
            entries = entries[0].split(",")
        return [self.number(entry) for entry in entries if entry]


@functools.lru_cache(maxsize=4096)
def _readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark that it could have been written with."""
    if len(cell) > _LONGEST_NUMBER:
        return {}
    if PLAIN_NUMBER.fullmatch(cell) and cell[-4:-3] != ".":  # most cells, and the rest is slow
        return dict.fromkeys("." if "." in cell else ".,", float(cell))
    if any(unicodedata.category(character) == "No" or character == "¢" for character in cell):
        return {}  # 10³, ½ and 50¢ would come out as other numbers
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u2019", "'").lstrip("'")
    priced, text = text, "".join(character for character in text if unicodedata.category(character) != "Sc")
    if text != priced and text.strip() in _DASHES:  # zero in the accounting format
        return dict.fromkeys(".,", 0.0)
    text = re.sub(r"(?<=\d[.,])[-–]{1,2}$", "0", text.strip())  # 50,- is a price without cents
    readings = {}
    for mark, other in (".,", ",."):
        grouped = re.fullmatch(rf"([+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)([{mark}]\d*)?", text)
        plain = re.sub(r"[.,' ]", "", grouped[1]) + (grouped[2] or "") if grouped else text
        if other not in plain and PLAIN_NUMBER.fullmatch(plain.replace(mark, ".")):
            readings[mark] = float(plain.replace(mark, "."))
    return readings
