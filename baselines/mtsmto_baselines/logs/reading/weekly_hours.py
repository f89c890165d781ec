"""The opening hours that most weeks share: the first two of the steps that `hours.py` describes."""

import itertools

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.timetable import FIRST_MONDAY, Mask, runs

SLOT, SLOTS = 900, 96  # hours are found in quarters: the seconds of one, and their number in a day
# The share of the mean rate that may still come in closed time; and that share in a plant that is known to close.
STRAY, STRAY_IF_CLOSING = 0.02, 0.05
EVIDENCE, STRONG_EVIDENCE = 7.0, 12.0  # the second is for closures that could be sought in very many places
MAIN_HOURS = 0.1  # hours and weekdays with less than this share of the usual rate do not count towards it
_STEEP = 0.1  # closed time has at most this share of the rate beside it
_CHANGE = 3.0  # the evidence that a change of rate needs on the hour
OFF_THE_HOUR = np.resize([0.0, 3.0, 1.5, 3.0], SLOTS + 1)  # and what it needs besides at :15, :30 and :45
_NEARBY_SLOTS = 8


def find_week(wall: Floats, other_work: Floats) -> Mask:
    """The minutes of the week in which the plant is open. The arguments are as for `open_time`."""
    slots = ((wall - FIRST_MONDAY) // SLOT).astype(np.int64)
    first, last, of_week = slots.min(), slots.max(), np.arange(7 * SLOTS)
    noise = slot_dispersion(np.bincount(slots - first))
    counts = np.bincount(slots % len(of_week), minlength=len(of_week)) / noise
    # How often each slot of the week occurs in the log.
    visits = 1.0 * ((last - of_week) // len(of_week) - (first - 1 - of_week) // len(of_week))
    daily = _open_in_a_day(counts.reshape(7, -1), visits.reshape(7, -1))
    day_start = first_slot(daily)
    counts, visits = (np.roll(week, -day_start).reshape(7, -1) for week in (counts, visits))
    is_open = np.tile(np.roll(daily, -day_start), (7, 1))
    is_open[_closed_weekdays(counts * is_open, visits * is_open)] = False
    while closure := _likeliest_closure(counts * is_open, visits * is_open):
        is_open[closure] = False
    work = ((other_work - FIRST_MONDAY) // SLOT).astype(np.int64)
    _reopen_weekdays(is_open, slots - day_start, work - day_start)
    return np.repeat(np.roll(is_open.ravel(), day_start), SLOT // 60)


def _reopen_weekdays(is_open: Mask, orders: Ints, work: Ints) -> None:
    """Give the usual day's hours to each closed weekday on which there is other work within them, in most weeks.

    `is_open` is `[weekday, slot]`. The orders and the work are slots, counted from the start of a Monday.
    """
    has_hours = is_open.any(axis=1)
    usual = 2 * is_open.sum(axis=0) >= has_hours.sum()
    days = np.arange(orders.min() // SLOTS, orders.max() // SLOTS + 1)
    has_work = np.isin(days, work[usual[work % SLOTS]] // SLOTS)
    is_open[~has_hours & (2 * np.bincount(days % 7, has_work, 7) > np.bincount(days % 7, minlength=7))] = usual


def _open_in_a_day(counts: Floats, visits: Floats) -> Mask:
    """The slots of the day that are open on some weekday. `counts` and `visits` are `[weekday, slot]`."""
    turn = 4 * int(counts.reshape(7, -1, 4).sum(axis=(0, 2)).argmax())  # from the busiest hour, no closure wraps around
    counts, visits = np.roll(counts, -turn, axis=1), np.roll(visits, -turn, axis=1)
    edges = _change_points(counts.sum(axis=0), visits.sum(axis=0))
    counts, visits = (np.add.reduceat(values, edges[:-1], axis=1) for values in (counts, visits))
    totals, exposures = counts.sum(axis=0), visits.sum(axis=0)
    rates = totals / np.maximum(exposures, 1)
    is_main = rates >= MAIN_HOURS * totals.sum() / exposures.sum()
    mean = totals.sum() / exposures[is_main].sum()
    # The late hours of one quiet weekday would be lost in the sum of all seven.
    own_means = (counts.sum(axis=1) / np.maximum(visits[:, is_main].sum(axis=1), 1)).clip(MAIN_HOURS * mean)
    is_used = (counts >= EVIDENCE + MAIN_HOURS * own_means[:, None] * visits).any(axis=0)

    def closures(share: float, standard_errors: float) -> Mask:
        closed = np.zeros(SLOTS, dtype=bool)
        for start, end in runs((rates <= share * mean) & ~is_used):
            seen, exposure = totals[start:end].sum(), exposures[start:end].sum()
            beside = min(rates[start - 1], rates[end % len(rates)]) * exposure  # the orders due at the rate next to it
            # A web shop's night is a gentle trough. Closed time is a steep one, or holds no orders to speak of.
            is_steep = seen <= _STEEP * beside or rates[start:end].min() <= STRAY / 2 * mean
            is_low = seen + standard_errors * seen**0.5 <= share * mean * exposure
            if is_steep and is_low and beside >= EVIDENCE and edges[end] - edges[start] > 1:
                closed[edges[start] : edges[end]] = True
        return closed

    closed = closures(STRAY, standard_errors=2)
    return np.roll(~(closed | closures(STRAY_IF_CLOSING, standard_errors=0) if closed.any() else closed), turn)


def _change_points(counts: Floats, visits: Floats) -> Ints:
    """The edges of the likeliest stretches of constant rate, with a penalty for each (optimal partitioning)."""
    seen, exposure = np.append(0, counts.cumsum()), np.append(0, visits.cumsum())
    best, starts = np.zeros(SLOTS + 1), np.zeros(SLOTS + 1, dtype=np.int64)
    for end in range(1, SLOTS + 1):
        orders = seen[end] - seen[:end]
        likelihoods = orders * np.log((orders + 1e-9) / (exposure[end] - exposure[:end] + 1e-9))
        scores = best[:end] + likelihoods - _CHANGE - OFF_THE_HOUR[:end]
        best[end], starts[end] = scores.max(), scores.argmax()
    edges = [SLOTS]
    while edges[-1]:
        edges.append(int(starts[edges[-1]]))
    return np.array(edges[::-1])


def _closed_weekdays(counts: Floats, visits: Floats) -> Mask:
    totals, exposures = counts.sum(axis=1), visits.sum(axis=1)
    rates = totals / np.maximum(exposures, 1)
    expected = rates[rates >= MAIN_HOURS * rates.max()].mean() * exposures
    return np.asarray((totals + totals**0.5 <= STRAY_IF_CLOSING * expected) & (expected >= EVIDENCE))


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

    edges = np.arange(SLOTS + 1)
    earlier, later = np.maximum(edges - _NEARBY_SLOTS, 0), np.minimum(edges + _NEARBY_SLOTS, SLOTS)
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
        strays = seen * np.log(1 / STRAY)
        penalty = np.where(opens[:, None] & closes, STRONG_EVIDENCE, EVIDENCE)
        penalty += (opens * OFF_THE_HOUR)[:, None] + closes * OFF_THE_HOUR
        gains = by_other_days - strays - penalty
        is_low = seen <= STRAY * exposure * own.sum() / own_visits.sum()
        gains[~(is_low & (by_own_hours - strays > penalty) & (edges > edges[:, None] + 1))] = 0
        if gains.max() > best:
            best, closure = gains.max(), (days, slice(*divmod(int(gains.argmax()), len(edges))))
    return closure


def first_slot(is_open: Mask) -> int:
    """The slot at which days begin: midnight, unless the plant is open across it and closes at some other time."""
    if is_open.all() or not (is_open[0] and is_open[-1]):
        return 0
    start, end = max(runs(~is_open).tolist(), key=lambda run: run[1] - run[0])
    return int(max((start + end) // 8 * 4, start))


def slot_dispersion(counts: Ints) -> float:
    """The variance of a slot's count over its mean, from neighbouring slots. Batches weaken evidence by this factor."""
    return max(float((np.diff(counts.ravel()) ** 2).sum() / max(2 * counts.sum(), 1)), 1.0)
