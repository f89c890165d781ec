"""The clock that runs only while the plant is open.

Time counts as open unless the log gives evidence against it, since a quiet hour that is taken out raises the order
rate. The evidence is always of one kind: next to no orders where many were to be expected. It is sought in four steps:

1. hours of the day, with all days folded onto one;
2. weekdays, and hours of some weekdays;
3. single dates;
4. late openings and early closings, of one date or of a season.

Hours that the user gives replace all steps but the third. Opening or closing off the full hour needs more evidence,
which keeps the hours simple.

Evidence is a log-likelihood ratio under Poisson arrivals, which for an empty stretch is its expected number of orders.
Strays are the few orders that come in closed time. Wall times are seconds since 1970 on the plant's own clock.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.timetable import DAY, Mask, minute_of_week, open_seconds, runs
from mtsmto_baselines.logs.reading.weekly_hours import (
    EVIDENCE,
    MAIN_HOURS,
    OFF_THE_HOUR,
    SLOT,
    SLOTS,
    STRAY,
    STRONG_EVIDENCE,
    find_week,
    first_slot,
    slot_dispersion,
)

_HOLIDAY_EVIDENCE = 5.0  # less than for other closures, since holidays are common
_HOLIDAY_SHARE = 0.06  # holidays begin on at most this share of the working days
_BUSY_DAY = 48.0  # the evidence with which a day is closed even in a plant that has many empty days
_CLUMPED = 3.0  # the variance of the daily totals over their mean, from which orders are known to come in clumps
_CLOSE_BY = (1800, 7200)  # seconds: the bounds on a gap that joins an order in closed time to its neighbour
_NEARBY_DAYS = 15


class OpenTime(NamedTuple):
    gaps: Floats  # the open seconds from each order to the next
    usual: Mask  # the minutes of the week that are open in most weeks
    open_days: int
    closed_days: dict[str, int]  # dates on which the usual hours would have had it open, and their stray orders
    outside: int  # orders in closed time
    worked_days: int = 0  # days that only other work shows to be open


def open_time(wall: Floats, elapsed: Floats, told: Mask | None, other_work: Floats) -> OpenTime:
    """The open time between orders.

    Args:
        wall: the orders, in the order of their arrival.
        elapsed: the true seconds between them.
        told: the weekly hours, if they are known.
        other_work: the times of lines that are not among the orders, but show that the plant was open on their day.
    """
    # Times on the hour are spread over it, or the plant would seem closed in between.
    tick = next((tick for tick in (3600, 1800) if not (wall % tick).any()), 0)
    spread_out = wall + tick * np.random.default_rng(0).random(len(wall))
    week = find_week(spread_out, other_work) if told is None else told
    days = _Days(spread_out, week)
    seem_closed, show_work = days.closed(), days.include(other_work)
    shut = np.repeat((seem_closed & ~show_work)[:, None], SLOTS, axis=1)
    if told is None and not week.reshape(7, -1).any(axis=0).all():
        shut |= days.unused_edges()
    open_gaps = np.diff(days.clock(wall, shut))
    gaps = np.clip(open_gaps, 0, elapsed)
    outside = ~week[minute_of_week(wall)] | shut.ravel()[days.slot(wall)]
    in_full = open_gaps > np.diff(wall) - 1e-3  # the gaps with no closed time in them
    if told is None:
        # Orders that follow each other closely show a late evening or an extra day.
        close_by = elapsed <= np.clip(3 * gaps.mean(), *_CLOSE_BY)
        extra = close_by & (outside[:-1] | outside[1:])
        outside &= ~(np.append(extra, False) | np.append(False, extra))
        in_full |= extra
    usual = told if told is not None else np.ones_like(week) if in_full.all() else days.usual(shut)
    working = np.diff(open_seconds(days.edges[::SLOTS], usual)) > 0
    closed = working & seem_closed & ~show_work
    dates = (days.edges[:-1:SLOTS][closed] // DAY).astype(np.int64).astype("datetime64[D]").astype(str)
    strays = dict(zip(dates.tolist(), days.totals[closed].tolist(), strict=True))
    open_days, worked_days = int((working & ~closed).sum()), int((working & seem_closed & show_work).sum())
    return OpenTime(np.where(in_full, elapsed, gaps), usual, open_days, strays, int(outside.sum()), worked_days)


class _Days:
    """The log's days, cut into slots. They begin in closed time, so a night past midnight belongs to its evening."""

    def __init__(self, wall: Floats, week: Mask) -> None:
        day_start = SLOT * first_slot(np.asarray(week.reshape(7, SLOTS, -1).any(axis=(0, 2))))
        first, last = (wall.min() - day_start) // DAY, (wall.max() - day_start) // DAY
        self.edges = day_start + SLOT * np.arange(first * SLOTS, (last + 1) * SLOTS + 1)
        self._week, self._passed = week, open_seconds(self.edges, week)
        self._seconds = np.diff(self._passed).reshape(-1, SLOTS)  # [day, slot], within the weekly hours
        self._counts = np.bincount(self.slot(wall), minlength=self._seconds.size).reshape(-1, SLOTS)
        self._weekdays = np.arange(len(self._counts)) % 7
        self.totals: Ints = self._counts.sum(axis=1)

    def slot(self, wall: Floats) -> Ints:
        return np.asarray(np.clip((wall - self.edges[0]) // SLOT, 0, len(self.edges) - 2), dtype=np.int64)

    def clock(self, wall: Floats, shut: Mask) -> Floats:
        """At each time, the open seconds so far."""
        slot, is_open = self.slot(wall), ~shut.ravel()
        before = np.append(0, (self._seconds.ravel() * is_open).cumsum())
        return np.asarray(before[slot] + is_open[slot] * (open_seconds(wall, self._week) - self._passed[slot]))

    def closed(self) -> Mask:
        """The days with next to no orders, where their weekday and their season make that improbable."""
        working = np.flatnonzero(self._seconds.any(axis=1))
        totals, closed = self.totals[working], np.zeros(len(self.totals), dtype=bool)
        if not totals.any():
            return closed
        expected = self._expected_totals(working)
        empty = totals <= STRAY * expected
        weekdays, dispersion = self._weekdays[working], self._daily_dispersion(totals[~empty], expected[~empty])
        evidence = expected * np.log(dispersion) / (dispersion - 1)  # −log P(0) of a negative binomial count
        # Hours such as "9-17" name no weekdays, so the weekend is found here. The other days are judged without it.
        is_weekend = np.bincount(weekdays, ~empty, 7) <= MAIN_HOURS * np.bincount(weekdays, minlength=7)
        is_weekend &= np.bincount(weekdays, evidence * empty, 7) >= EVIDENCE
        rest = ~is_weekend[weekdays]
        closed[working] = empty
        closed[working[rest]] = _holidays(totals[rest], expected[rest], evidence[rest], dispersion > _CLUMPED)
        return closed

    def include(self, times: Floats) -> Mask:
        """The days on which any of these times lie."""
        return np.isin(np.arange(len(self.totals)), (times - self.edges[0]) // DAY)

    def _daily_dispersion(self, totals: Ints, expected: Floats) -> float:
        """The variance of these days' totals over their mean. Orders in clumps raise it, and leave more days empty.

        It is measured on square roots, where a Poisson count has the variance 1/4 and one huge day weighs little.
        """
        residuals = np.sqrt(totals - 1.0) - np.sqrt(expected)
        levels = len(set(self._weekdays[self.totals > 0])) + len(totals) // _NEARBY_DAYS  # that `expected` has fitted
        variance = len(totals) * float(residuals.var()) / max(len(totals) - levels, 1)
        return max(4 * variance, slot_dispersion(self._counts), 1 + 1e-6)

    def _expected_totals(self, working: Ints) -> Floats:
        """The orders to be expected on these days, by their weekday and by the weeks around them."""
        totals, weekdays = self.totals[working], self._weekdays[working]
        # Only days with orders can show the level. They would overstate it, so their first order is not counted.
        some, beyond_first = totals > 0, np.maximum(totals - 1.0, 0)
        mean = beyond_first[some].mean() + 1e-9
        seen = np.bincount(weekdays, some, 7)
        by_weekday = np.where(seen > 0, np.bincount(weekdays, beyond_first, 7) / np.maximum(seen, 1), mean)[weekdays]
        nearby = _moving_sum(beyond_first[some], _NEARBY_DAYS) / (_moving_sum(by_weekday[some], _NEARBY_DAYS) + 1e-9)
        return np.asarray(by_weekday * np.interp(working, working[some], nearby))

    def unused_edges(self) -> Mask:
        """The slots before a day's first order and after its last, if a run of days lacks too many orders in them."""
        counts = self._counts * (self._seconds > 0)
        profile = (counts.sum(axis=0) / np.maximum(self._seconds[self.totals > 0].sum(axis=0), 1)) * self._seconds
        shares = profile / (profile.sum(axis=1, keepdims=True) + 1e-6)  # of each day's orders that are due in a slot
        orders = counts.sum(axis=1, keepdims=True) / slot_dispersion(counts)
        unused = np.zeros(counts.shape, dtype=bool)
        for inward in (slice(None), slice(None, None, -1)):
            empty = counts[:, inward].cumsum(axis=1) == 0
            streaks = (~empty).cumsum(axis=0) * SLOTS + np.arange(SLOTS)  # successive days, empty up to one slot
            evidence = empty * -orders * np.log1p(-shares[:, inward].cumsum(axis=1))
            found = (
                np.bincount(streaks.ravel(), evidence.ravel())[streaks] >= STRONG_EVIDENCE + OFF_THE_HOUR[1:]
            ) | self._fading(inward)
            found &= empty & counts.any(axis=1, keepdims=True)
            unused[:, inward] |= np.logical_or.accumulate(found[:, ::-1], axis=1)[:, ::-1]
        return unused

    def _fading(self, inward: slice) -> Mask:
        """The first open hour from one end of each day, if orders fade in there and not at a fixed time.

        They do if that hour starts at under half the mean rate, and the hour outside it has far more than strays.
        """
        counts, is_open = self._counts[:, inward], (self._seconds[:, inward] > 0) & (self.totals > 0)[:, None]
        depth = np.where(is_open.any(axis=1, keepdims=True), np.arange(SLOTS) - is_open.argmax(axis=1)[:, None], SLOTS)
        just_outside, just_inside = (depth >= -4) & (depth < 0), (depth >= 0) & (depth < 2)
        strays = counts[~is_open].mean() * just_outside.sum()
        is_fading = counts[just_outside].sum() >= STRONG_EVIDENCE + 3 * strays
        return np.asarray((is_fading and counts[just_inside].mean() < counts[is_open].mean() / 2) & (depth < 4))

    def usual(self, shut: Mask) -> Mask:
        """The weekly hours, less those that are shut in most weeks. Weeks without orders are not counted."""
        in_use = np.repeat(_moving_sum(self.totals, 7) > 0, SLOTS)
        of_week = minute_of_week(self.edges[:-1]) // (SLOT // 60)
        when_open, when_shut = (np.bincount(of_week, in_use & slots.ravel(), 7 * SLOTS) for slots in (~shut, shut))
        return np.asarray(self._week & np.repeat((when_open > 0) & (when_open >= when_shut), SLOT // 60))


def _holidays(totals: Ints, expected: Floats, evidence: Floats, is_clumped: bool) -> Mask:
    """Which of these successive working days are closed. `evidence` is what each gives if it is empty."""
    empty, is_busy = totals <= STRAY * expected, expected >= _HOLIDAY_EVIDENCE
    stretches, most = runs(empty), _HOLIDAY_SHARE * (~empty).sum()
    # Empty days are ordinary if they are more frequent than holidays, or if days with an order or two are as frequent.
    are_frequent = len(stretches) > most + (0 if is_clumped else 2 * most**0.5)
    are_ordinary = are_frequent or (is_busy & ~empty & (totals <= 2)).sum() >= (is_busy & empty).sum()
    if are_ordinary and len(stretches):
        # The probability of an empty day is then its frequency in the log, unless the plant is far too busy for that.
        by_frequency = np.log(1 + (~empty).sum() / len(stretches))
        evidence = np.where(evidence >= _BUSY_DAY, evidence, np.minimum(evidence, by_frequency))
    closed = np.zeros(len(totals), dtype=bool)
    for start, end in stretches:
        closed[start:end] = evidence[start:end].sum() >= (STRONG_EVIDENCE if are_ordinary else _HOLIDAY_EVIDENCE)
    return closed


def _moving_sum(values: Floats | Ints, size: int) -> Floats:
    return np.asarray(np.convolve(values, np.ones(size))[size // 2 :][: len(values)])
