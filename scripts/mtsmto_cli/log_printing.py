"""Logs and replays, as text for people and as data for JSON."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtsmto_baselines import LinearRule, StaticRule
from mtsmto_baselines.logs import MachineFit, OrderLog, Replay
from mtsmto_benchmark.formats import RULE_TITLES, amount
from mtsmto_cli.output import print_table, say

TITLES = {**RULE_TITLES, "steady": "optimum for steady demand"}


def print_reading(title: str, log: OrderLog | MachineFit) -> None:
    ledger = log.ledger or {}
    say(f"{title}: {sum(ledger.values()):,} lines")
    for fate, count in ledger.items():
        say(f"  {count:>{len(f'{max(ledger.values()):,}')},}  {'dropped: ' if fate in log.dropped else ''}{fate}")
    for line in log.notes:
        say(f"  {line}")


def print_orders(files: Sequence[Path] | None, orders: OrderLog) -> None:
    print_reading(f"Orders from {file_names(files)}", orders)
    say(f"  {summary(orders)}.")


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


def print_legend(orders: OrderLog, result: Replay) -> None:
    say()
    say(f"Profit is per open {orders.unit}. A replay runs on the log's arrival times with simulated machines;")
    say("its margin is that of a 95% interval, for the randomness of those machines alone.")
    if not result.forecast_is_exact:
        say("With so many stages, the forecast is simulated too.")


def orders_data(orders: OrderLog) -> dict[str, Any]:
    names = ("rate", "open_time", "unit", "unit_seconds", "hours", "lines", "dropped", "ledger", "notes", "warnings")
    return {"count": len(orders), **{name: getattr(orders, name) for name in names}}


def replay_data(result: Replay) -> dict[str, Any]:
    names = ("profit_rate", "interval", "confidence", "forecast", "forecast_is_exact", "forecast_error")
    data = {name: getattr(result, name) for name in names} | {"replications": len(result.samples)}
    if isinstance(result.policy, StaticRule | LinearRule):
        data |= {**dataclasses.asdict(result.policy), "text": str(result.policy)}
    return data


def summary(orders: OrderLog) -> str:
    period = "" if orders.dates is None else " from {} to {}".format(*orders.dates[[0, -1]].astype("datetime64[D]"))
    unit = f"open {orders.unit}"
    return f"{len(orders):,} orders{period} in {orders.open_time:,.1f} {unit}s: {orders.rate:.4g} per {unit}"


def _difference(result: Replay, other: Replay) -> str:
    difference = result - other
    return f"{difference.profit_rate:+.3g} +/- {difference.interval[1] - difference.profit_rate:.2g}"
