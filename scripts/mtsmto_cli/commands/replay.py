"""`mtsmto evaluate POLICY --orders FILE`."""

import dataclasses
from pathlib import Path
from typing import Any

from mtsmto_baselines import Solution, solve
from mtsmto_baselines.logs import OrderLog, fit_demand, replay, replayable, steady
from mtsmto_benchmark.entries import users_code
from mtsmto_benchmark.formats import describe
from mtsmto_benchmark.selection import Selection
from mtsmto_cli.log_options import LogOptions
from mtsmto_cli.log_printing import orders_data, print_legend, print_orders, print_replays, print_rules, replay_data
from mtsmto_cli.output import note, print_json, say
from mtsmto_cli.policy_argument import resolve_policy
from mtsmto_env.instance import MONEY_FIELDS, RATE_FIELDS


def replay_policy(
    log: LogOptions,
    selection: Selection,
    policy: str,
    optimal_for: str | None,
    assumptions: list[str],
    as_json: bool,
    **manner: Any,
) -> None:
    encoding, selection = selection.encoding, dataclasses.replace(selection, encoding=None)  # it is the log's
    if selection.text is not None:
        replayable(selection.one(products=True).instance)  # before a long log is read, or the plant is solved
    orders = log.read(encoding)
    is_agent = Path(policy).exists() and Path(policy).suffix.lower() != ".npy"
    resolved = resolve_policy(policy, selection, None, optimal_for, assumptions, products=True) if is_agent else None
    if resolved is None or (selection.text is None and hasattr(resolved[1], "for_instance")):
        selection = _from_flags(selection, orders) if selection.text is None else selection
        resolved = resolve_policy(policy, selection, None, optimal_for, assumptions)
    named, chosen = resolved
    plant = replayable(named.instance)
    if policy == "optimal" and isinstance(chosen, Solution) and len(chosen.instance.demand_levels) > 1:
        note("the optimum sees the demand regime, which a log does not show: replaying the optimum for steady demand")
        chosen = solve(steady(chosen.instance))
    with users_code(f"cannot replay {policy}"):
        result = replay(plant, chosen, orders, **manner)

    if as_json:
        rules = {name: replay_data(rule) for name, rule in result.rules.items()}
        context = {"name": named.name, "instance": vars(named.instance), "policy": policy}
        print_json({**context, "orders": orders_data(orders), **replay_data(result), "rules": rules})
        return
    print_orders(log.orders, orders)
    say()
    say(f"Instance {named.title}")
    for line in describe(named.instance):
        say(f"  {line}")
    replays = {f"{policy}, as asked": result, **result.rules}
    print_replays("On the log, beside simple policies on the same random numbers:", replays)
    print_rules(replays)
    print_legend(orders, result)


def _from_flags(selection: Selection, orders: OrderLog) -> Selection:
    """A plant that takes nothing from the default example."""
    given = selection.overrides
    if missing := [name for name in MONEY_FIELDS + RATE_FIELDS if name not in (*given, "order_rate")]:
        flags = " ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise ValueError(f"a replay needs the plant: give --instance, such as the file of mtsmto fit --out, or {flags}")
    if "order_rate" in given:
        return selection
    return dataclasses.replace(selection, overrides=fit_demand(orders).fields | given)
