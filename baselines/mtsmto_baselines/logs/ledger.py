"""Which lines of a log count, and an account of those that do not."""

import collections
import fnmatch
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.logs.tables import Table, tidy
from mtsmto_baselines.logs.timetable import Mask

_UNREADABLE_SHARE, _UNREADABLE_LINES = 0.02, 3  # beyond both, it is no row of totals or slip but a misreading


class _Filter(NamedTuple):
    text: str
    column: int
    pattern: re.Pattern[str]

    def matches(self, chunk: pd.DataFrame) -> Mask:
        codes, texts = pd.factorize(chunk[self.column])
        return np.array([bool(self.pattern.search(text)) for text in texts], dtype=bool)[codes]


class Lines:
    """The lines that pass the filters.

    Attributes:
        count: all lines below the headings that are not empty.
        dropped: the lines that do not count, by reason.
    """

    def __init__(self, table: Table, keep: str | Iterable[str], drop: str | Iterable[str]) -> None:
        self._table = table
        self._keeps: dict[int, list[_Filter]] = collections.defaultdict(list)
        for rule in _filters(table, keep):
            self._keeps[rule.column].append(rule)
        self._drops = _filters(table, drop)
        self._kept: list[pd.Index] = []
        self.count = 0
        self.dropped: collections.Counter[str] = collections.Counter()

    def read(self, timed: list[int], others: list[int]) -> Iterator[pd.DataFrame]:
        """Chunks of these columns. Lines with an empty cell in a `timed` one are dropped."""
        table = self._table
        self._timed = timed
        for chunk in table.read(sorted({*timed, *others, *self._keeps, *(rule.column for rule in self._drops)})):
            filled = chunk != ""
            kept = filled.any(axis=1).to_numpy()
            self.count += int(kept.sum())
            tests = {"repeats the headings": (chunk[timed[0]] == table.headings[timed[0]]).to_numpy()}
            for rules in self._keeps.values():
                matches = np.any([rule.matches(chunk) for rule in rules], axis=0)
                tests[f"is not {' or '.join(rule.text for rule in rules)}"] = ~matches
            tests |= {f"is {rule.text}": rule.matches(chunk) for rule in self._drops}
            tests["has no time"] = ~filled[timed].all(axis=1).to_numpy()
            for reason, fails in tests.items():
                self.dropped[reason] += int((kept & fails).sum())
                kept = kept & ~fails
            self._kept.append(chunk.index[kept])
            yield chunk[kept]
        asked = {f"is {rule.text}" for rule in self._drops}  # a filter that met nothing may be misspelt
        self.dropped = collections.Counter({why: n for why, n in self.dropped.items() if n or why in asked})
        if not any(map(len, self._kept)):
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            seen = "".join(
                f"; {table.names([column])} has values such as {', '.join(map(repr, _commonest(table, column)))}"
                for column in self._keeps
            )
            raise ValueError(f"no line is left ({reasons}){seen}")

    def drop_unreadable(self, unreadable: Mask) -> None:
        """Account for those of the lines read whose times cannot be, or refuse the log if there are many."""
        if not unreadable.any():
            return
        count, row = int(unreadable.sum()), int(np.concatenate(self._kept)[unreadable.argmax()])
        if count <= max(_UNREADABLE_SHARE * len(unreadable), _UNREADABLE_LINES) and not unreadable.all():
            self.dropped[f"has a time that cannot be read, first in row {row}"] = count
            return
        chunk = next(chunk for chunk in self._table.read(sorted(set(self._timed))) if row in chunk.index)
        text = " ".join(chunk.loc[[row]].to_numpy()[0])
        raise ValueError(
            f"{count:,} of {len(unreadable):,} times in {self._table.names(self._timed)} cannot be read, first "
            f"{text!r:.80} in row {row}: export them like 2024-03-31 14:05:00, or drop those lines"
        )


def _filters(table: Table, texts: str | Iterable[str]) -> list[_Filter]:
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


def _commonest(table: Table, column: int) -> list[str]:
    return [value[:40] for value, _ in collections.Counter(table.sample[column]).most_common(5)]
