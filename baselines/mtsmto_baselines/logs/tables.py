"""A log as a table of texts, read in chunks so that a long one need not fit in memory."""

import collections
import contextlib
import csv
import datetime
import gzip
import io
import itertools
import logging
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.logs.times import kind_of
from mtsmto_env import checks
from mtsmto_env.files.decoding import encoding_of

MAX_LINES, MAX_BYTES = 10_000_000, 4 * 10**9

_LOG = logging.getLogger(__name__)
_HEAD_BYTES, _SAMPLE_ROWS, _TITLE_ROWS = 2**20, 2000, 50
_CHUNK_ROWS, _PROGRESS_ROWS = 200_000, 1_000_000
_DELIMITERS = "\t;,|"

_Rows = list[list[str]]


class Table(NamedTuple):
    headings: list[str]
    sample: list[list[str]]  # [column], the first cells
    # The cells of some columns. The index is the row's number in the file.
    read: Callable[[list[int]], Iterator[pd.DataFrame]]
    delimiter: str = ""  # of a text file

    def column(self, name: str) -> int:
        """The column with this heading, whatever the case and the spaces."""
        for spell in (str, _plain):
            if found := [column for column, heading in enumerate(self.headings) if spell(heading) == spell(name)]:
                return found[0]
        raise checks.unknown("column", name, filter(None, self.headings))

    def columns(self, names: str | Iterable[str]) -> list[int]:
        """Of a list of headings, or of one text with commas between them."""
        listed = [names] if isinstance(names, str) else list(names)
        parts = ([name] if name in self.headings else str(name).split(",") for name in listed)
        return [self.column(part) for part in itertools.chain(*parts)]

    def names(self, columns: Iterable[int], joint: str = " and ") -> str:
        return joint.join(repr(self.headings[column]) for column in columns)


@contextlib.contextmanager
def open_table(source: Any, encoding: str | None = None, sheet: str | None = None) -> Iterator[Table]:
    """The table in a file, a DataFrame or a sequence. An error in the `with` block gets the file's name."""
    if not isinstance(source, str | os.PathLike):
        yield _frame_table(source)
        return
    file = Path(source)
    try:
        with file.open("rb") as raw:
            magic = raw.peek(4)[:4]
            if magic == b"\xd0\xcf\x11\xe0":
                raise ValueError("this is an old or a locked workbook: save it as .xlsx without a password, or as CSV")
            if not raw.seekable():
                raise ValueError("a log is read twice, so it must be a file and not a pipe")
            yield _sheet_table(raw, sheet) if magic == b"PK\x03\x04" else _text_table(raw, magic, encoding)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, SyntaxError) as error:  # the last is XML's
        raise ValueError(f"{file}: it is cut short or damaged ({error})") from None
    except OSError as error:
        raise ValueError(f"{file}: {error.strerror or error}") from error
    except pd.errors.ParserError as error:
        raise ValueError(f"{file}: it is not valid CSV, or a quote is never closed ({error})") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file}: {error}") from None


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip(" \t\r\n'\ufeff\u200b\x1a")


def _plain(heading: str) -> str:
    return re.sub(r"[\s_\-]", "", tidy(heading).casefold())


def _text_table(raw: IO[bytes], magic: bytes, encoding: str | None) -> Table:
    size = os.fstat(raw.fileno()).st_size

    def from_start() -> Any:
        raw.seek(0)
        return gzip.GzipFile(fileobj=raw) if magic.startswith(b"\x1f\x8b") else raw

    head = from_start().read(_HEAD_BYTES)
    # Times read the same in every code page. A spoiled letter can only keep a heading or a filter from matching.
    codec = encoding_of(head, encoding) or "cp1252"
    text = head.decode(codec, errors="replace").lstrip("\ufeff")
    if "\0" in text:
        raise ValueError("this is not CSV, gzipped CSV or .xlsx: it holds a NUL character")
    lines = io.StringIO(text, newline=None).readlines()
    if len(head) == _HEAD_BYTES:
        # An estimate, so a log near the limit is left to the count.
        _check_size(0.8 * len(lines) * size / raw.tell(), 0.8 * len(head) * size / raw.tell())
        lines.pop()

    def rows(delimiter: str, count: int) -> _Rows:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [[tidy(cell) for cell in row] for row in itertools.islice(reader, count)]

    def columns_with(delimiter: str) -> int:
        try:
            first = rows(delimiter, 2 * _TITLE_ROWS)
        except csv.Error:
            return 0
        start = _first_record(first)
        return min(_width(first[start:]), _filled(first[start - 1]) if start else len(text))

    delimiter = max(_DELIMITERS, key=columns_with)
    first = rows(delimiter, _SAMPLE_ROWS)
    start = _first_record(first)

    streams = []  # a stream that is let go closes the file

    def read(columns: list[int]) -> Iterator[pd.DataFrame]:
        streams.append(stream := io.TextIOWrapper(from_start(), codec, errors="replace"))
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        collections.deque(itertools.islice(csv.reader(stream, delimiter=delimiter, skipinitialspace=True), start), 0)
        options: dict[str, Any] = {"sep": delimiter, "header": None, "index_col": False, "skipinitialspace": True}
        options |= {"dtype": object, "na_filter": False, "skip_blank_lines": False, "low_memory": False}
        names = list(range(max(columns) + 1))
        with pd.read_csv(stream, names=names, usecols=columns, chunksize=_CHUNK_ROWS, **options) as chunks:
            yield from _counted(chunks, start, lambda _: raw.tell() / size, _PROGRESS_ROWS)

    return _table(first, start, read)._replace(delimiter=delimiter)


def _sheet_table(raw: IO[bytes], name: str | None) -> Table:
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that a log does not need
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True)
    except (KeyError, OSError):
        raise ValueError("this is an archive, but no .xlsx workbook: unpack it, or save it as .xlsx or CSV") from None
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None and name not in sheets:
        raise checks.unknown("sheet", name, sheets)
    lengths = {title: sheet.max_row for title, sheet in sheets.items()}
    heads = {}
    for title in sheets if name is None else [name]:
        sheets[title].reset_dimensions()  # some programs write wrong ones
        rows = itertools.islice(sheets[title].iter_rows(values_only=True), _SAMPLE_ROWS)
        heads[title] = [[tidy(_text(cell)) for cell in row] for row in rows]
    records = {title: sum(map(_is_record, rows[: 2 * _TITLE_ROWS])) for title, rows in heads.items()}
    title, *others = (title for title, count in records.items() if 2 * count >= max(records.values()))
    if others:
        raise ValueError(f"several sheets may hold the log: give --sheet {' or '.join(map(repr, [title, *others]))}")
    start = _first_record(heads[title])

    def frames(columns: list[int]) -> Iterator[pd.DataFrame]:
        rows = sheets[title].iter_rows(min_row=start + 1, values_only=True)
        cells = ([_text(row[column]) if column < len(row) else "" for column in columns] for row in rows)
        while chunk := list(itertools.islice(cells, _CHUNK_ROWS // 10)):
            yield pd.DataFrame(chunk, columns=columns, dtype=object)

    def read(columns: list[int]) -> Iterator[pd.DataFrame]:
        return _counted(frames(columns), start, lambda done: done / (lengths[title] or np.inf), _PROGRESS_ROWS // 10)

    return _table(heads[title], start, read)


def _frame_table(source: Any) -> Table:
    if not isinstance(source, pd.DataFrame):
        if np.ndim(source) != 1:
            raise ValueError(f"a log must be a file's path, a DataFrame or a sequence; got {source!r:.200}")
        source = pd.Series(source).to_frame(getattr(source, "name", None) or "values")
    frame = source.reset_index() if isinstance(source.index, pd.DatetimeIndex) else source
    _check_size(len(frame), 0)

    def read(columns: list[int]) -> Iterator[pd.DataFrame]:
        parts = (frame.iloc[first : first + _CHUNK_ROWS, columns] for first in range(0, len(frame), _CHUNK_ROWS))
        texts = (part.astype(object).where(part.notna(), "").map(_text).set_axis(columns, axis=1) for part in parts)
        return _counted(texts, 0, lambda done: done / len(frame), _PROGRESS_ROWS)

    headings = [name if isinstance(name, str) else f"column {name}" for name in frame.columns]
    head = frame.head(_SAMPLE_ROWS)
    rows = head.astype(object).where(head.notna(), "").to_numpy().tolist()
    return _table([[tidy(_text(cell)) for cell in row] for row in [headings, *rows]], 1, read)


def _table(rows: _Rows, start: int, read: Callable[[list[int]], Iterator[pd.DataFrame]]) -> Table:
    records = [row for row in rows[start:] if any(row)]
    if not records:
        raise ValueError("the log is too short: it has no rows of data")
    headings = rows[start - 1] if start else [f"column {number + 1}" for number in range(_width(records, len))]
    sample = [[row[column] if column < len(row) else "" for row in records] for column in range(len(headings))]
    return Table(headings, sample, read)


def _first_record(rows: _Rows) -> int:
    """The row after the headings, which are the fullest row of words, or 0 if the table has none."""
    records = [row for row in rows[: 2 * _TITLE_ROWS] if _is_record(row)]
    ranks = [
        (_filled(row), any(map(_is_record, rows[number + 1 : number + 2])), -number)
        for number, row in enumerate(rows[:_TITLE_ROWS])
        if not _is_record(row) and any(row) and (not records or any(map(_is_record, rows[number + 1 : number + 9])))
    ]
    filled, _, negated = max(ranks, default=(0, False, 1))
    return 1 - negated if 2 * filled >= _width(records) else 0


def _is_record(row: list[str]) -> bool:
    """Whether it has a number or a time. Exports number some of their headings, but few."""
    values = sum(kind_of([cell]) != "other" for cell in row)
    return 10 * values >= len(row) > 0 or any(kind_of([cell]) in ("moment", "cut") for cell in row)


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _width(rows: _Rows, measure: Callable[[list[str]], int] = _filled) -> int:
    return int(np.median([measure(row) for row in rows if any(row)] or [0]))


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _counted(
    chunks: Iterable[pd.DataFrame], start: int, share: Callable[[int], float], every: int
) -> Iterator[pd.DataFrame]:
    done = 0
    for chunk in chunks:
        chunk.index = pd.RangeIndex(len(chunk)) + start + done + 1
        done += len(chunk)
        _check_size(done, 0)
        for column in chunk.columns:
            codes, texts = pd.factorize(chunk[column])
            chunk[column] = pd.Series(np.array(list(map(tidy, texts)), dtype=object)[codes], chunk.index, object)
        yield chunk
        if done % every == 0:
            _LOG.info(f"read {done:,} lines" + (f", {share(done):.0%} of the log" if 0 < share(done) <= 1 else ""))


def _check_size(lines: float, size: float) -> None:
    if lines > MAX_LINES or size > MAX_BYTES:
        raise ValueError(
            f"a log may have at most {MAX_LINES:,} lines and {MAX_BYTES // 10**9} GB of text, and this one has more: "
            "export a shorter period, fewer columns, or one line for each order"
        )
