"""The account of a log's lines. Each ends as a heading or the like, as a line that counts, or as a stated drop."""

import collections
import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.logs.reading.headings import tidy
from mtsmto_baselines.logs.reading.tables import SPLIT, LogTable, Question, each
from mtsmto_baselines.logs.reading.timetable import Mask
from mtsmto_env.files.spreadsheet import split_hint

# A row of totals or a typing error loses a few lines. To lose more than both of these suggests that the log is misread.
LOST_SHARE, LOST_LINES = 0.02, 3


class _Filter(NamedTuple):
    text: str
    column: int
    pattern: re.Pattern[str]

    def matches(self, chunk: pd.DataFrame) -> Mask:
        return np.asarray(each(chunk[self.column], lambda text: bool(self.pattern.search(text)), bool))


class _Loss(NamedTuple):
    lines: int
    reason: str
    remedy: str
    rows: Ints  # the first few


class Ledger:
    """Reads the lines that pass the user's filters, and counts all others.

    Attributes:
        rows, counts: after `read`, the keys of the lines that it yielded, and which of them still count.
        lines: the rows below the headings, but for empty ones and comments.
        dropped: those of them that do not count, by reason.
    """

    def __init__(
        self, table: LogTable, keep: str | Iterable[str], drop: str | Iterable[str], skip_bad_lines: bool
    ) -> None:
        self._table, self._skips = table, skip_bad_lines
        self._keeps: dict[int, list[_Filter]] = collections.defaultdict(list)
        for rule in _filters(table, keep):
            self._keeps[rule.column].append(rule)
        self._drops = _filters(table, drop)
        self._losses: list[_Loss] = []
        self.lines = 0
        self.dropped: collections.Counter[str] = collections.Counter()
        self.notes: list[str] = []

    def read(
        self, timed: list[int], others: list[int], *, number: int | None = None, fill_down: bool = False
    ) -> Iterator[pd.DataFrame]:
        """Chunks of these columns.

        Args:
            timed: the columns of times, which show by themselves whether they are whole.
            number: a column that a decimal comma may have split.
            fill_down: an empty time is that of the line above. If all are empty, so is any other empty cell.
        """
        table, timed = self._table, self._table.written_in(timed)
        self._columns = sorted({*timed, *others, *self._keeps, *(rule.column for rule in self._drops)})
        rows, split, above = [], [], None
        for chunk in table.read(self._columns, _split_test(table, self._columns, timed, number)):
            self.lines += len(chunk)
            if fill_down:
                chunk = above = _filled_down(chunk, above, self._columns, timed)
            tests = {}
            for rules in self._keeps.values():
                matches = np.any([rule.matches(chunk) for rule in rules], axis=0)
                tests[f"is not {' or '.join(rule.text for rule in rules)}"] = ~matches
            tests |= {f"is {rule.text}": rule.matches(chunk) for rule in self._drops}
            kept = ~chunk[SPLIT].to_numpy()
            split.append(chunk.index[~kept].to_numpy())
            for reason, fails in tests.items():
                self.dropped[reason] += int((kept & fails).sum())
                kept &= ~fails
            rows.append(chunk.index[kept].to_numpy())
            yield table.respelled(chunk[kept].copy())
        self._file_lines, self._other_lines = table.lines, +table.other_lines
        if repeats := self._other_lines.pop("repeats the headings", 0):
            self.lines, self.dropped["repeats the headings"] = self.lines + repeats, repeats
        asked = {f"is {rule.text}" for rule in self._drops}  # a filter that met nothing may be misspelt
        self.dropped = collections.Counter({why: n for why, n in self.dropped.items() if n or why in asked})
        self.rows = np.concatenate(rows)
        self.counts = np.ones(len(self.rows), dtype=bool)
        self._lose_split(np.concatenate(split))
        if not len(self.rows):
            self.check()
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            seen = "".join(
                f"; {table.names([column])} has values such as {', '.join(map(repr, _commonest(table, column)))}"
                for column in self._keeps
            )
            raise ValueError(f"no line is left ({reasons}){seen}")

    def drop(self, lines: Mask, reason: str) -> None:
        """Of the lines that were read, leave out those that are known not to count."""
        if count := int((lines & self.counts).sum()):
            self.dropped[reason] += count
            self.counts &= ~lines

    def lose(self, lines: Mask, reason: str, remedy: str) -> None:
        """Leave out lines that may have been meant to count. `reason` may have a place for the `{first}` of them."""
        if len(rows := self.rows[lines & self.counts]):
            reason = reason.format(first=self._table.row_name(rows[0]))
            self._losses.append(_Loss(len(rows), reason, remedy, rows[:3]))
            self.drop(lines, reason)

    def check(self) -> None:
        """Ask, if too many lines are lost."""
        lost, left = sum(loss.lines for loss in self._losses), int(self.counts.sum())
        if not lost or (left and (self._skips or lost <= max(LOST_SHARE * (lost + left), LOST_LINES))):
            return
        losses = sorted(self._losses, key=lambda loss: -loss.lines)
        reasons = "; ".join(f"{loss.lines:,}: the line {loss.reason}" for loss in losses)
        remedies = filter(None, [losses[0].remedy, "give --skip-bad-lines to leave them out" if left else ""])
        raise Question(
            f"{lost:,} of {lost + left:,} lines would be lost ({reasons}): {', or '.join(remedies)}",
            self._columns,
            losses[0].rows,
        )

    def totals(self, counted: dict[str, int]) -> dict[str, int]:
        """Every line of the file by what became of it, given that of the lines that count."""
        totals = {**self._other_lines, **self.dropped, **{kind: count for kind, count in counted.items() if count}}
        if sum(totals.values()) != self._file_lines:
            raise RuntimeError(f"the ledger {totals} does not add up to the log's {self._file_lines:,} lines")
        return totals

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
    """Whether a row with too many cells may have others than its own in these columns. Rows that fit are the model."""

    def pattern(cell: str) -> str:
        return "0" if re.search(r"\d", cell) else cell

    usual: dict[int, set[str]] = collections.defaultdict(set)
    for row in table.whole_rows:
        for column, cell in enumerate(row):
            usual[column].add(pattern(cell))
    # A time that can be read shows that nothing before it has moved.
    unproven = [column for column in columns if column > (max(timed) if number is None else 0) and usual]

    def is_split(row: list[str]) -> bool:
        after = [] if number is None else list(enumerate(row))[number + 1 :]
        has_stray_figures = any(cell[:1].isdigit() and "0" not in usual[column] for column, cell in after if cell)
        return has_stray_figures or any(pattern(row[column]) not in usual[column] for column in unproven)

    return is_split


def _filled_down(chunk: pd.DataFrame, above: pd.DataFrame | None, columns: list[int], timed: list[int]) -> pd.DataFrame:
    """`above` is the chunk before, already filled."""
    whole = chunk if above is None else pd.concat([above[-1:], chunk])
    continues = (whole[timed] == "").all(axis=1).to_numpy()
    for column in columns:
        stays = (whole[column] != "").to_numpy() | (column not in timed and ~continues)
        whole[column] = whole[column].to_numpy()[np.maximum.accumulate(np.arange(len(whole)) * stays)]
    return whole[-len(chunk) :]


def _filters(table: LogTable, texts: str | Iterable[str]) -> list[_Filter]:
    filters = []
    for text in [texts] if isinstance(texts, str) else texts:
        parts = re.fullmatch(r"(.+?)([=~])(.*)", text) if isinstance(text, str) else None
        if parts is None:
            raise ValueError(f"a filter is COLUMN=VALUE, with * for any text, or COLUMN~REGEX; got {text!r}")
        name, sign, value = parts[1].strip(), parts[2], tidy(parts[3])
        try:
            whole = rf"(?i)^(?:{re.escape(value)}\Z|{fnmatch.translate(value)})"
            filters.append(_Filter(text, table.column(name), re.compile(whole if sign == "=" else value)))
        except re.error as error:
            raise ValueError(f"the filter {text!r} has no valid regular expression: {error}") from None
    return filters


def _commonest(table: LogTable, column: int) -> list[str]:
    return [value[:40] for value, _ in collections.Counter(table.sample[column]).most_common(5)]
