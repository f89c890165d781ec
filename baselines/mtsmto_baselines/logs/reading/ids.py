"""Which lines make one order: the column of ids, and the checks that it is one."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.columns import heading_has, some_cells
from mtsmto_baselines.logs.reading.spellings import kind_of
from mtsmto_baselines.logs.reading.tables import LogTable, Question, each, flags
from mtsmto_baselines.logs.reading.times import sample_times
from mtsmto_baselines.logs.reading.timetable import DAY, Mask

_ORDER = "order|invoice|transaction|trans|txn|receipt|ticket|bill|case|auftrag|bestellung|beleg|bon|commande|pedido"
_NUMBERED = r"(id|no|nr|num|number|nummer|ref|reference|code|key)"
_ID = rf"(sales |purchase )?({_ORDER})( ?{_NUMBERED})?|(sale|check|job|bestell|auftrags|rechnungs) ?{_NUMBERED}"
_ID = rf"^({_ID}|{_NUMBERED} ({_ORDER})|case concept name|주문번호|订单号|注文番号)$"
_STEP = r"activit|aktivit|event|status|\b(step|stage|action|task|operation|transition|phase)\b|^concept name"
_GOODS = r"(?<!work )item|product|article|artikel|sku|dish|course|categor|descr|qty|quantit|price|amount|total"
_CUSTOMER = r"customer|client|kunde|user|member|card|mail|account|name|phone"
_PLACEHOLDER = re.compile(r"\W*(null|none|nil|nan|n/?a|unknown|missing|undefined)?\W*|\\N", re.IGNORECASE)
# Seconds between two lines of an id. A till takes the first to scan a basket, and no guest stays for the second.
_APART, _FAR_APART = 60, 3 * 3600
_FEW = 0.02  # the share of the orders below which a doubt is not worth a question


class Ids:
    """Groups a log's lines into orders, a chunk at a time.

    Attributes:
        columns: those that tell one order from another; none if each line is an order.
        is_told, is_named: the user chose them; or, if not, a heading says that they number the orders.
    """

    def __init__(self, table: LogTable, names: str | Iterable[str] | None, timed: list[int]) -> None:
        self._table, self._timed = table, table.written_in(timed)
        self._time_columns = timed
        self._others = [
            column
            for column in range(len(table.headings))
            if column not in self._timed and any(table.sample[column])
            if kind_of(some_cells(table, column)) not in ("moment", "date", "clock")
        ]
        listed = [] if names is None else [names] if isinstance(names, str) else list(names)
        self.is_told = names is not None
        is_none = [str(name).lower() for name in listed] == ["none"]
        self.columns = [] if is_none else table.columns(listed) if self.is_told else self._found()
        self.is_named = any(heading_has(table, column, _ID) for column in self.columns)
        self._keys: list[Ints] = []
        self._nameless: list[Mask] = []
        self._initials: list[str] = []
        self.notes: list[str] = []

    def add(self, chunk: pd.DataFrame) -> None:
        if self.columns:
            self._keys.append(pd.util.hash_pandas_object(chunk[self.columns], index=False).to_numpy().view(np.int64))
            names = chunk[self.columns[0]]
            self._nameless.append(each(names, lambda name: bool(_PLACEHOLDER.fullmatch(name)), bool))
            self._initials += [name[:1] for name in names[~self._nameless[-1]].unique()]

    def finish(self) -> None:
        if self.columns:
            self.keys, self._lacks_id = np.concatenate(self._keys), np.concatenate(self._nameless)
            self._keys.clear()

    def beside(self, lines: Mask) -> Mask:
        """Those lines, and the ones next to them that have the same id."""
        if not self.columns or lines.all():
            return lines
        runs = (self._lacks_id | ~_as_above(self.keys)).cumsum()
        return np.asarray(np.bincount(runs, lines)[runs] > 0)

    def first_lines(self, wall: Floats, instants: Floats, rows: Ints) -> Ints:
        """The line with which each order begins. Lines whose time is NaN begin none."""
        has_time = np.isfinite(wall)
        # The checks look at the sample, less what the filters have dropped.
        self._is_kept = np.isin(self._table.sample_keys, rows[: len(self._table.sample_keys)])
        if not (self.is_told or self.is_named):
            self._check_for_cases()
        if not self.columns:
            self.notes.append("Each line counts as an order; --order-id names a column that groups lines.")
            return np.flatnonzero(has_time)
        is_tied, name = _as_above(instants), self._table.names(self.columns)
        lines = np.flatnonzero(has_time & ~self._lacks_id & ~(is_tied & _as_above(self.keys)))
        lines = lines[np.argsort(instants[lines], kind="stable")]
        visits = pd.DataFrame({"key": self.keys[lines], "time": wall[lines]}, index=lines)
        nameless = has_time & (self._lacks_id | np.isin(self.keys, _placeholders(visits)))
        visits = visits[~nameless[lines]]
        first = self._first_visits(visits, rows) if len(visits) else lines[:0]
        if nameless.any():
            # An export may give an id on an order's first line only, or none on any of its lines.
            are_parts = is_tied[nameless].mean() > 0.1 + 2 * is_tied[first].sum() / max(len(first), 1)
            first = np.append(first, np.flatnonzero(nameless & ~(is_tied & are_parts)))
            self.notes.append(
                f"{nameless.sum():,} lines have no {name} or a placeholder, first "
                f"{self._table.row_name(rows[nameless][0])}. Each counts as an "
                f"order{', unless it has the time of the line above' * bool(are_parts)}."
            )
        letters = [initial for initial in self._initials if initial.isascii() and initial.isalpha()]
        if 0 < 2 * len(letters) <= len(self._initials):  # as tills and accounts mark cancellations
            self.notes.append(
                f"Some ids start with a letter ({', '.join(sorted(set(letters)))}), and count as orders. If they are "
                "cancellations, give --drop "
                f"'{self._table.headings[self.columns[0]]}~^[{''.join(sorted(set(letters)))}]'."
            )
        return first

    def _found(self) -> list[int]:
        table, moments = self._table, self._table.joined(self._timed)

        def groups_lines(column: int) -> bool:
            """Lines share a value, and then share their time too."""
            values, pairs = set(table.sample[column]), set(zip(table.sample[column], moments, strict=True))
            return len(pairs) <= 0.95 * len(moments) and len(values) >= 0.98 * len(pairs) and all(moments)

        found = [column for column in self._others if heading_has(table, column, _ID)]
        found = found or list(filter(groups_lines, self._others))
        found = found or [column for column in self._others if heading_has(table, column, "^id$")]
        if len({len(set(table.sample[column])) for column in found}) > 1:
            choices = table.names(found, " or ")
            raise Question(f"several columns may be the order's id: give --order-id {choices} or none", found)
        if found and kind_of(some_cells(table, found[0])) == "cut":
            raise Question(
                f"a spreadsheet has cut the ids in {table.names(found[:1])} to their first digits: export the log "
                "again, or give --order-id another column, such as that of the times",
                found,
            )
        return found[:1]

    def _first_visits(self, visits: pd.DataFrame, rows: Ints) -> Ints:
        """Of the lines at which an id comes anew, in the order of time, those that begin an order."""
        table, name = self._table, self._table.names(self.columns)
        note = f"Lines that share {name} count once, at the earliest of their times."
        keys, days = visits["key"], (visits["time"] // DAY).astype(np.int64)
        first, first_of_day = ~keys.duplicated(), ~(keys + days).duplicated()
        waits = visits["time"] - visits["time"].groupby(keys).transform("first")
        returns = first_of_day.sum() / first.sum()
        is_daily = (
            returns > 1.2 and first.sum() <= (3 if returns > 5 else 1.2) * days[first_of_day].value_counts().max()
        )
        step, counter = self._changing_columns(is_daily) if (waits > _APART).sum() > _FEW * first.sum() else ([], [])
        if is_daily and (not step or returns > 5):  # the cases of a short event log may all be open on one day
            first, waits = first_of_day, visits["time"] - visits["time"].groupby(keys + days).transform("first")
            note = f"{name} starts again each day, so the lines of one day that share it count once."
        # The name of a product also comes back each day, but all through it.
        doubts = waits > (_APART if counter else 3600 if is_daily and (waits > 3600).mean() > 0.2 else _FAR_APART)
        if step:
            note += f" This is an event log: {table.names(step)} has the steps of each."
        elif doubts.sum() > _FEW * first.sum() and not self.is_told:
            same = visits.index[keys == keys[doubts].iloc[0]]
            apart = f"differ in their times and in {table.names(counter)}" if counter else "lie hours or days apart"
            raise Question(
                f"lines that share {name} {apart}, {doubts.sum():,} times: give --order-id {name} if they are still "
                f"one order, as in an event log; {flags(table, '--order-id', self.columns + (counter or self._timed))} "
                "if the numbers are used again; or --order-id none if it is no id",
                [*self.columns, *counter, *self._timed],
                rows[same],
            )
        self.notes.append(note)
        return visits.index[first].to_numpy()

    def _changing_columns(self, is_daily: bool) -> tuple[list[int], list[int]]:
        """Columns that change whenever an id comes again: an event log's steps, or tills that count for themselves."""
        table, times = self._table, self._sample_times()
        earlier, later = _successive(self._codes(self.columns[0]), times)
        is_apart = times[later] - times[earlier] > _APART
        is_apart &= (times[later] // DAY == times[earlier] // DAY) | (not is_daily)
        steps, counters = [], []
        for column in self._others if is_apart.sum() >= 5 else ():
            codes = self._codes(column)
            changes = codes[earlier] != codes[later]
            if heading_has(table, column, _STEP) and changes[is_apart].mean() > 0.5 and 4 * codes.max() < len(codes):
                steps.append(column)
            elif (
                changes[is_apart].mean() > 0.98
                and codes.max() < 50
                and not heading_has(table, column, f"{_GOODS}|line|seq|^pos")
            ):
                counters.append((codes.max(), column))
        return steps[:1], [] if steps else [column for _, column in sorted(counters)[:1]]

    def _check_for_cases(self) -> None:
        """Ask about a column that may number the orders, although its lines differ in their times."""
        table, size = self._table, int(self._is_kept.sum())
        codes = {column: self._codes(column) for column in self._others[:100] if size and column not in self.columns}
        cases = [c for c in codes if 10 < codes[c].max() < 0.8 * size and not heading_has(table, c, _GOODS)]
        cases = [
            case for case in cases if not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", c) for c in some_cells(table, case))
        ]
        times = self._sample_times() if cases else np.empty(0)
        places = np.argsort(np.argsort(times, kind="stable"))  # of each line, in the order of time
        steps = [c for c in codes if (codes[c].max() > 1 or heading_has(table, c, _STEP)) and 4 * codes[c].max() < size]
        for case in sorted(cases, key=lambda column: -codes[column].max()):
            earlier, later = _successive(codes[case], times)
            starts = np.setdiff1d(earlier, later)
            # Tables and hours have all come once early on. New cases keep coming, but so do new customers.
            if len(starts) < 20 or np.quantile(places[starts], 0.9) < 0.4 * size:
                continue
            is_ordered = not heading_has(table, case, _CUSTOMER) and any(
                _open_cases(codes[c], starts, later) for c in steps
            )
            if is_ordered or _are_local(earlier, later, times, places):
                raise Question(
                    f"lines that share {table.names([case])} look like the steps or the parts of one order, as in an "
                    f"event log: give {flags(table, '--order-id', [case])} to count each once (add a second with the "
                    "dates if its values are used again), or --order-id none if each line is an order",
                    [case, *self._timed],
                    np.array(table.sample_keys)[self._is_kept][codes[case] == codes[case][starts[0]]],
                )

    def _sample_times(self) -> Floats:
        return sample_times(self._table, self._time_columns)[self._is_kept]

    def _codes(self, column: int) -> Ints:
        return pd.factorize(np.array(self._table.sample[column], dtype=object)[self._is_kept])[0]


def _placeholders(visits: pd.DataFrame) -> Ints:
    """Ids such as 0 or GUEST: each comes again and again over days, in a log where the others come once."""
    times = visits.groupby("key")["time"].agg(["size", "min", "max"])
    stands_out = ((times["size"] <= 2).mean() > 0.9) | (times["size"] > len(visits) / 2)
    return times.index[stands_out & (times["size"] >= 8) & (times["max"] - times["min"] > _FAR_APART)].to_numpy()


def _open_cases(steps: Ints, starts: Ints, later: Ints) -> bool:
    """Whether the first lines of most cases have one value, which their later lines seldom have."""
    opens = steps == np.bincount(steps[starts]).argmax()
    return bool(opens[starts].mean() > max(0.8, 2.5 * opens[later].mean()))


def _are_local(earlier: Ints, later: Ints, times: Floats, places: Ints) -> bool:
    """Whether these pairs of lines lie far closer than a customer's would, and yet mark no period, such as a shift."""
    distances, groups = places[later] - places[earlier], len(times) - len(later)
    if np.quantile(distances, 0.9) > groups / 5 or len(times) > 12 * groups:
        return False
    between = np.diff(np.sort(np.delete(times, later)))
    return bool((distances > 1).mean() > 0.5 or 0 < np.median(times[later] - times[earlier]) < np.median(between) / 30)


def _successive(codes: Ints, times: Floats) -> tuple[Ints, Ints]:
    """The pairs of lines that have the same code and follow each other in time."""
    order = np.lexsort((times, codes))
    is_pair = np.diff(codes[order]) == 0
    return order[:-1][is_pair], order[1:][is_pair]


def _as_above(values: Ints | Floats) -> Mask:
    return np.append(False, values[1:] == values[:-1])
