"""Logs and replays, as text for people and as data for JSON."""

import dataclasses
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtsmto_baselines import LinearRule, StaticRule
from mtsmto_baselines.logs import MachineFit, OrderLog, PlantFit, Replay
from mtsmto_benchmark.formats import amount
from mtsmto_benchmark.runs import RULE_TITLES
from mtsmto_cli.output import print_table, say

TITLES = {**RULE_TITLES, "steady": "optimum for steady demand"}


def print_verdict(fit: PlantFit) -> None:
    """What was read, the rule, what it earns, and how far to trust the forecast."""
    orders, verdict = fit.orders, fit.verdict
    if orders is None or verdict is None or fit.recommended is None:
        return
    whole, held_out = fit.replays[fit.recommended], fit.held_out[fit.recommended]
    read = f"{_summary(orders)}." + f" Open {orders.hours}." * (orders.dates is not None)
    dropped = sum(orders.dropped.values())
    read += " Each line is taken for one order." * (len(orders) == orders.lines - dropped)
    _say_under("Read", read + f" Lines left out: {dropped:,} of {orders.lines:,}." * bool(dropped))
    is_usable = verdict.grade != "not to be used"
    _say_under("Rule", "None to rely on yet. The best for this fit: " * (not is_usable) + _in_words(whole.policy))
    _say_under(
        "Earns",
        f"{_money(whole.profit_rate)} per open {orders.unit}{', a loss,' * (whole.profit_rate < 0)} when replayed on "
        f"these orders. The forecast is {_money(whole.forecast)}.",
    )
    _say_under(
        "Forecast",
        f"{verdict.grade.upper()}. It is {_miss(whole)} on the orders that it was fitted to. Made from their first "
        f"half, it is {_miss(held_out)} on the second.",
    )
    for cause in verdict.causes:
        _say_under("", cause)
    say()


def print_reading(title: str, log: OrderLog | MachineFit) -> None:
    ledger = log.ledger or {}
    say(f"{title}: {sum(ledger.values()):,} lines")
    for fate, count in ledger.items():
        say(f"  {count:>{len(f'{max(ledger.values()):,}')},}  {'dropped: ' * (fate in log.dropped)}{fate}")
    for line in log.notes:
        say(f"  {line}")


def print_orders(files: Sequence[Path] | None, orders: OrderLog) -> None:
    print_reading(f"Orders from {file_names(files)}", orders)
    say(f"  {_summary(orders)}.")


def file_names(files: Sequence[object] | None) -> str:
    return ", ".join(map(str, files or ()))


def print_replays(title: str, replays: Mapping[str, Replay]) -> None:
    """Each is also compared with the first, on the same random numbers."""
    first = next(iter(replays.values()))
    rows = [
        (
            TITLES.get(name, name),
            amount(result.forecast),
            f"{amount(result.profit_rate)} +/- {result.interval[1] - result.profit_rate:.2g}",
            "-" if result.forecast_error is None else f"{result.forecast_error:+.1%}",
            "" if result is first else _difference(result, first),
        )
        for name, result in replays.items()
    ]
    say()
    say(title)
    print_table(("policy", "forecast", "replay", "forecast error", "over the first row"), rows)


def print_rules(replays: Mapping[str, Replay]) -> None:
    say()
    for name, result in replays.items():
        if isinstance(result.policy, StaticRule | LinearRule):
            say(f"{TITLES.get(name, name)}: {result.policy}")


def print_wall_chart(name: str, rule: StaticRule | LinearRule) -> None:
    say()
    say(f"For the wall, the {TITLES[name]}, where n1 orders wait and n2 components are in stock:")
    say(f"  {rule}")
    if isinstance(rule, LinearRule):
        counts = range(10)
        rows = [
            (text, *(str(max(math.ceil(intercept + slope * count), 0)) for count in counts))
            for text, intercept, slope in (
                ("with n in stock, accept if fewer wait than", rule.a, rule.b),
                ("with n waiting, stock if fewer are held than", rule.c, rule.d),
            )
        ]
        print_table(("n", *map(str, counts)), rows)


def print_legend(orders: OrderLog, result: Replay) -> None:
    say()
    say(f"Profit is per open {orders.unit}. A replay runs on the log's arrival times with simulated machines;")
    say("its margin is that of a 95% interval, for the chance in those machines alone.")
    if not result.forecast_is_exact:
        say("With so many stages, the forecast is simulated too.")


def orders_data(orders: OrderLog) -> dict[str, Any]:
    names = ("rate", "open_time", "unit", "unit_seconds", "hours", "lines", "dropped", "ledger", "notes")
    return {"count": len(orders), **{name: getattr(orders, name) for name in names}}


def replay_data(result: Replay) -> dict[str, Any]:
    names = ("profit_rate", "interval", "confidence", "forecast", "forecast_is_exact", "forecast_error")
    data = {name: getattr(result, name) for name in names} | {"replications": len(result.samples)}
    if isinstance(result.policy, StaticRule | LinearRule):
        data |= {**dataclasses.asdict(result.policy), "text": str(result.policy)}
    return data


def _say_under(label: str, text: str) -> None:
    for number, line in enumerate(textwrap.wrap(text, 100, break_on_hyphens=False)):
        say(f"{label * (not number):<10}{line}")


def _summary(orders: OrderLog) -> str:
    period = "" if orders.dates is None else " from {} to {}".format(*orders.dates[[0, -1]].astype("datetime64[D]"))
    unit = f"open {orders.unit}"
    return f"{len(orders):,} orders{period} in {orders.open_time:,.1f} {unit}s: {orders.rate:.4g} per {unit}"


def _in_words(rule: StaticRule | LinearRule) -> str:
    def limit(intercept: float, slope: float, each: str) -> str:
        return f"{intercept:g}" + f" ({slope:+g} for each {each})" * bool(slope)

    a, b, c, d = (rule.m1, 0, rule.m2, 0) if isinstance(rule, StaticRule) else (rule.a, rule.b, rule.c, rule.d)
    accept = f"Accept an order while fewer than {limit(a, b, 'component in stock')} are waiting."
    stock = f"Stock a component while fewer than {limit(c, d, 'waiting order')} are held; otherwise sell it."
    return f"{accept if a > 0 or b > 0 else 'Accept no order.'} {stock if c > 0 or d > 0 else 'Sell every component.'}"


def _money(profit: float) -> str:
    return f"{profit:,.0f}" if abs(profit) >= 100 else f"{profit:.3g}"


def _miss(result: Replay) -> str:
    error = result.forecast_error
    if error is None or abs(error) >= 1:  # a share says little of a profit near 0
        return f"{_money(result.forecast)} against {_money(result.profit_rate)}"
    return f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"


def _difference(result: Replay, other: Replay) -> str:
    difference = result - other
    return f"{difference.profit_rate:+.3g} +/- {difference.interval[1] - difference.profit_rate:.2g}"
