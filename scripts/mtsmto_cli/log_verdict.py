"""The few lines with which `mtsmto fit` opens: what was read, the rule, what it earns, and how far to trust that."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from fractions import Fraction

from mtsmto_baselines import LinearRule, StaticRule
from mtsmto_baselines.logs import OrderLog, PlantFit, Replay
from mtsmto_cli.log_printing import summary
from mtsmto_cli.output import say
from mtsmto_env import Instance
from mtsmto_env.instance import MONEY_FIELDS

_WIDTH, _LABEL_WIDTH = 100, 10
_MOST_COLUMNS = 10  # of a table of limits


def print_verdict(fit: PlantFit, source: str) -> None:
    """`source` names the instance that gave what no log gives."""
    orders, verdict, plant = fit.orders, fit.verdict, fit.instance
    if orders is None:
        return
    _print_reading(orders)
    _print_borrowed(fit.borrowed, source)
    if verdict is None or fit.recommended is None:
        _print_products(fit)
        return
    whole, held_out = fit.replays[fit.recommended], fit.held_out[fit.recommended]
    lines = _rule_lines(whole.policy, plant)
    if verdict.grade == "not to be used":
        lines.insert(0, "None to rely on yet. The best for this fit:")
    _say_under("Rule", *lines)
    _say_under(
        "Earns",
        f"{_money(whole.profit_rate)} per open {orders.unit}{', a loss,' if whole.profit_rate < 0 else ''} when "
        f"replayed on these orders. The forecast is {_money(whole.forecast)}.",
    )
    _say_under("Gains", _gains(fit, orders))
    _say_under(
        "Forecast",
        f"{verdict.grade.upper()}{', for the borrowed plant' if fit.borrowed else ''}. It is {_miss(whole)} on the "
        f"orders that it was fitted to. Made from their first half, it is {_miss(held_out)} on the second.",
        *verdict.causes,
    )
    say()


def _print_reading(orders: OrderLog) -> None:
    sentences = [f"{summary(orders)}."]
    if orders.dates is not None:
        sentences.append(f"Open {orders.hours}.")
    if dropped := sum(orders.dropped.values()):
        sentences.append(f"Lines left out: {dropped:,} of {orders.lines:,}.")
    _say_under("Read", " ".join(sentences))
    _say_under("Check", *orders.warnings)


def _print_products(fit: PlantFit) -> None:
    rates = [
        f"{name}: {orders:,} orders, {rate:.4g} per open {fit.unit} (95%: {low:.3g} to {high:.3g})"
        for name, (orders, rate, (low, high)) in (fit.products or {}).items()
    ]
    _say_under("Rates", *rates)
    _say_under("Notes", *fit.notes, f"The instance's other rates and costs are taken to be per open {fit.unit}.")
    _say_under("Next", "On the file that --out saves, mtsmto solve shows where to start refusing each product.")
    say()


def _print_borrowed(fields: Sequence[str], source: str) -> None:
    names = list(fields)
    if set(MONEY_FIELDS) <= set(fields):
        names = ["prices", *(name for name in fields if name not in MONEY_FIELDS)]
    if names:
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]])).replace("_", " ")
        _say_under(
            "Borrowed",
            f"The {listed}, from {source}. So no rule or profit here is about your plant. Give its own in a file, or "
            f"by flags such as --{fields[0].replace('_', '-')}.",
        )


def _rule_lines(rule: StaticRule | LinearRule, plant: Instance) -> list[str]:
    """The rule in whole numbers. A limit that depends on the other count is a table."""
    a, b, c, d = (rule.m1, 0, rule.m2, 0) if isinstance(rule, StaticRule) else (rule.a, rule.b, rule.c, rule.d)
    accept = [min(max(math.ceil(a + b * stock), 0), plant.max_orders) for stock in range(plant.max_stock + 1)]
    stock = [min(max(math.ceil(c + d * orders), 0), plant.max_stock) for orders in range(plant.max_orders + 1)]
    if len(set(accept)) > 1:
        lines = ["Accept an order while fewer are waiting than the limit:", *_table("components in stock", accept, b)]
    else:
        lines = [f"Accept an order while fewer than {accept[0]} are waiting." if accept[0] else "Accept no order."]
    if len(set(stock)) > 1:
        sentence = "Stock a component while fewer are held than the limit; otherwise sell it:"
        return [*lines, sentence, *_table("orders waiting", stock, d)]
    sentence = f"Stock a component while fewer than {stock[0]} are held; otherwise sell it."
    return [*lines, sentence if stock[0] else "Sell every component."]


def _table(title: str, limits: list[int], slope: float) -> list[str]:
    """Two rows: the counts, and the limit for each. Counts with the same limit share a column."""
    columns = []
    for limit, group in itertools.groupby(range(len(limits)), key=limits.__getitem__):
        first, *others = group
        counts = f"{first}+" if limit == limits[-1] else f"{first}-{others[-1]}" if others else str(first)
        columns.append((counts, str(limit)))
    rows = [
        f"  {name:<19}" + "".join(f"  {column[row]:>{max(map(len, column))}}" for column in columns[:_MOST_COLUMNS])
        for row, name in enumerate((title, "limit"))
    ]
    if len(columns) > _MOST_COLUMNS:
        rise, run = Fraction(slope).limit_denominator(100).as_integer_ratio()
        rows[1] += f"  then {rise:+} for {'each one' if run == 1 else f'every {run}'} more"
    return rows


def _gains(fit: PlantFit, orders: OrderLog) -> str:
    gains, static = fit.gains, fit.replays["static"].policy
    if fit.recommended == "static":
        first = "These are the best fixed thresholds. They earn"
    else:
        first = (
            f"{_money(gains['static'])} over the best fixed thresholds (accept below {static.m1} orders, stock below "
            f"{static.m2} components), and"
        )
    text = f"{first} {_money(gains['accept_all'])} over accepting every order"
    if orders.rate >= min(fit.instance.assembly_rate, fit.instance.production_rate):
        return f"{text}, whose queue would grow without end."
    return f"{text}."


def _say_under(label: str, *paragraphs: str) -> None:
    """Print paragraphs beside a label. A table's indented rows and flags that are to be pasted are not wrapped."""
    lines = []
    for text in paragraphs:
        before, _, flags = text.partition(" --")
        if text.startswith(" "):
            lines.append(text)
        elif "'" in flags:
            lines += [*textwrap.wrap(before, _WIDTH), f"--{flags}"]
        else:
            lines += textwrap.wrap(text, _WIDTH, break_on_hyphens=False)
    for number, line in enumerate(lines):
        say(f"{'' if number else label:<{_LABEL_WIDTH}}{line}")


def _money(profit: float) -> str:
    return f"{profit:,.0f}" if abs(profit) >= 100 else f"{profit:.3g}"


def _miss(result: Replay) -> str:
    error = result.forecast_error
    if error is None or abs(error) >= 1:  # a share says little of a profit near 0
        return f"{_money(result.forecast)} against {_money(result.profit_rate)}"
    return f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"
