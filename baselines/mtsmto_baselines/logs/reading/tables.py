"""A log as a table of texts, read in chunks so that a long one need not fit in memory."""

import collections
import contextlib
import itertools
import logging
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtsmto_baselines.logs.reading.headings import find_headings, is_remark, tidy
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question, first_few
from mtsmto_baselines.logs.reading.sources import Limits, LogPart, open_parts
from mtsmto_env import checks

PART_STEP = 2**32  # a row's key is its number, plus this for each file or sheet before its own
SPLIT = -1  # a chunk's column that marks the rows in which a delimiter may have split a cell

_LOG = logging.getLogger(__name__)
_CHUNK_BLOCKS, _PROGRESS_LINES = 100, 1_000_000
_SHORT_ROW = 80  # characters; a message shows only some columns of a longer row
_GARBLED = "The file's text looks garbled: name its code page with --encoding, such as gbk, shift_jis, cp949 or cp1251."


class LogTable:
    """The rows below the headings, in one part or in several of one layout.

    Attributes:
        sample: `[column]`, the cells of the first rows, whose keys are `sample_keys`.
        whole_rows: those of the first rows that have no more cells than there are headings.
        other_lines: after `read`, the lines that it did not yield, by kind.
        lines, long_rows: after `read`, all lines; and the rows with more cells than there are headings.
    """

    def __init__(self, parts: list[LogPart]) -> None:
        self._parts, self._layouts = parts, [find_headings(part.top, part.has_headings) for part in parts]
        (start, self.headings), top = self._layouts[0], parts[0].top
        records = {key: row for key, row in enumerate(top[start:], start + 1) if any(row) and not is_remark(row)}
        if not records:
            raise ValueError("the log is too short: it has no rows of data")
        self.sample_keys, self.whole_rows = list(records), [row for row in records.values() if not self._is_long(row)]
        padded = ([*row, *[""] * len(self.headings)] for row in records.values())
        self.sample = [list(cells) for cells in itertools.islice(zip(*padded, strict=False), len(self.headings))]
        self.delimiter, self.epoch = parts[0].delimiter, parts[0].epoch
        self.notes: list[str] = []
        if len(parts) > 1:
            names = [part.name or f"DataFrame {number}" for number, part in enumerate(parts, start=1)]
            self.notes.append(f"{len(parts)} parts are read as one log: {first_few(names, 6, '; ')}.")
        if parts[0].is_garbled and not "".join(self.headings).isascii():
            self.notes.append(_GARBLED)
        self.other_lines: collections.Counter[str] = collections.Counter()
        self.lines = self.long_rows = 0
        self._respellings: dict[int, tuple[list[int], Callable[[str], str]]] = {}

    def column(self, name: str) -> int:
        """The column with this heading, whatever the case and the spaces."""
        if (found := _place(name, self.headings)) is None:
            raise checks.unknown("column", name, self.headings)
        return found

    def columns(self, names: str | Iterable[str]) -> list[int]:
        """The columns in a list of headings, or in one text with commas between the headings."""
        given = [names] if isinstance(names, str) else list(names)
        split = ([name] if _place(name, self.headings) is not None else str(name).split(",") for name in given)
        return [self.column(name) for name in itertools.chain(*split)]

    def is_in_all_parts(self, column: int) -> bool:
        return all(self._find_in(number, column) is not None for number in range(len(self._parts)))

    def names(self, columns: Iterable[int], joint: str = " and ") -> str:
        return joint.join(repr(self.headings[column]) for column in columns)

    def answer(self, option: str, columns: Iterable[int], condition: str = "") -> Answer:
        """The answer that names these columns. A line break in a heading becomes a space, which matches it."""
        return Answer({option: [" ".join(self.headings[column].split()) for column in columns]}, condition)

    def joined(self, columns: list[int]) -> list[str]:
        """The sample's cells in these columns, as one text for each row."""
        return [" ".join(cells).strip() for cells in zip(*(self.sample[column] for column in columns), strict=True)]

    def respell(self, columns: list[int], spell: Callable[[str], str]) -> None:
        """From here on, the first of these columns holds their cells joined by spaces, as `spell` rewrites them."""

        def unless_empty(text: str) -> str:
            return text.strip() and spell(text.strip())

        self.sample[columns[0]] = list(map(unless_empty, self.joined(columns)))
        self._respellings[columns[0]] = columns, unless_empty

    def written_in(self, columns: Iterable[int]) -> list[int]:
        """The file's columns from which these take their cells."""
        return [origin for column in columns for origin in self._respellings.get(column, ([column],))[0]]

    def respelled(self, chunk: pd.DataFrame) -> pd.DataFrame:
        for column, (columns, spell) in self._respellings.items():
            if set(columns) <= set(chunk.columns):
                joined = chunk[column].str.cat(chunk[columns[1:]], sep=" ") if columns[1:] else chunk[column]
                chunk[column] = each(joined, spell)
        return chunk

    def read(
        self, columns: list[int], is_split: Callable[[list[str]], bool] = lambda _: False
    ) -> Iterator[pd.DataFrame]:
        """Chunks of these columns as written, indexed by the rows' keys. `is_split` is asked about the long rows."""
        self.other_lines, self.lines, self.long_rows = collections.Counter(), 0, 0
        for number, part in enumerate(self._parts):
            places = [self._place_in(number, column) for column in columns]
            records, before = self._records(number, places), self.lines
            while True:
                keys: list[int] = []
                cells: list[list[str]] = [[] for _ in columns]
                split: list[int] = []
                for block_keys, rows, long in itertools.islice(records, _CHUNK_BLOCKS):
                    keys += block_keys
                    for place, column_cells in zip(places, cells, strict=True):
                        column_cells += [row[place] for row in rows]
                    split += [key for key, row in long.items() if is_split(list(map(tidy, row)))]
                    self.long_rows += len(long)
                if not keys:
                    break
                texts = {column: each(np.array(raw, object), tidy) for column, raw in zip(columns, cells, strict=True)}
                chunk = pd.DataFrame(texts, index=np.array(keys), dtype=object)
                chunk[SPLIT] = chunk.index.isin(split)
                yield chunk
            if part.lines not in (None, self.lines - before):
                raise ValueError(f"it had {part.lines:,} lines, and then {self.lines - before:,}: is it still written?")

    def show(self, keys: Sequence[int], columns: Sequence[int]) -> str:
        """Some rows as they are written: whole if they are short, or else these columns."""
        shown = {}
        for number in sorted({key // PART_STEP for key in keys}):
            part, wanted = self._parts[number], {key % PART_STEP for key in keys if key // PART_STEP == number}
            blocks = part.blocks(range(len(self._layouts[number][1])))
            for row, cells in zip(range(1, max(wanted) + 1), (r for block in blocks for r in block.rows), strict=False):
                if row in wanted:
                    if len(" | ".join(cells)) > _SHORT_ROW:
                        found = {self._find_in(number, column) for column in self.written_in(columns)}
                        places = sorted(place for place in found if place is not None)
                        cells = [cells[place] for place in places if place < len(cells)] or cells
                    key = number * PART_STEP + row
                    shown[key] = f"{self.row_name(key)} [{' | '.join(map(tidy, cells)):.120}]"
        return ", ".join(shown[key] for key in keys if key in shown)

    def row_name(self, key: int) -> str:
        number, row = divmod(int(key), PART_STEP)
        part = self._parts[number]
        name = f"row {row - part.has_headings}"
        return f"{name} of {part.name or 'a DataFrame'}" if len(self._parts) > 1 else name

    def _is_long(self, row: list[str]) -> bool:
        return bool(self._parts[0].delimiter) and any(map(tidy, row[len(self.headings) :]))

    def _find_in(self, number: int, column: int) -> int | None:
        """Later parts may have their columns in another order, or lack headings."""
        start, headings = self._layouts[number]
        place = _place(self.headings[column], headings) if number and start else column
        return place if place is not None and place < len(headings) else None

    def _place_in(self, number: int, column: int) -> int:
        if (place := self._find_in(number, column)) is None:
            raise ValueError(
                f"{self._parts[number].name} has no column {self.names([column])}, and the parts of a log must have "
                "one layout: leave it out of --orders or --sheet"
            )
        return place

    def _records(
        self, number: int, places: list[int]
    ) -> Iterator[tuple[Sequence[int], list[list[str]], dict[int, list[str]]]]:
        """By the block: the keys of a part's rows of data, those rows at full width, and the long ones by key."""
        part, (start, headings) = self._parts[number], self._layouts[number]
        titles = {tuple(filter(None, row)) for row in part.top[:start] if any(row)}
        # Only rows of another width, or with such a first character, need a closer look.
        suspects = {"", "#", " ", "\t", "\ufeff", "\x1a", *(title[0][0] for title in titles)}
        width, done = len(headings), 0
        for rows, lines in part.blocks(places):
            first = number * PART_STEP + done + 1
            skipped, long = {}, {}
            is_plain = done >= start and set(map(len, rows)) == {width}
            is_plain = is_plain and suspects.isdisjoint(cell[:1] for cell in set(map(operator.itemgetter(0), rows)))
            for index, row in () if is_plain else enumerate(rows):
                if len(row) == width and row[0][:1] not in suspects and done + index >= start:
                    continue
                if kind := _other_kind(row, titles, is_above_data=done + index < start):
                    skipped[index] = kind
                elif len(row) < width:
                    row += [""] * (width - len(row))
                elif part.delimiter and any(map(tidy, row[width:])):
                    long[first + index] = row
            self.other_lines.update(skipped.values())
            self.other_lines["continues a cell in quotes"] += lines - len(rows)
            if (self.lines + lines) // _PROGRESS_LINES > self.lines // _PROGRESS_LINES:
                total = sum(other.lines or 0 for other in self._parts)
                _LOG.info(f"read {self.lines + lines:,} lines" + (f" of {total:,}" if part.delimiter else ""))
            self.lines, done = self.lines + lines, done + len(rows)
            if not skipped:
                yield range(first, first + len(rows)), rows, long
            elif kept := [index for index in range(len(rows)) if index not in skipped]:
                yield [first + index for index in kept], [rows[index] for index in kept], long


def _other_kind(row: list[str], titles: set[tuple[str, ...]], is_above_data: bool) -> str | None:
    """What a row is, unless it is one of data."""
    first = next(filter(None, map(tidy, row)), None)
    if first is None:
        return "is empty"
    if is_above_data:
        return "is a title or the headings"
    if any(first == title[0] for title in titles) and tuple(filter(None, map(tidy, row))) in titles:
        return "repeats the headings"
    return "is a comment" if is_remark(row) else None


@contextlib.contextmanager
def open_table(entries: list[Any], options: ReadOptions) -> Iterator[LogTable]:
    """The table in the files, DataFrames or sequence that `listed` gives. A `Question` about it gets its evidence."""
    sheet, limits = options.sheet, Limits()
    sheets = [] if sheet is None else list(map(str, sheet)) if isinstance(sheet, list | tuple) else [str(sheet)]
    with contextlib.ExitStack() as stack:
        parts = []
        for entry in entries:
            try:
                parts += open_parts(entry, options.encoding, list(dict.fromkeys(sheets)), limits, stack)
            except Question:
                raise
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise ValueError(f"{entry}: {cause}" if entries[1:] and isinstance(entry, Path) else cause) from error
        if not parts:
            raise ValueError("the log is too short: it has no rows of data")
        hint = f". {_GARBLED}" if any(part.is_garbled for part in parts) else ""
        table = LogTable(parts)
        try:
            yield table
        except Question as question:
            keys = table.sample_keys[:3] if question.rows is None else question.rows
            question.evidence = f". First rows in doubt: {table.show(keys, question.columns)}{hint}"
            raise
        except (OSError, ValueError) as error:
            raise ValueError(f"{error}{hint}") from None


def each(cells: Any, function: Callable[[str], Any], dtype: Any = object) -> Any:
    """An array of the function's value for every cell. It is called once for each distinct text."""
    codes, texts = pd.factorize(cells)
    return np.array([function(text) for text in texts], dtype=dtype)[codes]


def _place(name: str, headings: list[str]) -> int | None:
    def plain(heading: str) -> str:
        return re.sub(r"[\s_\-]", "", tidy(str(heading)).casefold())

    matches = (
        place for spell in (str, plain) for place, heading in enumerate(headings) if spell(heading) == spell(name)
    )
    return next(matches, None)
