"""How far a fit's forecast can be trusted, what limits it, and what to do about that."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from mtsmto_baselines.logs.fitting.machines import MachineFit, varies_too_much
from mtsmto_baselines.logs.fitting.replaying import Replay
from mtsmto_baselines.logs.reading.orders import OrderLog
from mtsmto_env import Instance

GOOD, ROUGH = 0.05, 0.2  # the largest errors of a good and of a rough forecast

_ENOUGH_ORDERS, _ENOUGH_DAYS = 500, 10
_TREND = 0.05  # the least change of the order rate between the log's halves that is named as a cause
_THIN_MARGIN = 0.1  # profit, as a share of the revenue of all orders
_BATCH_EXCESS = 0.1  # orders that follow an order at once, beyond those of a Poisson process
_COARSE_SECONDS, _COARSE_ORDERS = 900, 4  # times are coarse if rounded to this, with more orders than that on each
_UNSURE_MEAN = 0.2  # the half-width of the interval of a machine's mean time, as a share of it


class Verdict(NamedTuple):
    """What a forecast is worth.

    Attributes:
        grade: by `error`. A doubt that no replay can test makes a good forecast rough.
        error: the larger of its errors on the whole log and on the held-out half; None if a replay earned just 0.
        causes: the likely ones, each in sentences that end with what to do. A good forecast has none.
    """

    grade: Literal["good", "rough", "not to be used"]
    error: float | None
    causes: tuple[str, ...]


def judge(
    plant: Instance, orders: OrderLog, machines: dict[str, MachineFit], whole: Replay, held_out: Replay
) -> Verdict:
    """`whole` and `held_out` are the replays of the recommended rule."""
    errors = [_error(whole), _error(held_out)]
    doubts = [*_doubts_about_orders(orders), *_doubts_about_machines(machines.items())]
    if (error := max(errors)) <= GOOD:
        return Verdict("rough" if doubts else "good", error, tuple(doubts))
    first, second = (half.rate for half in orders.halves())
    causes = []
    # Under steady demand, the difference of the logarithms of the halves' rates has a standard error of 2/√n.
    if errors[1] > GOOD and abs(math.log(second / first)) > max(_TREND, 4 / len(orders) ** 0.5):
        causes.append(
            f"A trend or a season: the order rate {'rose' if second > first else 'fell'} by "
            f"{abs(second / first - 1):.0%} from the log's first half to its second. Export or --keep the period that "
            "is most like the one ahead, and fit again when the rate moves."
        )
    if min(abs(whole.profit_rate), abs(held_out.profit_rate)) < _THIN_MARGIN * plant.order_revenue * orders.rate:
        causes.append(
            "A thin margin: the profit is under a tenth of what the orders are worth, so a small error in demand is a "
            "large one in profit. Check the prices, and that costs and rates are in the log's unit of time."
        )
    causes += doubts
    if not causes and errors[0] > GOOD:
        causes.append(
            "Peaks or lulls that the fitted demand lacks. Go by the replay, check the opening hours, and try "
            "--regimes 3."
        )
    elif not causes:
        causes.append("Demand varies between the log's halves, perhaps at random. Export a longer period.")
    return Verdict("rough" if error <= ROUGH else "not to be used", error if error < math.inf else None, tuple(causes))


def _error(replay: Replay) -> float:
    error = replay.forecast_error
    return abs(error) if error is not None else math.inf if replay.forecast else 0.0


def _doubts_about_orders(orders: OrderLog) -> Iterator[str]:
    days = math.inf if orders.dates is None else len(np.unique(orders.dates.astype("datetime64[D]")))
    if len(orders) < _ENOUGH_ORDERS or days < _ENOUGH_DAYS:
        yield (
            f"A short log: {len(orders):,} orders{f' on {days} days' if days < _ENOUGH_DAYS else ''} say little "
            f"about the next ones. Export at least {_ENOUGH_ORDERS} orders and two weeks."
        )
    resolution = orders.resolution / orders.unit_seconds
    if orders.resolution >= _COARSE_SECONDS and resolution * orders.rate > _COARSE_ORDERS:
        yield (
            f"Coarse times: about {resolution * orders.rate:,.0f} orders share each, so their bursts are hidden from "
            "forecast and replay alike, and both may be too high. Export the time of each order."
        )
    elif _batch_excess(orders, max(0.1 / orders.rate, min(resolution, 60 / orders.unit_seconds))) > _BATCH_EXCESS:
        yield (
            "Orders in batches: many come at one moment, and the model takes them one by one. Go by the replay. If "
            "they are lines of one order, the count is too high: give --order-id the column that they share."
        )


def _batch_excess(orders: OrderLog, moment: float) -> float:
    """How many more orders follow an order within a moment than in the next one, less two standard errors."""
    within, within_two = (np.searchsorted(orders.times, orders.times + lag * moment) for lag in (1, 2))
    close, next_closest = np.maximum(within - np.arange(len(orders)) - 1, 0).sum(), (within_two - within).sum()
    return float(close - next_closest - 2 * (2 * next_closest) ** 0.5) / len(orders)


def _doubts_about_machines(machines: Iterable[tuple[str, MachineFit]]) -> Iterator[str]:
    for name, machine in machines:
        if varies_too_much(machine.variation, len(machine.hours)):
            yield (
                f"Uneven jobs: {name} times vary more than the model can, so forecast and replay are both too high. "
                f"Fit one kind of job, with --{name}-keep."
            )
        elif machine.interval[1] > (1 + _UNSURE_MEAN) * machine.mean_hours:
            yield f"Few jobs: the {name} rate rests on {len(machine.hours):,}, and may be a fifth off. Export more."
