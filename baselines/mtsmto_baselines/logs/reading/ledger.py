"""The account of a log's lines. Each is a heading or the like, or counts, or is dropped for a stated reason."""

import collections
import functools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.logs.reading.columns import heading_has, some_cells
from mtsmto_baselines.logs.reading.filters import parse_filters
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question
from mtsmto_baselines.logs.reading.spellings import kind_of
from mtsmto_baselines.logs.reading.tables import SPLIT, LogTable
from mtsmto_baselines.logs.reading.timetable import Mask, as_above
from mtsmto_env.files.spreadsheet import split_hint

# A row of totals or a typing error loses a few lines. A loss above both of these bounds suggests a misread log.
LOST_SHARE, LOST_LINES = 0.02, 3

# Patterns for headings.
_PERIOD = r"\b(year|quarter|season|month|week|weekday|day|date|period|jahr|monat|woche|wochentag|tag|datum)\b"
_SITE = r"^(shop|store|branch|outlet|location|site|plant|filiale|standort|werk)( (id|no|nr|name|code|location))?$"


class _Loss(NamedTuple):
    lines: int
    reason: str
    remedy: Answer | str  # a text is advice, which cannot be tried
    rows: Ints  # the first few


class Ledger:
    """Reads the lines that pass the user's filters, and counts all others.

    Attributes:
        rows, counts: after `read`, the keys of the lines that passed the filters, and which of them still count.
        lines: the rows below the headings, but for empty ones and comments.
        dropped: those of them that do not count, by reason.
    """

    def __init__(self, table: LogTable, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._filters = parse_filters(table, options)
        self._losses: list[_Loss] = []
        self.lines = 0
        self.dropped: collections.Counter[str] = collections.Counter()
        self.notes: list[str] = []

    def fill_down_sample(self, timed: list[int]) -> None:
        """Fill the table's sample as `read` fills the lines, so that the columns are judged as they will be read."""
        sample = pd.DataFrame(dict(enumerate(self._table.sample)), dtype=object)
        _fill_down(sample, list(range(sample.shape[1])), self._table.written_in(timed))
        self._table.sample = [sample[column].tolist() for column in sample]

    def read(
        self, timed: list[int], ids: list[int], others: list[int], *, number: int | None = None
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Chunks of these columns: the lines that pass the filters, and the dropped ones that show work on their day.

        Args:
            timed: the columns of times, which show by themselves whether they are whole.
            ids: those that the lines of one order share.
            number: a column that a decimal comma may have split.
        """
        table, timed = self._table, self._table.written_in(timed)
        filtered = {rule.column for rule in self._filters}
        self._columns = sorted({*timed, *ids, *others, *filtered})
        inherited = sorted(filtered & self._complete_sample(ids, timed)) if ids else []
        bounds = {column for column in filtered if column in timed or _bounds_the_log(table, column)}
        rows, split, above = [], [], None
        for chunk in table.read(self._columns, _split_test(table, self._columns, timed, number)):
            self.lines += len(chunk)
            if self._options.fill_down or inherited:
                whole = chunk if above is None else pd.concat([above, chunk])
                if self._options.fill_down:
                    _fill_down(whole, self._columns, timed)
                if inherited:
                    _copy_down(whole, inherited, _continues_order(whole, ids, timed))
                chunk, above = whole[-len(chunk) :], whole[-1:]
            kept = ~chunk[SPLIT].to_numpy()
            split.append(chunk.index[~kept].to_numpy())
            in_bounds = kept.copy()
            for rule in self._filters:
                fails = rule.drops(chunk)
                self.dropped[rule.reason] += int((kept & fails).sum())
                kept &= ~fails
                if rule.column in bounds:
                    in_bounds &= ~fails
            rows.append(chunk.index[kept].to_numpy())
            yield table.respelled(chunk[kept].copy()), table.respelled(chunk[in_bounds & ~kept].copy())
        self._file_lines, self._other_lines = table.lines, +table.other_lines
        if repeats := self._other_lines.pop("repeats the headings", 0):
            self.lines, self.dropped["repeats the headings"] = self.lines + repeats, repeats
        asked = {rule.reason for rule in self._filters if not rule.keeps}  # one that drops nothing may be misspelt
        self.dropped = collections.Counter({why: n for why, n in self.dropped.items() if n or why in asked})
        self.rows = np.concatenate(rows)
        self.counts = np.ones(len(self.rows), dtype=bool)
        self._lose_split(np.concatenate(split))
        if not len(self.rows):
            self.check()
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            seen = "".join(
                f"; {table.names([column])} has values such as {', '.join(map(repr, _commonest(table, column)))}"
                for column, _, keeps in self._filters
                if keeps
            )
            raise ValueError(f"no line is left ({reasons}){seen}")

    def drop(self, lines: Mask, reason: str) -> None:
        """Leave out lines that are known not to count."""
        if count := int((lines & self.counts).sum()):
            self.dropped[reason] += count
            self.counts &= ~lines

    def lose(self, lines: Mask, reason: str, remedy: Answer | str) -> None:
        """Leave out lines that may have been meant to count. In `reason`, `{first}` stands for the first one's row."""
        if len(rows := self.rows[lines & self.counts]):
            reason = reason.format(first=self._table.row_name(rows[0]))
            self._losses.append(_Loss(len(rows), reason, remedy, rows[:3]))
            self.drop(lines, reason)

    def check(self) -> None:
        """Ask, if too many lines are lost."""
        lost, left = sum(loss.lines for loss in self._losses), int(self.counts.sum())
        if not lost or (left and (self._options.skip_bad_lines or lost <= max(LOST_SHARE * (lost + left), LOST_LINES))):
            return
        losses = sorted(self._losses, key=lambda loss: -loss.lines)
        reasons = "; ".join(f"{loss.lines:,}: the line {loss.reason}" for loss in losses)
        remedy = losses[0].remedy
        answers = [remedy] if isinstance(remedy, Answer) else []
        if left:
            answers.append(Answer({"skip_bad_lines": True}, "they are to be left out"))
        raise Question(
            f"{lost:,} of {lost + left:,} lines would be lost ({reasons})",
            answers,
            advice=remedy if isinstance(remedy, str) else "",
            columns=self._columns,
            rows=losses[0].rows,
        )

    def totals(self, counted: dict[str, int]) -> dict[str, int]:
        """The lines of the file, by what became of them. `counted` gives that for the lines that count."""
        totals = {**self._other_lines, **self.dropped, **{kind: count for kind, count in counted.items() if count}}
        if sum(totals.values()) != self._file_lines:
            raise RuntimeError(f"the ledger {totals} does not add up to the log's {self._file_lines:,} lines")
        return totals

    def _complete_sample(self, ids: list[int], timed: list[int]) -> set[int]:
        """Find the columns that are filled on an order's first line only, and fill its other lines in the sample.

        Web shops export an order's status that way. A filter on it must drop all the lines, or the order would count.
        """
        table = self._table
        sample = pd.DataFrame(dict(enumerate(table.sample)), dtype=object)
        is_further = _continues_order(sample, ids, timed)
        columns = [
            column
            for column in (range(len(table.headings)) if is_further.any() else ())
            if column not in ids + timed and not sample[column][is_further].any()
        ]
        _copy_down(sample, columns, is_further)
        for column in columns:
            table.sample[column] = sample[column].tolist()
        return set(columns)

    def _lose_split(self, rows: Ints) -> None:
        if len(rows):
            reason = "has more cells than there are headings"
            remedy = f"put quotes around cells that hold the delimiter{split_hint(self._table.delimiter)}"
            self._losses.append(_Loss(len(rows), reason, f"{remedy}, or add the headings that are missing", rows[:3]))
            self.dropped[reason] = len(rows)
        if harmless := self._table.long_rows - len(rows):
            self.notes.append(
                f"{harmless:,} lines have more cells than there are headings, beyond those that are read."
            )


def _split_test(
    table: LogTable, columns: list[int], timed: list[int], number: int | None
) -> Callable[[list[str]], bool]:
    """Tells whether a row with too many cells has shifted in these columns, by comparing it with the whole rows."""

    def pattern(cell: str) -> str:
        return "0" if re.search(r"\d", cell) else cell

    @functools.cache
    def usual(column: int) -> set[str]:
        return {pattern(row[column]) for row in table.whole_rows if column < len(row)}

    # A time that can be read shows that nothing before it has moved.
    unproven = [column for column in columns if column > (max(timed) if number is None else 0) and table.whole_rows]

    def is_split(row: list[str]) -> bool:
        after = [] if number is None else list(enumerate(row))[number + 1 :]
        has_stray_figures = any(cell[:1].isdigit() and "0" not in usual(column) for column, cell in after)
        return has_stray_figures or any(pattern(row[column]) not in usual(column) for column in unproven)

    return is_split


def _fill_down(lines: pd.DataFrame, columns: list[int], timed: list[int]) -> None:
    """An empty time is that of the line above. If all of a line's times are empty, so is any other empty cell."""
    has_no_time = (lines[timed] == "").all(axis=1).to_numpy()
    _copy_down(lines, [column for column in columns if column not in timed], has_no_time)
    _copy_down(lines, timed, np.ones(len(lines), dtype=bool))


def _copy_down(lines: pd.DataFrame, columns: list[int], inherits: Mask) -> None:
    """Fill the empty cells of the lines that inherit, from the line above."""
    for column in columns:
        cells = lines[column].to_numpy()
        lines[column] = cells[np.maximum.accumulate(np.arange(len(lines)) * ((cells != "") | ~inherits))]


def _continues_order(lines: pd.DataFrame, ids: list[int], timed: list[int]) -> Mask:
    """The lines that have the id of the line above, or its time and no id."""
    same_id, same_time = (
        np.all([as_above(lines[column].to_numpy()) for column in columns], axis=0) for columns in (ids, timed)
    )
    return np.asarray(np.where(lines[ids[0]].to_numpy() == "", same_time, same_id))


def _bounds_the_log(table: LogTable, column: int) -> bool:
    """Whether a filter on it chooses days or a site. What such a filter drops shows no work in the log's plant."""
    return heading_has(table, column, f"{_PERIOD}|{_SITE}") or kind_of(some_cells(table, column)) in ("moment", "date")


def _commonest(table: LogTable, column: int) -> list[str]:
    return [value[:40] for value, _ in collections.Counter(table.sample[column]).most_common(5)]
