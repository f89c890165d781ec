"""The clock that runs only while the plant is open.

Time counts as open unless the log gives evidence against it, since a quiet hour that is taken out raises the order
rate. The evidence is always of one kind: next to no orders where many were to be expected. It is sought in four steps:

1. hours of the day, with all days folded onto one;
2. weekdays, and hours of some weekdays;
3. single dates;
4. late openings and early closings, of one date or of a season.

Hours that the user gives replace all but the third. Wall times are seconds since 1970 on the plant's own clock.
Evidence is a log-likelihood ratio under Poisson arrivals, which for an empty stretch is its expected number of orders.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.timetable import (
    DAY,
    FIRST_MONDAY,
    WEEK_MINUTES,
    Mask,
    minute_of_week,
    open_seconds,
    runs,
)

_SLOT, _SLOTS = 900, 96  # hours are found in quarters: the seconds of one, and their number in a day
# The share of the mean rate that may still come in closed time; and that share in a plant that is known to close.
_STRAY, _STRAY_IF_CLOSING = 0.02, 0.05
_EVIDENCE, _STRONG_EVIDENCE = 7.0, 12.0  # the second is for closures that could be sought in very many places
_HOLIDAY_EVIDENCE = 5.0  # less, since holidays are common
_HOLIDAY_SHARE = 0.06  # the most working days on which a holiday begins
_BUSY_DAY = 48.0  # the evidence with which a day is closed even in a plant that has many empty days
_CLUMPED = 3.0  # the variance of the daily totals over their mean, from which orders are known to come in clumps
_MAIN_HOURS = 0.1  # hours and weekdays with less than this share of the usual rate do not count towards it
_STEEP = 0.1  # closed time has at most this share of the rate beside it
_CLOSE_BY = (1800, 7200)  # seconds: the bounds on a gap that joins an order in closed time to its neighbour
_CHANGE = 3.0  # the evidence that a change of rate needs on the hour
_OFF_THE_HOUR = np.resize([0.0, 3.0, 1.5, 3.0], _SLOTS + 1)  # and what it needs besides at :15, :30 and :45
_NEARBY_SLOTS, _NEARBY_DAYS = 8, 15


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
    week = _find_week(spread_out) if told is None else told
    days = _Days(spread_out, week)
    seem_closed, show_work = days.closed(), days.show_work(other_work)
    shut = np.repeat((seem_closed & ~show_work)[:, None], _SLOTS, axis=1)
    if told is None and not week.reshape(7, -1).any(axis=0).all():
        shut |= days.unused_edges()
    gaps = np.clip(np.diff(days.clock(wall, shut)), 0, elapsed)
    outside = ~week[minute_of_week(wall)] | shut.ravel()[days.slot(wall)]
    in_full = np.diff(days.clock(wall, shut)) > np.diff(wall) - 1e-3
    if told is None:
        # Orders that follow each other closely show a late evening or an extra day.
        close_by = elapsed <= np.clip(3 * gaps.mean(), *_CLOSE_BY)
        extra = close_by & (outside[:-1] | outside[1:])
        outside &= ~(np.append(extra, False) | np.append(False, extra))
        in_full |= extra
    usual = told if told is not None else np.ones_like(week) if in_full.all() else days.usual(shut)
    working = np.diff(open_seconds(days.edges[::_SLOTS], usual)) > 0
    closed = working & seem_closed & ~show_work
    dates = (days.edges[:-1:_SLOTS][closed] // DAY).astype(np.int64).astype("datetime64[D]").astype(str)
    strays = dict(zip(dates.tolist(), days.totals[closed].tolist(), strict=True))
    open_days, worked_days = int((working & ~closed).sum()), int((working & seem_closed & show_work).sum())
    return OpenTime(np.where(in_full, elapsed, gaps), usual, open_days, strays, int(outside.sum()), worked_days)


class _Days:
    """The log's days, cut into slots. They begin in closed time, so a night past midnight belongs to its evening."""

    def __init__(self, wall: Floats, week: Mask) -> None:
        day_start = _SLOT * _day_start(np.asarray(week.reshape(7, _SLOTS, -1).any(axis=(0, 2))))
        first, last = (wall.min() - day_start) // DAY, (wall.max() - day_start) // DAY
        self.edges = day_start + _SLOT * np.arange(first * _SLOTS, (last + 1) * _SLOTS + 1)
        self._week, self._passed = week, open_seconds(self.edges, week)
        self._seconds = np.diff(self._passed).reshape(-1, _SLOTS)  # [day, slot], within the weekly hours
        self._counts = np.bincount(self.slot(wall), minlength=self._seconds.size).reshape(-1, _SLOTS)
        self._weekdays = np.arange(len(self._counts)) % 7
        self.totals: Ints = self._counts.sum(axis=1)

    def slot(self, wall: Floats) -> Ints:
        return np.asarray(np.clip((wall - self.edges[0]) // _SLOT, 0, len(self.edges) - 2), dtype=np.int64)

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
        empty = totals <= _STRAY * expected
        # Orders in clumps make the daily totals vary more than Poisson counts, and leave more days empty. On the scale
        # of square roots, a Poisson count has the variance 1/4, and one huge day weighs little.
        residuals = np.sqrt(totals[~empty] - 1.0) - np.sqrt(expected[~empty])
        fitted = len(set(self._weekdays[working])) + len(residuals) // _NEARBY_DAYS  # the levels behind `expected`
        variance = len(residuals) * float(residuals.var()) / max(len(residuals) - fitted, 1)
        dispersion = max(4 * variance, _dispersion(self._counts), 1 + 1e-6)
        evidence = expected * np.log(dispersion) / (dispersion - 1)  # −log P(0) of a negative binomial count
        # Hours such as "9-17" name no weekdays, so the weekend is found here. The other days are judged without it.
        weekdays = self._weekdays[working]
        is_weekend = np.bincount(weekdays, ~empty, 7) <= _MAIN_HOURS * np.bincount(weekdays, minlength=7)
        is_weekend = (is_weekend & (np.bincount(weekdays, evidence * empty, 7) >= _EVIDENCE))[weekdays]
        closed[working[is_weekend & empty]] = True
        working, totals, expected, empty, evidence = (
            values[~is_weekend] for values in (working, totals, expected, empty, evidence)
        )
        # Empty days are ordinary if they are more frequent than holidays, or no more than days with an order or two.
        stretches, holidays = runs(empty), _HOLIDAY_SHARE * (~empty).sum()
        are_frequent = len(stretches) > holidays + (0 if dispersion > _CLUMPED else 2 * holidays**0.5)
        is_busy = expected >= _HOLIDAY_EVIDENCE
        are_ordinary = are_frequent or (is_busy & ~empty & (totals <= 2)).sum() >= (is_busy & empty).sum()
        if are_ordinary and len(stretches):
            # One more of them is then as probable as the log shows, unless the plant is far too busy for that.
            by_frequency = np.log(1 + (~empty).sum() / len(stretches))
            evidence = np.where(evidence >= _BUSY_DAY, evidence, np.minimum(evidence, by_frequency))
        for start, end in stretches:
            enough = _STRONG_EVIDENCE if are_ordinary else _HOLIDAY_EVIDENCE
            closed[working[start:end]] = evidence[start:end].sum() >= enough
        return closed

    def show_work(self, other_work: Floats) -> Mask:
        """The days on which more than strays of these other lines came."""
        within = other_work[(other_work >= self.edges[0]) & (other_work < self.edges[-1])]
        totals = np.bincount(self.slot(within) // _SLOTS, minlength=len(self.totals))
        return np.asarray(totals > _STRAY_IF_CLOSING * (totals + self.totals)[self.totals > 0].mean())

    def _expected_totals(self, working: Ints) -> Floats:
        """The orders to be expected on these days, by their weekday and by the weeks around them."""
        totals, weekdays = self.totals[working], self._weekdays[working]
        # Only days with orders can show the level. Less their first order, they do not overstate it.
        some, beyond_first = totals > 0, np.maximum(totals - 1.0, 0)
        mean = beyond_first[some].mean() + 1e-9
        seen = np.bincount(weekdays, some, 7)
        by_weekday = np.where(seen > 0, np.bincount(weekdays, beyond_first, 7) / np.maximum(seen, 1), mean)[weekdays]
        nearby = _moving_sum(beyond_first[some], _NEARBY_DAYS) / (_moving_sum(by_weekday[some], _NEARBY_DAYS) + 1e-9)
        return np.asarray(by_weekday * np.interp(working, working[some], nearby))

    def unused_edges(self) -> Mask:
        """The slots before a day's first order and after its last, where successive days lack too many there."""
        counts = self._counts * (self._seconds > 0)
        profile = (counts.sum(axis=0) / np.maximum(self._seconds[self.totals > 0].sum(axis=0), 1)) * self._seconds
        shares = profile / (profile.sum(axis=1, keepdims=True) + 1e-6)  # of each day's orders that are due in a slot
        orders = counts.sum(axis=1, keepdims=True) / _dispersion(counts)
        unused = np.zeros(counts.shape, dtype=bool)
        for inward in (slice(None), slice(None, None, -1)):
            empty = counts[:, inward].cumsum(axis=1) == 0
            streaks = (~empty).cumsum(axis=0) * _SLOTS + np.arange(_SLOTS)  # successive days, empty up to one slot
            evidence = empty * -orders * np.log1p(-shares[:, inward].cumsum(axis=1))
            found = (
                np.bincount(streaks.ravel(), evidence.ravel())[streaks] >= _STRONG_EVIDENCE + _OFF_THE_HOUR[1:]
            ) | self._fading(inward)
            found &= empty & counts.any(axis=1, keepdims=True)
            unused[:, inward] |= np.logical_or.accumulate(found[:, ::-1], axis=1)[:, ::-1]
        return unused

    def _fading(self, inward: slice) -> Mask:
        """The first open hour from one end of each day, if orders fade in there and not at a fixed time.

        They do if that hour starts at under half the mean rate, and the hour outside it has far more than strays.
        """
        counts, is_open = self._counts[:, inward], (self._seconds[:, inward] > 0) & (self.totals > 0)[:, None]
        depth = np.where(
            is_open.any(axis=1, keepdims=True), np.arange(_SLOTS) - is_open.argmax(axis=1)[:, None], _SLOTS
        )
        just_outside, just_inside = (depth >= -4) & (depth < 0), (depth >= 0) & (depth < 2)
        strays = counts[~is_open].mean() * just_outside.sum()
        is_fading = counts[just_outside].sum() >= _STRONG_EVIDENCE + 3 * strays
        return np.asarray((is_fading and counts[just_inside].mean() < counts[is_open].mean() / 2) & (depth < 4))

    def usual(self, shut: Mask) -> Mask:
        """The weekly hours, less those that are shut in most weeks. A long break has no say in that."""
        in_use = np.repeat(_moving_sum(self.totals, 7) > 0, _SLOTS)
        votes = np.bincount(minute_of_week(self.edges[:-1]) // 15, in_use * (1.0 - 2 * shut.ravel()), 7 * _SLOTS)
        seen = np.bincount(minute_of_week(self.edges[:-1]) // 15, in_use & ~shut.ravel(), 7 * _SLOTS) > 0
        return np.asarray(self._week & np.repeat(seen & (votes >= 0), WEEK_MINUTES // len(votes)))


def _find_week(wall: Floats) -> Mask:
    """The minutes of the week in which the plant is open."""
    slots = ((wall - FIRST_MONDAY) // _SLOT).astype(np.int64)
    first, last, of_week = slots.min(), slots.max(), np.arange(7 * _SLOTS)
    noise = _dispersion(np.bincount(slots - first))
    counts = np.bincount(slots % len(of_week), minlength=len(of_week)) / noise
    # How often each slot of the week occurs in the log.
    visits = 1.0 * ((last - of_week) // len(of_week) - (first - 1 - of_week) // len(of_week))
    daily = _open_in_a_day(counts.reshape(7, -1), visits.reshape(7, -1))
    day_start = _day_start(daily)
    counts, visits = (np.roll(week, -day_start).reshape(7, -1) for week in (counts, visits))
    is_open = np.tile(np.roll(daily, -day_start), (7, 1))
    is_open[_closed_weekdays(counts * is_open, visits * is_open)] = False
    while closure := _likeliest_closure(counts * is_open, visits * is_open):
        is_open[closure] = False
    return np.repeat(np.roll(is_open.ravel(), day_start), _SLOT // 60)


def _open_in_a_day(counts: Floats, visits: Floats) -> Mask:
    """The slots of the day that are open on some weekday. `counts` and `visits` are `[weekday, slot]`."""
    turn = 4 * int(counts.reshape(7, -1, 4).sum(axis=(0, 2)).argmax())  # from the busiest hour, no closure wraps around
    counts, visits = np.roll(counts, -turn, axis=1), np.roll(visits, -turn, axis=1)
    edges = _change_points(counts.sum(axis=0), visits.sum(axis=0))
    counts, visits = (np.add.reduceat(values, edges[:-1], axis=1) for values in (counts, visits))
    totals, exposures = counts.sum(axis=0), visits.sum(axis=0)
    rates = totals / np.maximum(exposures, 1)
    is_main = rates >= _MAIN_HOURS * totals.sum() / exposures.sum()
    mean = totals.sum() / exposures[is_main].sum()
    # The late hours of one quiet weekday would be lost in the sum of all seven.
    own_means = (counts.sum(axis=1) / np.maximum(visits[:, is_main].sum(axis=1), 1)).clip(_MAIN_HOURS * mean)
    is_used = (counts >= _EVIDENCE + _MAIN_HOURS * own_means[:, None] * visits).any(axis=0)

    def closures(share: float, standard_errors: float) -> Mask:
        closed = np.zeros(_SLOTS, dtype=bool)
        for start, end in runs((rates <= share * mean) & ~is_used):
            seen, exposure = totals[start:end].sum(), exposures[start:end].sum()
            beside = min(rates[start - 1], rates[end % len(rates)]) * exposure  # the orders due at the rate next to it
            # A web shop's night is a gentle trough. Closed time is a steep one, or holds no orders to speak of.
            is_steep = seen <= _STEEP * beside or rates[start:end].min() <= _STRAY / 2 * mean
            is_low = seen + standard_errors * seen**0.5 <= share * mean * exposure
            if is_steep and is_low and beside >= _EVIDENCE and edges[end] - edges[start] > 1:
                closed[edges[start] : edges[end]] = True
        return closed

    closed = closures(_STRAY, standard_errors=2)
    return np.roll(~(closed | closures(_STRAY_IF_CLOSING, standard_errors=0) if closed.any() else closed), turn)


def _change_points(counts: Floats, visits: Floats) -> Ints:
    """The edges of the likeliest stretches of constant rate, with a penalty for each (optimal partitioning)."""
    seen, exposure = np.append(0, counts.cumsum()), np.append(0, visits.cumsum())
    best, starts = np.zeros(_SLOTS + 1), np.zeros(_SLOTS + 1, dtype=np.int64)
    for end in range(1, _SLOTS + 1):
        orders = seen[end] - seen[:end]
        likelihoods = orders * np.log((orders + 1e-9) / (exposure[end] - exposure[:end] + 1e-9))
        scores = best[:end] + likelihoods - _CHANGE - _OFF_THE_HOUR[:end]
        best[end], starts[end] = scores.max(), scores.argmax()
    edges = [_SLOTS]
    while edges[-1]:
        edges.append(int(starts[edges[-1]]))
    return np.array(edges[::-1])


def _closed_weekdays(counts: Floats, visits: Floats) -> Mask:
    totals, exposures = counts.sum(axis=1), visits.sum(axis=1)
    rates = totals / np.maximum(exposures, 1)
    expected = rates[rates >= _MAIN_HOURS * rates.max()].mean() * exposures
    return np.asarray((totals + totals**0.5 <= _STRAY_IF_CLOSING * expected) & (expected >= _EVIDENCE))


def _likeliest_closure(counts: Floats, visits: Floats) -> tuple[list[int], slice] | None:
    """The successive weekdays and slots with the most evidence of being closed, if that is enough.

    The orders that they lack are judged twice, and the lower figure counts: by the same hours of the other weekdays,
    and by the hours before and after on the same weekdays. `counts` and `visits` are `[weekday, slot]`.
    """
    levels = np.ones(7)
    for _ in range(4):  # iterative proportional fitting of a level for each weekday and a rate for each slot
        levels = counts.sum(axis=1) / (visits @ (counts.sum(axis=0) / (levels @ visits + 1e-9)) + 1e-9)
    weights = levels[:, None] * visits

    def over_runs(values: Floats) -> Floats:
        """`[start, end]`, the sum over those slots."""
        sums = np.append(0, values.cumsum())
        return np.asarray(sums - sums[:, None])

    edges = np.arange(_SLOTS + 1)
    earlier, later = np.maximum(edges - _NEARBY_SLOTS, 0), np.minimum(edges + _NEARBY_SLOTS, _SLOTS)
    best, closure = 0.0, None
    for first, length in itertools.product(range(7), range(1, 7)):
        days = [(first + step) % 7 for step in range(length)]
        own, own_visits, own_weight = (values[days].sum(axis=0) for values in (counts, visits, weights))
        if not (own.any() and visits[days[0]].any() and visits[days[-1]].any()):
            continue
        seen, exposure = over_runs(own), over_runs(own_visits)
        ratios = np.log((weights.sum(axis=0) + 1e-9) / (weights.sum(axis=0) - own_weight + 1e-9))
        by_other_days = over_runs((counts.sum(axis=0) - own) * ratios)
        # An edge that lies in closed time, or at the day's end, has no rate beside it and needs no penalty.
        padded = np.concatenate([[0], own_visits, [0]]) > 0
        opens, closes = padded[:-1], padded[1:]
        before = np.where(opens, seen[earlier, edges] / np.maximum(exposure[earlier, edges], 1), 1e9)
        after = np.where(closes, seen[edges, later] / np.maximum(exposure[edges, later], 1), 1e9)
        by_own_hours = np.minimum(before[:, None], after) * exposure
        strays = seen * np.log(1 / _STRAY)
        penalty = np.where(opens[:, None] & closes, _STRONG_EVIDENCE, _EVIDENCE)
        penalty += (opens * _OFF_THE_HOUR)[:, None] + closes * _OFF_THE_HOUR
        gains = by_other_days - strays - penalty
        is_low = seen <= _STRAY * exposure * own.sum() / own_visits.sum()
        gains[~(is_low & (by_own_hours - strays > penalty) & (edges > edges[:, None] + 1))] = 0
        if gains.max() > best:
            best, closure = gains.max(), (days, slice(*divmod(int(gains.argmax()), len(edges))))
    return closure


def _day_start(is_open: Mask) -> int:
    """The slot at which days begin: midnight, unless the plant is open across it and closes at some other time."""
    if is_open.all() or not (is_open[0] and is_open[-1]):
        return 0
    start, end = max(runs(~is_open).tolist(), key=lambda run: run[1] - run[0])
    return int(max((start + end) // 8 * 4, start))


def _dispersion(counts: Ints) -> float:
    """The variance of a slot's count over its mean, from neighbouring slots. Batches weaken evidence by this factor."""
    return max(float((np.diff(counts.ravel()) ** 2).sum() / max(2 * counts.sum(), 1)), 1.0)


def _moving_sum(values: Floats | Ints, size: int) -> Floats:
    return np.asarray(np.convolve(values, np.ones(size))[size // 2 :][: len(values)])
