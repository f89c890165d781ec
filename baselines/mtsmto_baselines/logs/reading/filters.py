"""The filters of --keep and --drop."""

import fnmatch
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtsmto_baselines.logs.reading.headings import tidy
from mtsmto_baselines.logs.reading.options import ReadOptions, Texts
from mtsmto_baselines.logs.reading.tables import LogTable, each
from mtsmto_baselines.logs.reading.timetable import Mask


class Filter(NamedTuple):
    """One --drop, or all the --keep of one column, which are alternatives."""

    column: int
    patterns: dict[str, re.Pattern[str]]  # by the text that the user gave
    keeps: bool

    @property
    def reason(self) -> str:
        """Why a line is dropped, as the ledger says it."""
        return f"{'is not' if self.keeps else 'is'} {' or '.join(self.patterns)}"

    def drops(self, chunk: pd.DataFrame) -> Mask:
        matches = each(chunk[self.column], lambda cell: any(one.search(cell) for one in self.patterns.values()), bool)
        return np.asarray(matches != self.keeps)


def parse_filters(table: LogTable, options: ReadOptions) -> list[Filter]:
    keeps: dict[int, dict[str, re.Pattern[str]]] = {}
    for column, patterns in _parsed(table, options.keep):
        keeps.setdefault(column, {}).update(patterns)
    return [
        *(Filter(column, patterns, keeps=True) for column, patterns in keeps.items()),
        *(Filter(column, patterns, keeps=False) for column, patterns in _parsed(table, options.drop)),
    ]


def filter_pattern(sign: str, value: str) -> re.Pattern[str]:
    """What the filter COLUMN=VALUE or COLUMN~REGEX searches a cell for."""
    return re.compile(rf"(?i)^(?:{re.escape(value)}\Z|{fnmatch.translate(value)})" if sign == "=" else value)


def _parsed(table: LogTable, texts: Texts) -> list[tuple[int, dict[str, re.Pattern[str]]]]:
    parsed = []
    for text in [texts] if isinstance(texts, str) else texts:
        parts = re.fullmatch(r"(.+?)([=~])(.*)", text) if isinstance(text, str) else None
        if parts is None:
            raise ValueError(f"a filter is COLUMN=VALUE, with * for any text, or COLUMN~REGEX; got {text!r}")
        name, sign, value = parts[1].strip(), parts[2], tidy(parts[3])
        try:
            parsed.append((table.column(name), {text: filter_pattern(sign, value)}))
        except re.error as error:
            raise ValueError(f"the filter {text!r} has no valid regular expression: {error}") from None
    return parsed
