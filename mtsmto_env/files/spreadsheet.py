"""CSV as spreadsheets write it, in any country."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 50


class Sheet(NamedTuple):
    delimiter: str
    heading_row: int
    headings: list[str]
    rows: list[tuple[int, list[str]]]  # each with its number in the file

    @property
    def split_hint(self) -> str:
        return " (a decimal comma needs quotes, or semicolons between the cells)" if self.delimiter == "," else ""


def read(text: str, is_heading: Callable[[str], bool]) -> Sheet:
    """Find the delimiter and the headings, which may stand below a title. Empty rows and # comments are skipped."""
    candidates = [
        (sum(map(is_heading, cells)), -number, delimiter)
        for delimiter in _DELIMITERS
        for number, cells in _rows("\n".join(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]), delimiter, strict=False)
    ]
    matches, negated_row, delimiter = max(candidates, default=(0, 0, ""))
    if matches < 2:
        raise ValueError(
            "found no row of headings, such as name,order_revenue,sale_revenue,… with a row for each instance"
        )
    (heading_row, headings), *rows = (row for row in _rows(text, delimiter, strict=True) if row[0] >= -negated_row)
    sheet = Sheet(delimiter, heading_row, headings, [row for row in rows if row[1] != headings])
    # A spreadsheet gives all rows the same length. A longer one may have had a cell split, which shifts its values.
    for number, cells in sheet.rows:
        if len(cells) > len(headings):
            raise ValueError(f"row {number} has {len(cells)} cells for {len(headings)} headings{sheet.split_hint}")
    return sheet


def _rows(text: str, delimiter: str, strict: bool) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for number, cells in enumerate(reader, start=1):
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if any(cells) and not (cells[0].startswith("#") and sum(map(bool, cells)) < 4):
                rows.append((number, cells))
    except csv.Error as error:
        if strict:
            raise ValueError(f"row {reader.line_num}: {error}") from None
    return rows


class NumberParser:
    """Reads the numbers of one sheet. A cell such as 1,234 is read as the sheet's other cells show, or not at all."""

    def __init__(self, sheet: Sheet, columns: Iterable[int]) -> None:
        wanted = set(columns)
        cells = (cell for _, row in sheet.rows for column, cell in enumerate(row) if column in wanted)
        readings = (_readings(cell) for cell in cells)
        # The decimal marks that some cell proves to be in use.
        self._marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
        if not self._marks and sheet.delimiter == ",":
            self._marks = {"."}

    def number(self, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            raise ValueError(f"must be a number; got {cell!r}")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        meanings = " or ".join(f"{value:g}" for value in sorted(readings.values()))
        raise ValueError(f"{cell!r} may mean {meanings}: leave out the thousands mark, or add a decimal place")

    def numbers(self, cell: str) -> list[float]:
        """A list in one cell, with spaces or semicolons between the numbers, or commas beside decimal points."""
        entries = re.split(r",?\s+|\s*[;|]\s*", cell.strip("()[] "))
        if len(entries) == 1 and "," in entries[0] and self._marks == {"."}:
            if "." in _readings(entries[0]):
                raise ValueError(f"{cell!r} may be one number or several: put spaces between the numbers")
            entries = entries[0].split(",")
        return [self.number(entry) for entry in entries if entry]


def _readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark that it could have been written with."""
    if any(unicodedata.category(character) == "No" or character == "¢" for character in cell):
        return {}  # 10³, ½ and 50¢ would come out as other numbers
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u2019", "'").lstrip("'")
    text = "".join(character for character in text if unicodedata.category(character) != "Sc").strip()
    readings = {}
    for mark, other in (".,", ",."):
        grouped = re.fullmatch(rf"([+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)([{mark}]\d*)?", text)
        plain = re.sub(r"[.,' ]", "", grouped[1]) + (grouped[2] or "") if grouped else text
        if other not in plain and PLAIN_NUMBER.fullmatch(plain.replace(mark, ".")):
            readings[mark] = float(plain.replace(mark, "."))
    return readings
