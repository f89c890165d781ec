"""What `solve` and `evaluate` add for several products: their tables, and the options of their picture."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_baselines import ProductsScore
from mtsmto_baselines.products import count_names
from mtsmto_benchmark.formats import amount, percent
from mtsmto_benchmark.studies import ProductsStudy
from mtsmto_cli.output import print_table, say
from mtsmto_env import ProductsInstance

_MOST_STATES, _WORST_STATES = 20, 8

Counts = Annotated[
    str | None,
    typer.Option(metavar="NAME,NAME", help="With several products: the two products or components on --plot's axes."),
]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=N", help="With several products: hold another count of --plot at N. Repeatable."),
]


def picture_options(instance: object, plot: Path | None, counts: str | None, at: list[str] | None) -> dict[str, Any]:
    """`--counts` and `--at`, as the arguments of the plots."""
    if counts is None and not at:
        return {}
    if plot is None or not isinstance(instance, ProductsInstance):
        raise ValueError("--counts and --at choose what --plot draws of a plant with several products")
    levels = {}
    for entry in at or []:
        name, _, level = (part.strip() for part in entry.rpartition("="))
        if not name or not level.isdecimal():
            raise ValueError(f"--at takes a product or component and its level, as in urgent=1; got {entry!r}")
        levels[name] = int(level)
    return {"counts": None if counts is None else [name.strip() for name in counts.split(",")], "at": levels}


def print_optimal_actions(study: ProductsStudy) -> None:
    """What to do in the states where the plant is most often."""
    instance, frequent = study.solution.instance, study.recurrent_states()[:_MOST_STATES]
    products, components = list(instance.products), list(instance.components)
    rows = []
    for entry in sorted(frequent, key=lambda entry: entry["state"]):
        state, (*admits, line) = entry["state"], entry["action"]
        idle = f"hold back {', '.join(entry['held_back'])}" if entry["held_back"] else "-"
        accepts, stocks = _chosen(products, admits[: len(products)]), _chosen(components, admits[len(products) :])
        choices = accepts, stocks, products[line - 1] if line else idle
        rows.append([*map(str, state), percent(entry["time_share"], 1), *choices])
    share = percent(sum(entry["time_share"] for entry in frequent), 0)
    say()
    say(f"What to do, by the orders waiting and the stock. These states take {share} of the time; --csv has all.")
    headings = [*count_names(instance), "time there", "accept", "stock", "assemble"]
    print_table(headings, rows, left=range(len(headings) - 3, len(headings)))
    if held_back := {name: share for name, share in study.held_back().items() if share >= 5e-5}:
        say()
        for name, time in held_back.items():
            say(f"For {percent(time, 2)} of the time the line could assemble {name}, and idles to keep the parts.")


def _chosen(names: list[str], flags: Iterable[int]) -> str:
    return ", ".join(name for name, flag in zip(names, flags, strict=True) if flag) or "-"


def print_product_measures(score: ProductsScore) -> None:
    """The measures of each product and each component."""
    products = [
        (name, percent(each["accepted_share"], 2), amount(each["mean_orders"]), amount(each["lead_time"]))
        for name, each in score.products.items()
    ]
    print_table(("product", "accepted", "mean waiting orders", "mean lead time"), products)
    components = [
        (name, percent(each["sold_share"], 2), amount(each["mean_stock"])) for name, each in score.components.items()
    ]
    print_table(("component", "sold", "mean stock"), components)


def print_product_losses(score: ProductsScore) -> None:
    """The regret of each decision, and the states that cause the most."""
    if not score.regret:
        return

    def cells(regret: float) -> tuple[str, str]:
        return amount(regret), percent(regret / score.regret, 1)

    by_size = sorted(score.regret_by_decision.items(), key=lambda entry: -entry[1])
    print_table(("where it loses", "regret", "share"), [(name, *cells(regret)) for name, regret in by_size])
    rows = [
        (
            *map(str, loss["state"]),
            *(loss["decision"], loss["chosen"], loss["optimal"]),
            percent(loss["time_share"], 2),
            *cells(loss["regret"]),
        )
        for loss in score.losses(_WORST_STATES)
    ]
    names = count_names(score.instance)
    headings = [*names, "decision", "it chooses", "the optimum", "time there", "regret", "share"]
    print_table(headings, rows, left=range(len(names), len(names) + 3))


def print_product_rules(rules: Mapping[str, Mapping[str, Any]]) -> None:
    """What each rule gives up, and then the rules themselves, which are too long for a cell."""
    rows = [
        (f"best {kind} rule", amount(rule["profit_rate"]), amount(rule["regret"]), percent(rule["gap"]))
        for kind, rule in rules.items()
    ]
    print_table(("instead", "profit rate", "gives up", "gap"), rows)
    for kind, rule in rules.items():
        say()
        say(f"The best {kind} rule:")
        for clause in rule["text"].split("; "):
            say(f"  {clause}")
        if kind == "linear":
            say("  The line takes the highest priority among what can be assembled, and idles if that is below 0.")
