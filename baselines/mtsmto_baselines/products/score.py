"""Exact scores for several products, from the policy's stationary distribution on the states that it reaches.

As for the paper's plant, the regret splits by state and decision: it is the sum over the states of the share of time
spent there, times the advantage under the optimal values that each part of the action forgoes.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import html_table
from mtsmto_baselines.policies import Policy, adapt
from mtsmto_baselines.products.chain import Occupancy, closed_classes, occupancy_of
from mtsmto_baselines.products.iteration import Optimum, check_size, remembered_optimum
from mtsmto_baselines.products.moves import Moves, count_names, decision_names, moves_of
from mtsmto_baselines.scoring import ProfitTerms
from mtsmto_env import ProductsInstance

_NOT_IN_DATA = ("instance", "states", "time_shares", "decisions", "regret_by_state")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ProductsScore:
    """How a policy does in the long run on a plant with several products, starting from the empty plant.

    Attributes:
        instance: the plant.
        profit_rate, optimal_profit_rate, regret, gap, profit_terms: as in `Score`.
        accepted_share, sold_share, mean_orders, mean_stock, lead_time: as in `Score`, over all products or components.
        products: by name, each one's "accepted_share", "mean_orders" and "lead_time".
        components: by name, each one's "sold_share" and "mean_stock".
        regret_by_decision: the regret that each part of the action causes, under names such as "accept urgent",
            "stock part" and "assemble".
        why_it_loses: a sentence, if the policy loses and can end in a trap where orders or components stay for ever.
        states: `[n, K + J]`, the states that the policy reaches.
        time_shares: `[n]`, the share of time in each; 0 for one that is only passed through.
        decisions: `[n, K + J + K]`, the probability of accepting each product, stocking each component and assembling
            each product there; 0 where that is not feasible.
        regret_by_state: `[n, K + J + 1]`, the regret that each part of the action causes there.

    Example:
        >>> from mtsmto_baselines import ProductsStaticRule, evaluate
        >>> score = evaluate("two-classes", ProductsStaticRule("two-classes", limits=(3, 1, 4)))
        >>> print(f"{score.gap:.1%} is lost; {score.products['urgent']['accepted_share']:.0%} of the urgent get in")
        2.9% is lost; 9...% of the urgent get in
    """

    instance: ProductsInstance = dataclasses.field(repr=False)
    profit_rate: float
    optimal_profit_rate: float
    regret: float
    gap: float | None
    accepted_share: float
    sold_share: float
    mean_orders: float
    mean_stock: float
    lead_time: float | None
    profit_terms: ProfitTerms
    products: dict[str, dict[str, Any]]
    components: dict[str, dict[str, float]]
    regret_by_decision: dict[str, float]
    why_it_loses: str | None
    states: Ints = dataclasses.field(repr=False)
    time_shares: Floats = dataclasses.field(repr=False)
    decisions: Floats = dataclasses.field(repr=False)
    regret_by_state: Floats = dataclasses.field(repr=False)

    @property
    def value(self) -> None:
        """None, as in every score for the long-run average."""

    @property
    def occupancy(self) -> Floats:
        """The share of time in each state, in an array of the shape `instance.state_shape`."""
        shares = np.zeros(self.instance.state_shape)
        shares[tuple(self.states.T)] = self.time_shares
        return shares

    def losses(self, most: int | None = 10) -> list[dict[str, Any]]:
        """The states and decisions that cause the most regret, the worst first.

        Args:
            most: how many to list; None for all.

        Returns:
            Dicts with the "state", the "decision" as in `regret_by_decision`, what the policy has "chosen" there most
            often, the "optimal" choice, the state's "time_share", and the "regret".

        Example:
            >>> from mtsmto_baselines import ProductsStaticRule, evaluate
            >>> score = evaluate("two-classes", ProductsStaticRule("two-classes", limits=(3, 0, 4)))
            >>> worst = score.losses()[0]
            >>> worst["decision"], worst["chosen"], worst["optimal"]
            ('accept ordinary', 'reject', 'accept')
        """
        if not self.regret:
            return []
        regrets, moves = self.regret_by_state, moves_of(self.instance)
        order = np.argsort(-regrets, axis=None, kind="stable")[: (regrets > 1e-9 * self.regret).sum()][:most]
        rows, parts = np.unravel_index(order, regrets.shape)
        optimal = moves.greedy_actions(remembered_optimum(self.instance).values, self.states[rows])
        names, choices = decision_names(self.instance), _choice_names(self.instance)
        losses = []
        for row, part, best in zip(rows, parts, optimal, strict=True):
            probabilities = self.decisions[row, part : part + len(choices[part]) - 1]
            losses.append(
                {
                    "state": self.states[row].tolist(),
                    "decision": names[part],
                    "chosen": choices[part][int(np.argmax([1 - probabilities.sum(), *probabilities]))],
                    "optimal": choices[part][best[part]],
                    "time_share": float(self.time_shares[row]),
                    "regret": float(regrets[row, part]),
                }
            )
        return losses

    def to_dict(self) -> dict[str, Any]:
        """All but the plant and the arrays, as data that `json` can write."""
        data = {name: value for name, value in vars(self).items() if name not in _NOT_IN_DATA}
        return {**data, "value": None, "profit_terms": self.profit_terms._asdict()}

    def _repr_html_(self) -> str:
        rows = [
            ("gap to the optimum", None if self.gap is None else f"{self.gap:.4%}"),
            ("profit rate", self.profit_rate),
            ("optimal profit rate", self.optimal_profit_rate),
            ("regret", self.regret),
            *([("why it loses", self.why_it_loses)] if self.why_it_loses else []),
            *((f"regret from: {name}", regret) for name, regret in self.regret_by_decision.items()),
            *((f"{name} accepted", f"{each['accepted_share']:.1%}") for name, each in self.products.items()),
            *((f"{name} sold", f"{each['sold_share']:.1%}") for name, each in self.components.items()),
            *((name.replace("_", " "), term) for name, term in self.profit_terms._asdict().items()),
        ]
        return html_table("Exact score, in the long run", rows)


def evaluate_products(instance: ProductsInstance, policy: Policy, stochastic: bool, env: Any) -> ProductsScore:
    """`evaluate` for several products."""
    check_size(instance)
    moves = moves_of(instance)
    states, decisions = adapt(instance, policy, stochastic=stochastic, env=env).reachable()
    return _score(moves, remembered_optimum(instance), occupancy_of(moves, states, decisions))


def _score(moves: Moves, optimum: Optimum, occupancy: Occupancy) -> ProductsScore:
    """Turn a policy's stationary distribution into its measures, and weigh the advantages that it forgoes by it."""
    instance, dynamics, rate = moves.instance, moves.dynamics, moves.instance.event_rate
    states, decisions, shares, flows, mean_reward, _ = occupancy
    if mean_reward > optimum.high + 1e-11 * moves.turnover:
        raise RuntimeError(f"a policy earns {mean_reward} a step, above the proven bound {optimum.high}: this is a bug")
    regret = 0.0 if mean_reward >= optimum.low else optimum.mean_reward - mean_reward
    regrets = shares[:, None] * moves.forgone(moves.advantages(optimum.values, states), decisions) * rate

    # By count, per unit of time.
    orders, stock = slice(moves.num_products), slice(moves.num_products, None)
    arriving = dynamics.arrival_probabilities * rate
    admitted = np.minimum(flows[: moves.num_counts] * rate, arriving)
    means = np.einsum("n,nc->c", shares, states)
    refusal_cash, running_costs = (arriving - admitted) * dynamics.refusal_cash, means * dynamics.step_costs * rate

    def of_orders(counts: Any) -> dict[str, Any]:
        accepted, waiting = float(admitted[counts].sum()), float(means[counts].sum())
        return {
            "accepted_share": accepted / float(arriving[counts].sum()),
            "mean_orders": waiting,
            "lead_time": waiting / accepted if accepted else None,  # Little's law
        }

    def of_stock(counts: Any) -> dict[str, float]:
        stocked_share = float(admitted[counts].sum() / arriving[counts].sum())
        return {"sold_share": 1 - stocked_share, "mean_stock": float(means[counts].sum())}

    order_revenue = flows[moves.num_counts :] * rate * dynamics.assembly_cash
    terms = order_revenue, refusal_cash[stock], refusal_cash[orders], -running_costs[orders], -running_costs[stock]
    return ProductsScore(
        instance=instance,
        profit_rate=mean_reward * rate,
        optimal_profit_rate=optimum.mean_reward * rate,
        regret=regret * rate,
        gap=regret / optimum.mean_reward if optimum.low > 0 else None,
        **of_orders(orders),
        sold_share=of_stock(stock)["sold_share"],
        mean_stock=of_stock(stock)["mean_stock"],
        profit_terms=ProfitTerms(*(math.fsum(term) + 0.0 for term in terms)),
        products={name: of_orders(count) for count, name in enumerate(instance.products)},
        components={name: of_stock(count) for count, name in enumerate(instance.components, moves.num_products)},
        regret_by_decision=dict(zip(decision_names(instance), regrets.sum(axis=0).tolist(), strict=True)),
        why_it_loses=_trap_sentence(moves, occupancy) if regret else None,
        states=states,
        time_shares=shares,
        decisions=decisions,
        regret_by_state=regrets,
    )


def _trap_sentence(moves: Moves, occupancy: Occupancy) -> str | None:
    """A trap is a closed class in which some count stays above 0 and never changes; or the empty plant alone."""
    states, shares = occupancy.states, occupancy.shares
    if len(states) == 1:
        return "The policy is trapped from the start: in the empty plant it neither accepts nor stocks."
    if shares[0]:  # it keeps coming back to the empty plant
        return None
    traps = []
    for rows in closed_classes(moves, occupancy):
        if (is_stuck := (np.ptp(states[rows], axis=0) == 0) & (states[rows[0]] > 0)).any():
            traps.append((float(shares[rows].sum()), np.flatnonzero(is_stuck), states[rows[0]]))
    if not traps:
        return None
    probability, (_, stuck, state) = sum(trap[0] for trap in traps), max(traps, key=lambda trap: trap[0])
    levels = ", ".join(f"{count_names(moves.instance)[count]} = {state[count]}" for count in stuck)
    where = "a trap" if len(traps) == 1 else f"one of {len(traps):,} traps"
    when = f"after {occupancy.transient_steps:.3g} steps on average"
    if probability < 1 - 1e-9:
        when = f"with a probability of {100 * probability:.3g}%"
    return f"The policy ends in {where} {when}: {'in the likeliest, ' * (len(traps) > 1)}{levels} for ever."


def _choice_names(instance: ProductsInstance) -> list[tuple[str, ...]]:
    """For each part of the action, a word for each of its values."""
    return [
        *[("reject", "accept")] * len(instance.products),
        *[("sell", "stock")] * len(instance.components),
        ("idle", *(f"assemble {name}" for name in instance.products)),
    ]
