"""Sheets as spreadsheets write them, in any country."""

import csv
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from mtsmto_env.checks import PLAIN_NUMBER

Row: TypeAlias = tuple[int, list[str]]  # its number in the file, and its cells

TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_LONGEST_NUMBER = 100
_DASHES = ("-", "–", "—")


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is in no doubt and tells nothing."""


class Sheet(NamedTuple):
    delimiter: str  # empty in a workbook
    heading_row: int
    headings: list[str]
    rows: list[Row]

    @property
    def split_hint(self) -> str:
        return " (a decimal comma needs quotes, or semicolons between the cells)" if self.delimiter == "," else ""


def from_text(text: str, is_heading: Callable[[str], bool], limit: int) -> Sheet | None:
    """Like `from_rows`, with the delimiter that gives the most headings."""
    top = "\n".join(text.split("\n", TITLE_ROWS)[:TITLE_ROWS])
    delimiter = max(_DELIMITERS, key=lambda mark: _best_row(_rows(top, mark, strict=False), is_heading))
    if _best_row(_rows(top, delimiter, strict=False), is_heading)[0] < 2:
        return None
    return from_rows(_rows(text, delimiter, strict=True), is_heading, limit, delimiter)


def from_rows(rows: Iterable[Row], is_heading: Callable[[str], bool], limit: int, delimiter: str = "") -> Sheet | None:
    """The headings, which may stand below a title, and up to `limit` rows; None if there are no headings.

    Empty rows and # comments are skipped.
    """
    filled = (row for row in rows if any(row[1]) and not (row[1][0].startswith("#") and sum(map(bool, row[1])) < 4))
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


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, start=1):
            if any(cells):
                yield number, [cell.strip().strip("\ufeff\u200b") for cell in cells]
    except csv.Error as error:
        if strict:
            raise ValueError(f"row {reader.line_num}: {error}") from None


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
