"""Excel workbooks, of instances and of logs. openpyxl is imported only when one is read."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mtsmto_env import checks
from mtsmto_env.files.spreadsheet import Row, StoredNumber

MAX_UNPACKED_BYTES = 20_000_000  # 10,000 instances take about 7 MB

_MAX_ROWS = 2**20  # of a sheet, as in Excel
# openpyxl holds in memory a whole row, and the texts and styles that the sheets share.
_MAX_ROW_BYTES, _MAX_SHARED_BYTES = 2**22, 250_000_000
_UNCALCULATED = "a formula that no spreadsheet has calculated"


class Workbook:
    """The sheets of an open workbook, with the cells as a CSV would have them.

    Attributes:
        titles: those of the visible sheets.
        epoch: the day from which it counts dates. That is in 1904 for a workbook from an old Mac.
    """

    def __init__(self, values: Any, formulas: Any) -> None:
        self._values, self._formulas = values, formulas
        self.titles: list[str] = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        self.epoch: datetime.datetime = values.epoch

    def rows(self, title: str) -> Iterator[list[str]]:
        """Every row of a sheet, visible or not, the empty rows too."""
        if title not in (titles := [sheet.title for sheet in self._values.worksheets]):
            raise checks.unknown("sheet", title, titles)
        if self._formulas is None:
            return (list(map(_text, values)) for values in _rows(self._values[title], values_only=True))
        pairs = zip(_rows(self._values[title]), _rows(self._formulas[title]), strict=True)
        return (list(map(_checked_text, cells, written)) for cells, written in pairs)


@contextlib.contextmanager
def open_workbook(stream: IO[bytes], max_bytes: int, *, check_formulas: bool = False) -> Iterator[Workbook]:
    """Open a workbook that unpacks to at most `max_bytes`.

    With `check_formulas`, which takes twice the time, a formula that was never calculated is no empty cell.
    """
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we do not read
        with _damage_named():
            excess = _excess(zipfile.ZipFile(stream), max_bytes)
        if excess:
            raise ValueError(f"{excess}: save less of it, or save it as CSV")
        with _damage_named():
            values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(stream, read_only=True) if check_formulas else None
        yield Workbook(values, formulas)


def text_rows(file: Path, limit: int) -> Iterator[tuple[str, list[Row]]]:
    """The title and the first `limit` filled rows of each visible sheet of an instance file."""
    with file.open("rb") as stream, open_workbook(stream, MAX_UNPACKED_BYTES, check_formulas=True) as book:
        for title in book.titles:
            filled = (row for row in enumerate(book.rows(title), start=1) if any(row[1]))
            yield title, list(itertools.islice(filled, limit))


def _excess(archive: zipfile.ZipFile, max_bytes: int) -> str | None:
    """The limit that a workbook passes. `zipfile` never unpacks more of a part than its stated size."""
    parts = archive.infolist()
    if sum(part.file_size for part in parts) > max_bytes:
        return f"this workbook may unpack to at most {max_bytes:,} bytes"
    if sum(part.file_size for part in parts if part.filename.count("/") < 2) > _MAX_SHARED_BYTES:
        return f"a workbook's texts and styles may unpack to at most {_MAX_SHARED_BYTES:,} bytes"
    for part in parts:
        if "worksheets/" in part.filename and part.filename.endswith(".xml"):
            with archive.open(part) as sheet:
                while len(block := sheet.read(_MAX_ROW_BYTES)) == _MAX_ROW_BYTES:
                    if not any(
                        tag in block for tag in (b"<row", b"row>", b" ref=")
                    ):  # links and merged cells follow the rows
                        return f"a workbook's row may unpack to at most {_MAX_ROW_BYTES:,} bytes"
    return None


@contextlib.contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(
            f"this is not an .xlsx workbook, or it is cut short or damaged, or has a password ({error}): unpack it if "
            "it is an archive, or save it again as .xlsx or CSV"
        ) from None


def _rows(sheet: Any, values_only: bool = False) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state the size wrongly
    rows = sheet.iter_rows(values_only=values_only)
    with _damage_named():
        yield from itertools.islice(rows, _MAX_ROWS)
        has_more = next(rows, None) is not None
    if has_more:
        raise ValueError(f"a sheet may have at most {_MAX_ROWS:,} rows")


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(int(value) if isinstance(value, float) and value.is_integer() else value)
    return "" if value is None else str(value).strip()


def _checked_text(cell: Any, written: Any) -> str:
    is_uncalculated = cell.value is None and (written.data_type, cell.data_type) == ("f", "n")
    return _UNCALCULATED if is_uncalculated else _text(cell.value)
