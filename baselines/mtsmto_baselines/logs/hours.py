"""The clock that runs only while the plant is open.

Each minute of the week is *busy*, *thin* or *dead*. Told hours are busy, and the rest is dead. Otherwise the log is
folded onto one day and onto one week: stretches well below the busy rate are thin, and those without orders to speak
of are dead. A gap between two orders that touches dead time or a closed day is a closure, and only its busy part
counts. Every other gap counts in full. So a day is open in its busy hours, and beyond them as far as its own orders
reach, which follows late evenings, seasons and a clock that ignores summer time.

Wall times are seconds since 1970 on the plant's own clock.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.timetable import DAY_MINUTES, WEEK_MINUTES, Mask, runs

DAY = 86_400

_FIRST_MONDAY = 4 * DAY
_SLOT_MINUTES = 15
_THIN, _DEAD = 0.5, 0.03  # shares of the busy rate
_SWITCH = 3.0  # the log-likelihood that a change between busy and thin must gain
_MISSING = 12  # so many expected orders do not stay away by chance
_IDLE = 20  # mean gaps without an order at a day's edge: it opened late or closed early


class OpenTime(NamedTuple):
    gaps: Floats  # the open seconds from each order to the next
    usual: Mask  # the minutes of the week that were open on most open days
    open_days: int
    closed_days: list[str]  # dates on which the usual hours would have had it open
    outside: int  # orders in dead time


def open_time(wall: Floats, elapsed: Floats, told: Mask | None, find_closed_days: bool) -> OpenTime:
    """`wall` has the orders in the order of their arrival, and `elapsed` the true seconds between them."""
    busy, live = _find_hours(wall) if told is None else (told, told)
    days = _Days(wall, live)
    if find_closed_days:
        days.close_empty(busy)
    closure = np.diff(days.clock(live)) < np.diff(wall) - 1e-3
    gaps = np.where(closure, np.clip(np.diff(days.clock(busy)), 0, elapsed), elapsed)
    is_busy, is_live = days.holds(busy, wall), days.holds(live, wall)
    if told is None and is_busy.any():
        mean_gap = np.ptp(days.clock(busy)) / is_busy.sum()
        gaps[closure & (gaps > _IDLE * mean_gap)] = 2 * mean_gap
        # A day that ends on a thin hour was open for about one more gap after its last order; so too at its start.
        is_thin = is_live & ~is_busy
        gaps += closure * mean_gap * (1.0 * is_thin[:-1] + is_thin[1:])
    usual = _usual_hours(wall, closure, busy, days) if told is None else told
    return OpenTime(gaps, usual, int(days.working(usual).sum()), days.closed_dates(usual), int((~is_live).sum()))


def minute_of_week(wall: Floats) -> Ints:
    return ((wall - _FIRST_MONDAY) // 60 % WEEK_MINUTES).astype(np.int64)


def open_seconds(wall: Floats, week: Mask) -> Floats:
    """The seconds within these weekly hours, from a Monday long ago to each time."""
    weeks, seconds = np.divmod(wall - _FIRST_MONDAY, 7 * DAY)
    totals = 60.0 * np.concatenate([[0], week.cumsum()])
    return np.asarray(weeks * totals[-1] + np.interp(seconds, 60.0 * np.arange(len(totals)), totals))


def spread_over_days(midnights: Floats, week: Mask, shares: Floats) -> Floats:
    """For each day, the time at which that share of its hours has passed."""
    totals, first = np.concatenate([[0], week.cumsum()]), minute_of_week(midnights)
    passed = totals[first] + shares * (totals[first + DAY_MINUTES] - totals[first])
    minute = np.searchsorted(totals, passed, side="right") - 1
    has_hours = totals[first + DAY_MINUTES] > totals[first]
    return np.asarray(midnights + 60 * np.where(has_hours, minute - first + passed % 1, 0))


class _Days:
    """The log's days. They begin in dead time, so that a night past midnight belongs to its evening."""

    def __init__(self, wall: Floats, live: Mask) -> None:
        dawn = 60 * int(live.reshape(7, -1).any(axis=0).argmin())
        first, last = (wall.min() - dawn) // DAY, (wall.max() - dawn) // DAY
        self.starts = dawn + DAY * np.arange(first, last + 2)
        self.is_open = np.ones(len(self.starts) - 1, dtype=bool)
        self._wall = wall

    def close_empty(self, busy: Mask) -> None:
        """Close the days without orders, unless demand is so low that they may be chance."""
        working = self.working(busy)
        counts = np.bincount(self._day(self._wall), minlength=len(working))[working]
        if not counts.any():
            return
        empty = counts <= 0.02 * np.median(counts[counts > 0])
        # Where chance empties a day, it leaves more days with one order or two.
        if counts[~empty].mean() < 5 or empty.sum() <= (counts[~empty] <= 2).sum():
            cautious = min(counts.mean(), np.quantile(counts[~empty], 0.1))
            for start, end in runs(empty):
                empty[start:end] = cautious * (end - start) >= _MISSING
        self.is_open[working] = ~empty

    def working(self, week: Mask) -> Mask:
        return np.asarray(self.is_open & (np.diff(open_seconds(self.starts, week)) > 0))

    def closed_dates(self, week: Mask) -> list[str]:
        closed = ~self.is_open & (np.diff(open_seconds(self.starts, week)) > 0)
        return [str(date) for date in (self.starts[:-1][closed] // DAY).astype(np.int64).astype("datetime64[D]")]

    def clock(self, week: Mask) -> Floats:
        """At each order, the seconds so far within these hours on open days."""
        at_start, day = open_seconds(self.starts, week), self._day(self._wall)
        before = np.concatenate([[0], (np.diff(at_start) * self.is_open).cumsum()])
        return np.asarray(before[day] + self.is_open[day] * (open_seconds(self._wall, week) - at_start[day]))

    def holds(self, week: Mask, wall: Floats) -> Mask:
        return week[minute_of_week(wall)] & self.is_open[self._day(wall)]

    def _day(self, wall: Floats) -> Ints:
        return np.asarray((wall - self.starts[0]) // DAY, dtype=np.int64)


def _find_hours(wall: Floats) -> tuple[Mask, Mask]:
    """The busy minutes of the week, and those that are not dead."""
    slots = WEEK_MINUTES // _SLOT_MINUTES
    counts = np.bincount(minute_of_week(wall) // _SLOT_MINUTES, minlength=slots).astype(np.float64)
    first, last = (np.array([wall.min(), wall.max()]) - _FIRST_MONDAY) // (60 * _SLOT_MINUTES)
    visits = (last - np.arange(slots)) // slots - (first - 1 - np.arange(slots)) // slots
    noise = _dispersion(wall)
    day = counts.reshape(7, -1).sum(axis=0), visits.reshape(7, -1).sum(axis=0)
    dead = _dead(*day, _thin(*day, np.zeros(slots // 7, dtype=bool), 1.0))
    thin, dead = np.tile(_thin(*day, dead, noise), 7), np.tile(dead, 7)
    if visits.min() >= 2:  # what happens once is no habit
        dead |= _dead(counts, visits, _thin(counts, visits, thin, noise))
        thin = _thin(counts, visits, thin | dead, noise)
    return np.repeat(~thin, _SLOT_MINUTES), np.repeat(~dead, _SLOT_MINUTES)


def _dispersion(wall: Floats) -> float:
    """How many times more than by chance the orders in two given hours vary from day to day."""
    days, day = np.unique(wall // DAY, return_inverse=True)
    counts = np.bincount(12 * day + (wall % DAY // 7200).astype(np.int64), minlength=12 * len(days)).reshape(-1, 12)
    return max(float(counts.var(axis=0).sum() / counts.mean(axis=0).sum()), 1.0)


def _expected(counts: Floats, visits: Floats, thin: Mask) -> Floats:
    """The orders that each slot of a circle would have had at the busy rate, in the times that the log passed it."""
    return np.asarray(visits * counts[~thin].sum() / visits[~thin].sum())


def _thin(counts: Floats, visits: Floats, known: Mask, noise: float) -> Mask:
    """Slots that are `known` to be thin lend no evidence to their neighbours, or chance would wear the edges away."""
    thin = known
    for _ in range(3):
        gains = counts * np.log(_THIN) + (1 - _THIN) * _expected(counts, visits, thin)
        found = known | _likeliest_runs(~known * gains / noise)
        if (found == thin).all() or not counts[~found].any():
            break
        thin = found
    return thin


def _dead(counts: Floats, visits: Floats, thin: Mask) -> Mask:
    expected = _expected(counts, visits, thin)
    turn = int(thin.argmin())  # from a busy slot, no run wraps around
    counts, expected, dead = np.roll(counts, -turn), np.roll(expected, -turn), np.zeros_like(thin)
    for start, end in runs(np.roll(thin, -turn)):
        seen, due = counts[start:end], expected[start:end]
        # An empty run must be no chance at its stretch's own level, unless that is next to nothing anyway.
        level = 1.0 if seen.sum() <= 2 * _DEAD * due.sum() else seen.sum() / max(due.sum(), _MISSING)
        for first, last in runs(seen <= _DEAD * due):
            if last - first > 1 and level * due[first:last].sum() >= _MISSING:
                dead[start + first : start + last] = True
    return np.roll(dead, turn)


def _likeliest_runs(gains: Floats) -> Mask:
    """The slots of a circle with the highest total gain, less a price for each start and end (Viterbi's method)."""
    leads = [0.0]  # of the best path that ends inside a run over the best that ends outside
    for gain in np.tile(gains, 3).tolist():
        leads.append(min(max(leads[-1], -_SWITCH), _SWITCH) + gain)
    inside = [leads[-1] > 0]
    for lead in reversed(leads[1:-1]):
        inside.append(lead > 0 if abs(lead) > _SWITCH else inside[-1])
    return np.array(inside[::-1][len(gains) : 2 * len(gains)])


def _usual_hours(wall: Floats, closure: Mask, busy: Mask, days: _Days) -> Mask:
    step = 60 * _SLOT_MINUTES
    times = (days.starts[:-1][days.is_open, None] + np.arange(step / 2, DAY, step)).ravel()
    times = times[(times > wall[0]) & (times < wall[-1])]
    gap = np.searchsorted(np.maximum.accumulate(wall), times) - 1
    was_open = busy[minute_of_week(times)] | ~closure[gap]
    votes = np.bincount(minute_of_week(times) // _SLOT_MINUTES, 2.0 * was_open - 1, WEEK_MINUTES // _SLOT_MINUTES)
    return np.repeat(votes > 0, _SLOT_MINUTES) if closure.any() else np.ones(WEEK_MINUTES, dtype=bool)
