"""Excel workbooks. openpyxl is imported only when one is read."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mtsmto_env.files.spreadsheet import Row, StoredNumber

MAX_UNPACKED_BYTES = 20_000_000  # 10,000 instances take about 7 MB


def text_rows(file: Path, limit: int) -> Iterator[tuple[str, list[Row]]]:
    """The title and the first `limit` filled rows of each visible sheet, with the cells as a CSV would have them."""
    with _opened(file, values=True) as values, _opened(file, values=False) as formulas:
        for sheet in values.worksheets:
            if sheet.sheet_state != "visible":
                continue
            rows: list[Row] = []
            for number, (cells, written) in enumerate(
                zip(_cells(sheet), _cells(formulas[sheet.title]), strict=True), 1
            ):
                if any(texts := list(map(_text, cells, written))):
                    rows.append((number, texts))
                if len(rows) >= limit:
                    break
            yield sheet.title, rows


@contextlib.contextmanager
def _opened(file: Path, values: bool) -> Iterator[Any]:
    import openpyxl

    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we do not read
        with _damage_named():
            unpacked = sum(part.file_size for part in zipfile.ZipFile(stream).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise ValueError(f"a workbook of instances may unpack to at most {MAX_UNPACKED_BYTES:,} bytes")
        with _damage_named():
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=values)
        yield workbook


@contextlib.contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(
            f"this is not an .xlsx workbook, or it is damaged or has a password ({error}): save it again, or as CSV"
        ) from None


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state the size wrongly
    with _damage_named():
        yield from sheet.iter_rows()


def _text(cell: Any, written: Any) -> str:
    if cell.value is None:
        # A formula that was never calculated is no empty cell, which would take the default.
        return (
            "a formula that no spreadsheet has calculated" if (written.data_type, cell.data_type) == ("f", "n") else ""
        )
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        return StoredNumber(cell.value)
    return str(cell.value).strip()
