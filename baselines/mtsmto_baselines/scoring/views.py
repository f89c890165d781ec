"""Exact scores as users get them: the same measures, laid out for each kind of plant, as data and as tables."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import ResultTable, Share, html_table
from mtsmto_baselines.model import count_names, decision_names
from mtsmto_baselines.products import ProductsModel
from mtsmto_env import ProductsInstance

_LEAST_LOSS = 1e-9  # of the regret, for a state and decision to be listed
_LOSSES_SHOWN = 8


class ProfitTerms(NamedTuple):
    """The five parts of a profit rate. Costs are negative, so they add up to it.

    Example:
        >>> from mtsmto_baselines import StaticRule, evaluate
        >>> score = evaluate(13, StaticRule(3, 5))
        >>> round(sum(score.profit_terms), 6) == round(score.profit_rate, 6)
        True
    """

    order_revenue: float
    sale_revenue: float
    rejection_cost: float
    delay_cost: float
    holding_cost: float


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class BaseScore:
    """The attributes and methods of both `Score` and `ProductsScore`. The former describes them."""

    profit_rate: float
    optimal_profit_rate: float
    regret: float
    gap: float | None
    value: float | None
    accepted_share: float
    sold_share: float
    mean_orders: float
    mean_stock: float
    lead_time: float | None
    profit_terms: ProfitTerms
    why_it_loses: str | None = None
    rests_on_cap: bool = False

    def losses(self, most: int | None = 10) -> list[dict[str, Any]]:
        """The states and decisions that cause the most regret, the worst first."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """All but the plant and the arrays, as data that `json` can write."""
        data = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.repr}
        return {**data, "profit_terms": self.profit_terms._asdict()}

    def tables(self) -> list[ResultTable]:
        """The measures, and where the policy loses, for people."""
        rows: list[tuple[str, object]] = [("profit per unit of time", self.profit_rate)]
        rows += [(f"  {name.replace('_', ' ')}", term) for name, term in self.profit_terms._asdict().items()]
        if self.value is not None:
            rows.append(("discounted value of the empty plant", self.value))
        rows += [
            ("orders accepted", Share(self.accepted_share)),
            ("components sold", Share(self.sold_share)),
            ("mean waiting orders", self.mean_orders),
            ("mean stock", self.mean_stock),
            ("mean order lead time", self.lead_time),
        ]
        return [ResultTable(("measure", "value"), rows)]

    def _with_share(self, regret: float) -> tuple[float, Share]:
        return regret, Share(regret / self.regret, 1)

    def _worst(self, regrets: Floats, most: int | None) -> list[tuple[int, ...]]:
        """The places of the largest entries of an array of regrets."""
        flat = regrets.ravel()
        places = np.flatnonzero(flat > _LEAST_LOSS * (self.regret or math.inf))
        places = places[np.argsort(-flat[places], kind="stable")[:most]]
        return list(zip(*(axis.tolist() for axis in np.unravel_index(places, regrets.shape)), strict=True))

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("gap to the optimum", None if self.gap is None else Share(self.gap, 4)),
            ("profit rate", self.profit_rate),
            ("optimal profit rate", self.optimal_profit_rate),
            ("regret", self.regret),
        ]
        if self.why_it_loses:
            rows.append(("why it loses", self.why_it_loses))
        headline = html_table("Exact score, " + ("in the long run" if self.value is None else "discounted"), rows)
        return headline + "".join(html_table("", [table.headings, *table.rows]) for table in self.tables())


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Score(BaseScore):
    """How a policy does from the empty plant. When discounting, every mean weighs time t by β·exp(−βt).

    Attributes:
        profit_rate, optimal_profit_rate: profit per unit of time. The optimum sees the phases, if there are any.
        regret: their difference; 0 if the proven bounds cannot tell the policy from the optimum.
        gap: regret over the optimum, a fraction; None unless the optimum is positive.
        value: the discounted value of the empty plant, `profit_rate`/β; None for the long-run average.
        accepted_share, sold_share: of the arriving orders, and of the finished components.
        mean_orders, mean_stock: the means of n1 and n2.
        lead_time: from acceptance to assembly, by Little's law and never discounted; None if no orders keep being
            accepted.
        profit_terms: the two revenues and the three costs.
        why_it_loses: a sentence each on a cap that the score rests on and, in the long run, on a trap that the policy
            ends in, and on what the best policy for a model's `gamma` gives up. None if none of these applies.
        rests_on_cap: whether a cap refuses what the policy would take, so that more room would change the score.
        occupancy: `[n1, n2]`, the share of time in each state.
        admission_regret, allocation_regret: `[n1, n2]`, the regret that each decision causes there.
            Together they add up to `regret`.

    Example:
        >>> from mtsmto_baselines import StaticRule, evaluate
        >>> score = evaluate(13, StaticRule(3, 5))
        >>> print(f"{score.gap:.1%} is lost, and {score.accepted_share:.0%} of the orders are accepted")
        2.1% is lost, and 8...% of the orders are accepted
    """

    occupancy: Floats = dataclasses.field(repr=False)
    admission_regret: Floats = dataclasses.field(repr=False)
    allocation_regret: Floats = dataclasses.field(repr=False)

    def losses(self, most: int | None = 10) -> list[dict[str, Any]]:
        """The states and decisions that cause the most regret, the worst first.

        Args:
            most: how many to list; None for all.

        Returns:
            Dicts with the "state", which "n1" and "n2" repeat, the "decision" ("admission" or "allocation"), the
            state's "time_share", and the "regret".
        """
        regrets = np.stack([self.admission_regret, self.allocation_regret])
        return [
            {
                "state": [n1, n2],
                "n1": n1,
                "n2": n2,
                "decision": ("admission", "allocation")[part],
                "time_share": float(self.occupancy[n1, n2]),
                "regret": float(regrets[part, n1, n2]),
            }
            for part, n1, n2 in self._worst(regrets, most)
        ]

    def tables(self) -> list[ResultTable]:
        """The measures, and where the policy loses, for people."""
        if not self.regret:
            return super().tables()
        words = {"admission": "accept or reject", "allocation": "stock or sell"}
        totals = zip(words.values(), (self.admission_regret, self.allocation_regret), strict=True)
        rows: list[tuple[object, ...]] = [
            ("all states", decision, "", *self._with_share(float(regrets.sum()))) for decision, regrets in totals
        ]
        for loss in self.losses(_LOSSES_SHOWN):
            place = f"({loss['n1']}, {loss['n2']})", words[loss["decision"]], Share(loss["time_share"])
            rows.append((*place, *self._with_share(loss["regret"])))
        headings = "where it loses", "decision", "time there", "regret", "share"
        return [*super().tables(), ResultTable(headings, rows, left=(0, 1))]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ProductsScore(BaseScore):
    """How a policy does in the long run on a plant with several products, starting from the empty plant.

    Attributes:
        instance: the plant.
        profit_rate, optimal_profit_rate, regret, gap, profit_terms, why_it_loses, rests_on_cap: as in `Score`.
        value: None, as in every score for the long-run average.
        accepted_share, sold_share, mean_orders, mean_stock, lead_time: as in `Score`, over all products or components.
        products: by name, each one's "accepted_share", "mean_orders" and "lead_time".
        components: by name, each one's "sold_share" and "mean_stock".
        regret_by_decision: the regret that each part of the action causes, under names such as "accept urgent",
            "stock part" and "assemble".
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

    value: None = dataclasses.field(default=None, init=False)
    instance: ProductsInstance = dataclasses.field(repr=False)
    products: dict[str, dict[str, Any]]
    components: dict[str, dict[str, float]]
    regret_by_decision: dict[str, float]
    states: Ints = dataclasses.field(repr=False)
    time_shares: Floats = dataclasses.field(repr=False)
    decisions: Floats = dataclasses.field(repr=False)
    regret_by_state: Floats = dataclasses.field(repr=False)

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
        if not (worst := self._worst(self.regret_by_state, most)):
            return []
        instance, model = self.instance, ProductsModel.remembered(self.instance)
        optimal = model.greedy_actions(model.optimum.values, self.states[[row for row, _ in worst]])
        names, losses = decision_names(instance), []
        choices: list[tuple[str, ...]] = [("reject", "accept") for _ in instance.products]
        choices += [("sell", "stock") for _ in instance.components]
        choices.append(("idle", *(f"assemble {name}" for name in instance.products)))
        for (row, part), best in zip(worst, optimal, strict=True):
            of_yes = self.decisions[row, part : part + len(choices[part]) - 1]
            losses.append(
                {
                    "state": self.states[row].tolist(),
                    "decision": names[part],
                    "chosen": choices[part][int(np.argmax([1 - of_yes.sum(), *of_yes]))],
                    "optimal": choices[part][best[part]],
                    "time_share": float(self.time_shares[row]),
                    "regret": float(self.regret_by_state[row, part]),
                }
            )
        return losses

    def tables(self) -> list[ResultTable]:
        """The measures, in all and by product and component, and where the policy loses, for people."""
        products = [
            (name, Share(each["accepted_share"]), each["mean_orders"], each["lead_time"])
            for name, each in self.products.items()
        ]
        components = [(name, Share(each["sold_share"]), each["mean_stock"]) for name, each in self.components.items()]
        tables = [
            *super().tables(),
            ResultTable(("product", "accepted", "mean waiting orders", "mean lead time"), products),
            ResultTable(("component", "sold", "mean stock"), components),
        ]
        if not self.regret:
            return tables
        by_size = sorted(self.regret_by_decision.items(), key=lambda entry: -entry[1])
        totals = [(name, *self._with_share(regret)) for name, regret in by_size]
        worst = [
            (
                *loss["state"],
                *(loss["decision"], loss["chosen"], loss["optimal"], Share(loss["time_share"])),
                *self._with_share(loss["regret"]),
            )
            for loss in self.losses(_LOSSES_SHOWN)
        ]
        names = count_names(self.instance)
        headings = [*names, "decision", "it chooses", "the optimum", "time there", "regret", "share"]
        return [
            *tables,
            ResultTable(("where it loses", "regret", "share"), totals),
            ResultTable(headings, worst, left=range(len(names), len(names) + 3)),
        ]
