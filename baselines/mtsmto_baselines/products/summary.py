"""The optimal policy for several products, in the few numbers that a planner can act on.

Its table has a dimension for each count, which nobody can read. So it is told only where the plant spends its time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import ResultTable, Share
from mtsmto_baselines.model import count_names, decision_names
from mtsmto_baselines.products.model import ProductsModel

_LEAST_SHARE = 1e-4  # of the time, for a state to be listed in JSON
_MOST_STATES = 12  # in the table of actions
_RARE = 1e-7  # of the time in the most frequent state: a rarer one has no say in the limits
_SHOWN_SHARE = 0.99  # of the time, which the rows of a product's limits cover, and so do the columns
_MOST_ROWS, _MOST_COLUMNS = 5, 14


class Limits(NamedTuple):
    """Where the optimum starts to refuse one product, by `[orders of other products that wait, kits in stock]`.

    A kit is all the components of one assembly. Where the finer details of a state matter too, a limit is the one, of
    those that the optimum uses there, that forgoes the least advantage.
    """

    limits: Ints  # an order is refused if so many of its kind wait; −1 where the plant hardly ever is
    time_shares: Floats


def refusal_limits(model: ProductsModel, product: int) -> Limits:
    """Read the limits off the optimal policy, in the states where it spends its time."""
    chain, shares, *_ = model.optimal_occupancy
    is_common = shares > _RARE * shares.max()
    states, shares = chain.states[is_common], shares[is_common]
    cells = _cells(model, product, states)
    time, gains = np.zeros((2, cells[0].max() + 1, cells[1].max() + 1, model.shape[product]))  # [*cell, level]
    np.add.at(time, (*cells, _first_refused(model, product, states)), shares)
    np.add.at(gains, (*cells, states[:, product]), shares * model.advantages(model.optimum.values, states)[:, product])
    gain_below = np.where(time > 0, gains.cumsum(axis=2) - gains, -np.inf)
    best = np.lexsort((time, gain_below))[..., -1]  # of equally good limits, the most frequent
    return Limits(np.where(time.any(axis=2), best, -1), time.sum(axis=2))


def _cells(model: ProductsModel, product: int, states: Ints) -> tuple[Ints, Ints]:
    """For each state, the orders of other products that wait, and the kits of this one in stock."""
    orders, stock, needs = model.moves.orders, model.moves.stock, model.moves.uses[product, model.moves.stock]
    kits = (states[:, stock][:, needs > 0] // needs[needs > 0]).min(axis=1)
    return states[:, orders].sum(axis=1) - states[:, product], kits


def _regret_of(model: ProductsModel, by_product: list[Limits]) -> float:
    """What a step loses under the policy that refuses by these limits where there is one, and is otherwise optimal."""

    def act(states: Ints) -> Ints:
        actions = model.greedy_actions(model.optimum.values, states)
        for product, (limits, _) in enumerate(by_product):
            others, kits = _cells(model, product, states)
            padded = np.pad(limits, (0, 1), constant_values=-1)
            limit = padded[np.minimum(others, len(limits)), np.minimum(kits, limits.shape[1])]
            actions[:, product] = np.where(limit < 0, actions[:, product], states[:, product] < limit)
        return actions

    return model.regret_of(model.occupancy(model.chain_under(act)).mean_reward)


def _first_refused(model: ProductsModel, product: int, states: Ints) -> Ints:
    """For each state, the fewest waiting orders of this product at which it is refused, with the other counts kept."""
    states, rising = states.copy(), np.arange(len(states))
    states[:, product] = 0
    while len(rising):
        rising = rising[model.greedy_actions(model.optimum.values, states[rising])[:, product] > 0]
        states[rising, product] += 1
    return states[:, product]


def refusal_table(model: ProductsModel) -> ResultTable:
    """A few rows of limits for each product, with a column for each number of its kits in stock."""
    by_name = {name: refusal_limits(model, product) for product, name in enumerate(model.instance.products)}
    most_kits = max(_usual_levels(each.time_shares.sum(axis=0))[-1] for each in by_name.values())
    columns = range(0, most_kits + 1, most_kits // _MOST_COLUMNS + 1)
    rows: list[list[object]] = []
    for (name, (limits, time_shares)), cap in zip(by_name.items(), model.moves.caps.tolist(), strict=False):
        levels = _usual_levels(time_shares.sum(axis=1))
        for others in levels[:: (len(levels) - 1) // _MOST_ROWS + 1]:
            cells = (int(limits[others, kits]) if kits < limits.shape[1] else -1 for kits in columns)
            rows.append([name, others, *("-" if n < 0 else f"{n} (cap)" if n == cap else n for n in cells)])
    headings = [
        "product",
        "other orders waiting",
        *(f"{kits} kit" if kits == 1 else f"{kits} kits" for kits in columns),
    ]
    if len(by_name) == 1:  # there are no other orders
        headings, rows = [headings[0], *headings[2:]], [[name, *cells] for name, _, *cells in rows]
    above = [
        "Where to start refusing: reject an order if this many of the same product already wait (0: always).",
        "A kit in stock is all the components for one such order. A dash marks where the plant hardly ever is.",
    ]
    below = []
    if regret := _regret_of(model, list(by_name.values())):
        gap, money = model.optimum.gap_of(regret), regret * model.instance.event_rate
        loss = f"{money:.2g} per unit of time" if gap is None else f"{100 * gap:.2g}% of the profit"
        below.append(f"The optimum looks at every count. Refusing by these limits alone gives up {loss}.")
    return ResultTable(headings, rows, above=above, below=below)


def _usual_levels(time_shares: Floats) -> range:
    """The levels of a count between which it is nearly all the time."""
    tail = (1 - _SHOWN_SHARE) / 2
    lowest, highest = np.searchsorted(time_shares.cumsum() / time_shares.sum(), [tail, 1 - tail]).tolist()
    return range(lowest, highest + 1)


def actions_table(model: ProductsModel) -> ResultTable:
    """What to do in the states where the plant is most often."""
    products, components = list(model.instance.products), list(model.instance.components)
    frequent, rows = _frequent_states(model, _LEAST_SHARE)[:_MOST_STATES], []
    for entry in sorted(frequent, key=lambda entry: entry["state"]):
        *admits, line = entry["action"]
        idle = f"hold back {', '.join(entry['held_back'])}" if entry["held_back"] else "-"
        accepts, stocks = _chosen(products, admits[: len(products)]), _chosen(components, admits[len(products) :])
        assembles = products[line - 1] if line else idle
        rows.append([*entry["state"], Share(entry["time_share"], 1), accepts, stocks, assembles])
    share = sum(entry["time_share"] for entry in frequent)
    above = (
        f"What to do, by the orders waiting and the stock. These states take {share:.0%} of the time; --csv has all."
    )
    below = [
        f"For {time:.2%} of the time the line could assemble {name}, and idles to keep the parts."
        for name, time in _held_back(model).items()
        if time >= _LEAST_SHARE / 2
    ]
    headings = [*count_names(model.instance), "time there", "accept", "stock", "assemble"]
    return ResultTable(headings, rows, range(len(headings) - 3, len(headings)), [above], below)


def _chosen(names: list[str], flags: list[int]) -> str:
    return ", ".join(name for name, flag in zip(names, flags, strict=True) if flag) or "-"


def policy_data(model: ProductsModel) -> dict[str, Any]:
    """Both tables, for JSON."""
    by_product = [refusal_limits(model, product) for product in range(model.moves.num_products)]
    refusals = {
        name: [
            {"other_orders": row, "kits": kits, "limit": int(limits[row, kits]), "time_share": float(shares[row, kits])}
            for row, kits in np.argwhere(limits >= 0).tolist()
        ]
        for name, (limits, shares) in zip(model.instance.products, by_product, strict=True)
    }
    return {
        "refusal_limits": refusals,
        "refusal_limits_regret": _regret_of(model, by_product) * model.instance.event_rate,
        "held_back": _held_back(model),
        "policy": _frequent_states(model, _LEAST_SHARE),
    }


def records(model: ProductsModel) -> list[dict[str, Any]]:
    """The optimal action in each recurrent state, under headings that a spreadsheet can show."""
    instance = model.instance
    counts = [
        *(f"orders of {name}" for name in instance.products),
        *(f"stock of {name}" for name in instance.components),
    ]
    parts, line = decision_names(instance), ["", *instance.products]
    return [
        {
            **dict(zip(counts, entry["state"], strict=True)),
            **dict(zip(parts, [*entry["action"][:-1], line[entry["action"][-1]]], strict=True)),
            "time_share": entry["time_share"],
        }
        for entry in sorted(_frequent_states(model, 0.0), key=lambda entry: entry["state"])
    ]


def _frequent_states(model: ProductsModel, least_share: float) -> list[dict[str, Any]]:
    """Those in which the optimum spends more than this share of the time, the most frequent first."""
    chain, shares, *_ = model.optimal_occupancy
    rows = np.argsort(-shares, kind="stable")[: max((shares > least_share).sum(), 1)]
    states, names = chain.states[rows], np.array(list(model.instance.products))
    actions = model.greedy_actions(model.optimum.values, states)
    columns = states.tolist(), actions.tolist(), _is_held_back(model)[rows], shares[rows].tolist()
    return [
        {"state": state, "action": action, "held_back": names[held].tolist(), "time_share": share}
        for state, action, held, share in zip(*columns, strict=True)
    ]


def _held_back(model: ProductsModel) -> dict[str, float]:
    """By product, the share of time in which the line could assemble it, and idles."""
    shares = model.optimal_occupancy.shares @ _is_held_back(model)
    return dict(zip(model.instance.products, shares.tolist(), strict=True))


def _is_held_back(model: ProductsModel) -> NDArray[np.bool_]:
    """`[state, product]`, in the states that the optimum reaches."""
    states, decisions, *_ = model.optimal_occupancy.chain
    is_idle = ~decisions[:, model.moves.num_counts :].any(axis=1, keepdims=True)
    return np.asarray(model.moves.can_assemble(states) & is_idle)
