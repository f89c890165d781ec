"""Where a log's rows come from: CSV, workbooks, JSON and DataFrames, within limits on what is really read."""

import collections
import contextlib
import csv
import datetime
import functools
import glob
import gzip
import itertools
import json
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.logs.reading.headings import Rows, count_columns, count_records, is_record, top_rows
from mtsmto_baselines.logs.reading.questions import Answer, Question, first_few
from mtsmto_env.files.decoding import Text, encoding_of
from mtsmto_env.files.spreadsheet import TITLE_ROWS, Block, best_delimiter, split_blocks
from mtsmto_env.files.workbook import open_workbook

MAX_LINES, MAX_BYTES = 10_000_000, 4 * 10**9
_MAX_JSON_BYTES = 100_000_000  # it is held in memory as a whole, at many times that size

_PIECE = 2**20  # the bytes or characters that are looked at in one go; no line may be longer
_BLOCK_ROWS = 1000
_MOST_SHEETS = 4  # that a question offers one by one
_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|gz|xlsx|xlsm|json|jsonl|ndjson|parquet)", re.IGNORECASE)
_PANDAS_READERS = {b"PAR1": "Parquet", b"ARRO": "Feather"}


class LogPart(NamedTuple):
    """One of the files, sheets or DataFrames that make up a log."""

    name: str
    top: Rows  # its first rows, tidied
    blocks: Callable[[Collection[int]], Iterator[Block]]  # all its rows; cells outside these columns may be stubs
    lines: int | None = None  # as counted without the parser
    delimiter: str = ""  # of a text file
    epoch: datetime.datetime | None = None  # of a workbook
    is_garbled: bool = False
    has_headings: bool = False  # known to stand in the first row


class Limits:
    """The lines and bytes of a log so far, over all its files."""

    def __init__(self) -> None:
        self._lines = self._bytes = 0

    def add(self, lines: int, size: int) -> None:
        self._lines, self._bytes = self._lines + lines, self._bytes + size
        if self._lines > MAX_LINES + TITLE_ROWS or self._bytes > MAX_BYTES:
            raise ValueError(
                f"a log may have at most {MAX_LINES:,} lines and {MAX_BYTES / 10**9:g} GB of text, and this one has "
                "more: export a shorter period, fewer columns, or one line for each order"
            )


def listed(source: Any) -> list[Any]:
    """The files or DataFrames that make up a log, or else the log alone. A file's name may hold wildcards."""
    source = [source] if isinstance(source, str | os.PathLike | pd.DataFrame) else source
    source = list(source) if isinstance(source, Iterator) else source
    if not isinstance(source, list | tuple) or not source:
        return [source]
    if all(isinstance(entry, pd.DataFrame) for entry in source):
        return list(source)
    if len(source) > 1 and not all(isinstance(entry, os.PathLike) or _is_file_name(entry) for entry in source):
        return [source]
    if not isinstance(source[0], str | os.PathLike):
        return [source]
    matches = (sorted(glob.glob(os.fspath(name))) if not Path(name).exists() else [] for name in source)  # noqa: PTH207
    files = [Path(file) for name, found in zip(source, matches, strict=True) for file in found or [name]]
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError(f"a file is given twice among {', '.join(map(str, files)):.300}")
    return files


def _is_file_name(entry: object) -> bool:
    return isinstance(entry, str) and (
        bool(_FILE_NAME.fullmatch(entry)) or (len(entry) < 200 and Path(entry).is_file())
    )


def open_parts(
    entry: Any, encoding: str | None, sheets: list[str], limits: Limits, stack: contextlib.ExitStack
) -> list[LogPart]:
    """What one entry of `listed` holds. `stack` closes a workbook."""
    if not isinstance(entry, Path):
        return [_frame_part("", entry, limits)]
    with entry.open("rb") as raw:
        if not raw.seekable():
            raise ValueError("a log is read twice, so it must be a file and not a pipe")
        magic = raw.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError("this is an old or a locked workbook: save it as .xlsx without a password, or as CSV")
    if kind := _PANDAS_READERS.get(magic):
        raise ValueError(
            f"this is {kind}, which pandas reads with pyarrow: give read_orders the DataFrame, or make a CSV with "
            f"pandas.read_{kind.lower()}({str(entry)!r}).to_csv({str(entry.with_suffix('.csv'))!r}, index=False)"
        )
    if magic == b"PK\x03\x04":
        return _sheet_parts(entry, sheets, limits, stack)
    try:
        return [_text_part(entry, gzip.open if magic.startswith(b"\x1f\x8b") else open, encoding, limits)]
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"it is cut short or damaged ({error})") from None


def _text_part(file: Path, opener: Callable[..., Any], encoding: str | None, limits: Limits) -> LogPart:
    with opener(file, "rb") as raw:
        known = encoding_of(raw.read(_PIECE), encoding)

    @contextlib.contextmanager
    def opened() -> Iterator[IO[str]]:
        # Times read the same in every code page. A spoiled letter can only keep a heading or a filter from matching.
        with opener(file, "rt", encoding=known or "cp1252", errors="replace") as stream:
            if stream.read(1) != "\ufeff":
                stream.seek(0)
            yield stream

    with opened() as stream:
        head = stream.read(_PIECE)
        if "\0" in head.partition("\n")[0] or re.search(r"\0[\1-\10]", head):  # cells that are only padded pass
            raise ValueError("this is not CSV, gzipped CSV, JSON or .xlsx: it holds a NUL character")
        if file.suffix.lower() == ".json" or re.match(r'\s*(\[\s*[\[{"\]]|\{\s*")', head):
            return _frame_part(file.name, _json_frame(head + stream.read(_MAX_JSON_BYTES), file), limits)
    if opener is open:
        Limits().add(0, file.stat().st_size)  # a file that is too large is refused before it is read
    with opened() as stream:
        lines = _count_lines(stream, limits)
    # A spreadsheet that did not know the delimiter holds each row in one cell, and saves the whole row in quotes.
    is_wrapped = all(re.fullmatch(r'"([^"]|"")*"', line) for line in head[:5000].split("\n")[1:-1] or [""])
    delimiter = best_delimiter(re.sub(r'"("?)', r"\1", head) if is_wrapped else head, count_columns)
    is_wrapped &= delimiter in head.partition("\n")[0] and not is_record([head.partition("\n")[0].strip('"')])

    def blocks(_: Collection[int]) -> Iterator[Block]:
        with opened() as stream:
            for rows, lines in split_blocks(stream, delimiter):
                if is_wrapped:
                    rows = [
                        next(csv.reader([row[0].replace("\n", " ")], delimiter=delimiter)) if len(row) == 1 else row
                        for row in rows
                    ]
                yield Block(rows, lines)

    top = top_rows(blocks(()))
    is_garbled = Text("", guessed=known is None).is_garbled(" ".join(itertools.chain(*top[:TITLE_ROWS])))
    return LogPart(file.name, top, blocks, lines, delimiter, is_garbled=is_garbled)


def _count_lines(stream: Any, limits: Limits) -> int:
    """Run through a text at little cost, so that one past the limits is refused before it is parsed."""
    lines, size, last = 0, 0, "\n"
    while text := stream.read(_PIECE):
        ends, last = text.count("\n"), text[-1]
        if not ends and len(text) == _PIECE:
            raise ValueError(f"line {lines + 1:,} has over {_PIECE:,} characters, which is the most that one may have")
        limits.add(ends, stream.buffer.tell() - size)
        lines, size = lines + ends, stream.buffer.tell()
    return lines + (last != "\n")


def _json_frame(text: str, file: Path) -> pd.DataFrame:
    """A list of records, alone or under some key; a record on each line; or a table as pandas writes it."""
    if len(text) > _MAX_JSON_BYTES:
        lines = ", lines=True" if re.match(r"\s*\{.*\}\s*\n\s*\{", text[:_PIECE]) else ""
        raise ValueError(
            f"JSON is read up to {_MAX_JSON_BYTES:,} bytes: make a CSV with "
            f"pandas.read_json({str(file)!r}{lines}).to_csv({str(file.with_suffix('.csv'))!r}, index=False)"
        )
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        while isinstance(document, dict) and not {"columns", "data"} <= document.keys():
            inner = [value for value in document.values() if isinstance(value, list | dict)]
            sizes = set(map(len, inner))
            if not inner or (len(inner) > 1 and len(sizes) == 1 and min(sizes) >= 10):  # columns of one length
                break
            document = max(inner, key=lambda value: len(json.dumps(value)))
        if isinstance(document, list):
            is_nested = all(isinstance(entry, dict) for entry in document)
            return pd.json_normalize(document) if is_nested else pd.DataFrame(document)
        if "columns" in document:
            return pd.DataFrame(document["data"], columns=document["columns"])
        if not any(isinstance(value, list | dict) for value in document.values()):
            return pd.Series(document).to_frame("values")
        frame = pd.DataFrame(document)
        return frame.T if frame.shape[1] > frame.shape[0] else frame
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"this is not valid JSON, or it holds no table ({error})") from None


def _sheet_parts(file: Path, names: list[str], limits: Limits, stack: contextlib.ExitStack) -> list[LogPart]:
    book = stack.enter_context(open_workbook(stack.enter_context(file.open("rb")), MAX_BYTES))

    counted: collections.Counter[str] = collections.Counter()  # rows of each sheet, whose top is read more than once

    def blocks(title: str, _: Collection[int]) -> Iterator[Block]:
        block: Rows = []
        size = 0
        for number, row in enumerate(book.rows(title), start=1):
            block.append(row)
            size += (row_size := len(row) + sum(map(len, row)))
            if number > counted[title]:  # cells share their texts, so these may far outweigh the unpacked file
                limits.add(1, row_size)
                counted[title] = number
            if len(block) == _BLOCK_ROWS or size > _PIECE:
                yield Block(block, len(block))
                block, size = [], 0
        yield Block(block, len(block))

    takes_all = [name.lower() for name in names] == ["all"] and names[0] not in book.titles
    tops = {title: top_rows(blocks(title, ())) for title in (book.titles if takes_all or not names else names)}
    records = {title: count_records(top) for title, top in tops.items()}
    titles = [title for title in tops if title in names or 2 * records[title] >= max(records.values())]
    if takes_all:  # a short last month too, but no summary
        alike = {tuple(row) for title in titles for row in tops[title][:TITLE_ROWS] if any(row)}
        titles = [title for title, top in tops.items() if records[title] and alike & set(map(tuple, top[:TITLE_ROWS]))]
    if len(titles) > 1 and not names:
        whole = Answer({"sheet": "all"}, "they are parts of one log")
        raise Question(
            f"several sheets may hold the log ({first_few(list(map(repr, titles)), 12)})",
            [*(Answer({"sheet": [title]}) for title in titles[:_MOST_SHEETS]), whole],
        )
    return [
        LogPart(f"{file.name}, sheet {title!r}", tops[title], functools.partial(blocks, title), epoch=book.epoch)
        for title in titles
    ]


def _frame_part(name: str, source: Any, limits: Limits) -> LogPart:
    if not isinstance(source, pd.DataFrame):
        if np.ndim(source) != 1:
            raise ValueError(f"a log must be a file's path, a DataFrame or a sequence; got {source!r:.200}")
        source = pd.Series(source).to_frame(getattr(source, "name", None) or "values")
    frame = source
    for level in range(source.index.nlevels):
        times = source.index.get_level_values(level)
        if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) and times.name not in source.columns:
            frame = frame.assign(**{str(times.name or "index"): times.to_numpy()})
    limits.add(len(frame), 0)

    def blocks(columns: Collection[int]) -> Iterator[Block]:
        yield Block([[name if isinstance(name, str) else f"column {name}" for name in frame.columns]], 1)
        for start in range(0, len(frame), 2 * _BLOCK_ROWS):
            part = frame.iloc[start : start + 2 * _BLOCK_ROWS]
            cells = np.where(part.notna(), "…", "").astype(object)
            for column in columns:
                filled = cells[:, column] != ""
                cells[filled, column] = [_text(cell) for cell in part.iloc[filled, column].tolist()]
            yield Block(cells.tolist(), len(part))

    return LogPart(name, top_rows(blocks(range(frame.shape[1]))), blocks, len(frame) + 1, has_headings=True)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        return f"{'-' if cell.days < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
