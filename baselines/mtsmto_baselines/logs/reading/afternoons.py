"""Times that were written on a clock of 12 hours, without AM and PM."""

import numpy as np
import pandas as pd

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question
from mtsmto_baselines.logs.reading.timetable import DAY, NEARLY_ALL, Mask, minute_of_week, runs

CLOCK_ANSWERS = [
    Answer({"clock": 12}, "the afternoons have lost their PM"),
    Answer({"clock": 24}, "the times are right"),
]

_HALF_DAY, _QUARTER_HOUR = DAY // 2, 900
_STRAYS = 0.005  # the share of the times that an hour may have and still be taken as unused
_DAYS_WITH_NOON = 0.3  # the share of a sorted log's days that must have orders both before and after noon


def afternoon_shifts(
    written: Floats, wall: Floats, rows: Ints, timed: list[int], options: ReadOptions, notes: list[str]
) -> Floats:
    """The seconds to add to each time. `written` is as the log has it, and `wall` on the plant's clock."""
    shares = np.bincount((written % DAY // 3600).astype(np.int64), minlength=24) / max(len(written), 1)
    if options.clock == 24 or shares[1:13].sum() < 1 - _STRAYS:
        return np.zeros(len(written))
    if options.clock is None:
        # Lost afternoons show as times at both 1 and 12 o'clock, or as a gap between the small and the large hours.
        # A shop that opens only in the morning has neither.
        used = np.flatnonzero(shares > _STRAYS)
        wraps = (used[0], used[-1]) == (1, 12) or (used[0] <= 5 and used[-1] >= 10 and np.diff(used).max() > 1)
        if wraps and (
            options.week is None or options.week.all() or options.week[minute_of_week(wall)].mean() < NEARLY_ALL
        ):
            raise Question(
                "all times lie between 1:00 and 12:59",
                CLOCK_ANSWERS,
                columns=timed,
                rows=rows[written % DAY < 3600 * (used[0] + 1)],
            )
        return np.zeros(len(written))
    to_morning = np.where(written % DAY >= _HALF_DAY, -_HALF_DAY, 0)
    dial = written % _HALF_DAY
    is_late = _late_by_order(written // DAY, dial)
    if is_late is None:
        is_late = _late_by_closed_hours(dial)
    if is_late is None:
        if options.week is None:
            raise Question(
                "neither the order of the lines nor a closed night shows which times are after noon",
                [Answer({"hours": "always"}, "the plant never closes (or else give its own hours)")],
                advice="export the log with AM and PM",
            )
        is_open_early, is_open_late = (
            options.week[minute_of_week(wall + to_morning + half)] for half in (0, _HALF_DAY)
        )
        is_late = np.where(
            is_open_early == is_open_late, np.random.default_rng(1).random(len(dial)) < 0.5, is_open_late
        )
        notes.append("Where the plant is open at both readings of a time, one is drawn at random, which hides bursts.")
    notes.append(f"{is_late.sum():,} times on a clock of 12 hours are taken to be after noon.")
    return np.asarray(to_morning + _HALF_DAY * is_late, dtype=np.float64)


def _late_by_order(days: Floats, dial: Floats) -> Mask | None:
    """Which times are after noon, or None if the log is not sorted by time.

    `dial` has the seconds since the last 12 o'clock. In a sorted log, they fall back once a day, at noon.
    """
    direction = -1 if days[0] > days[-1] else 1
    days, dial = days[::direction], dial[::direction]
    turns = pd.Series(dial).groupby(days).diff().lt(-3600).groupby(days)
    if turns.sum().le(1).mean() <= NEARLY_ALL or turns.any().mean() <= _DAYS_WITH_NOON:
        return None
    is_late, has_noon = turns.cummax().to_numpy(), turns.transform("any").to_numpy()
    # A day without a morning starts, on the dial, before the usual opening.
    opening = np.quantile(dial[has_noon & ~is_late], 0.01) - 2 * _QUARTER_HOUR
    starts_early = pd.Series(dial).groupby(days).transform("first").to_numpy() < opening
    return np.asarray(is_late | (~has_noon & starts_early))[::direction]


def _late_by_closed_hours(dial: Floats) -> Mask | None:
    """Which times are after noon, or None if all 12 hours of the dial are in use.

    A working day of under 12 hours leaves a gap on the dial, and the times before that gap are the afternoon.
    """
    unused = runs(np.bincount((dial // _QUARTER_HOUR).astype(np.int64), minlength=48) <= len(dial) / 1000)
    if not len(unused) or np.diff(unused).max() < 2:
        return None
    return np.asarray(dial < _QUARTER_HOUR * unused[np.diff(unused).argmax()].mean())
