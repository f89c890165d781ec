"""A model and a policy's chain in, an exact score out."""

import contextlib
import math
from typing import Any

import numpy as np

from mtsmto_baselines.markov import TooLargeError
from mtsmto_baselines.model import NotConvergedError, PlantModel, PolicyChain, decision_names
from mtsmto_baselines.products import ProductsModel
from mtsmto_baselines.scoring.diagnosis import DiscountLoss, caps_at_work, discount_loss, trap_of
from mtsmto_baselines.scoring.measures import Measures, measure
from mtsmto_baselines.scoring.views import ProductsScore, ProfitTerms, Score  # earlier pickles import these from here

_LARGEST_SOLVED_AGAIN = 1_000_000  # states


def score_of(model: PlantModel, chain: PolicyChain, discount: float | None = None) -> Score | ProductsScore:
    """The score of the policy that has this chain, and that was trained for this discount, if it tells."""
    measures = occupancy, flows, long_run_flows, regret, _ = measure(model, chain)
    reasons: list[object] = [on_caps := caps_at_work(model, occupancy, regret)]
    if regret and not model.step_interest:  # the other two reasons are about the long run
        reasons.insert(0, trap_of(model, occupancy))
        if discount is not None:
            reasons.append(_low_discount(model, discount))

    moves, rate = model.moves, model.instance.event_rate
    orders, stock = moves.orders, moves.stock
    refusal_cash, running_costs = flows.refused * moves.refusal_cash, flows.levels * moves.step_costs * -rate
    revenue = flows.assembled * moves.cash[moves.num_counts :]
    terms = revenue, refusal_cash[stock], refusal_cash[orders], running_costs[orders], running_costs[stock]
    view = _products_score if isinstance(model, ProductsModel) else _paper_score
    return view(
        model,
        measures,
        profit_rate=occupancy.mean_reward * rate,
        optimal_profit_rate=model.optimum.mean_reward * rate,
        regret=regret * rate,
        gap=model.optimum.gap_of(regret),
        accepted_share=flows.admitted_share(orders),
        sold_share=flows.refused_share(stock),
        mean_orders=flows.level(orders),
        mean_stock=flows.level(stock),
        lead_time=long_run_flows.waiting_time(orders),
        profit_terms=ProfitTerms(*(math.fsum(term) + 0.0 for term in terms)),
        why_it_loses=" ".join(str(reason) for reason in reasons if reason) or None,
        rests_on_cap=on_caps is not None,
    )


def _low_discount(model: PlantModel, discount: float) -> DiscountLoss | None:
    """What that discount gives up, if anything. It takes a second solve, which must not hold up or fail the score."""
    if math.prod(model.shape) <= _LARGEST_SOLVED_AGAIN:
        with contextlib.suppress(TooLargeError, NotConvergedError):
            if (loss := discount_loss(model.instance, discount)).regret:
                return loss
    return None


def _paper_score(model: PlantModel, measures: Measures, **common: Any) -> Score:
    """Its arrays are over (n1, n2), summed over the phases."""
    occupancy, (rows, columns, _) = measures.occupancy, model.shape
    cells = occupancy.states[:, 0] * columns + occupancy.states[:, 1]
    shares, admission, allocation = (
        np.bincount(cells, amounts, rows * columns).astype(np.float64, copy=False).reshape(rows, columns)
        for amounts in (occupancy.shares, *measures.regret_by_state.T * model.instance.event_rate)
    )
    value = occupancy.mean_reward / model.step_interest if model.step_interest else None
    return Score(**common, value=value, occupancy=shares, admission_regret=admission, allocation_regret=allocation)


def _products_score(model: PlantModel, measures: Measures, **common: Any) -> ProductsScore:
    """Its arrays are over the states that the policy reaches."""
    instance, flows, (chain, shares, *_) = model.instance, measures.flows, measures.occupancy
    regrets, counts = measures.regret_by_state * instance.event_rate, [slice(n, n + 1) for n in range(len(model.shape))]
    products = {
        name: {
            "accepted_share": flows.admitted_share(n),
            "mean_orders": flows.level(n),
            "lead_time": flows.waiting_time(n),
        }
        for name, n in zip(instance.products, counts[model.moves.orders], strict=True)
    }
    components = {
        name: {"sold_share": flows.refused_share(n), "mean_stock": flows.level(n)}
        for name, n in zip(instance.components, counts[model.moves.stock], strict=True)
    }
    return ProductsScore(
        **common,
        instance=instance,
        products=products,
        components=components,
        regret_by_decision=dict(zip(decision_names(instance), regrets.sum(axis=0).tolist(), strict=True)),
        states=chain.states,
        time_shares=shares.copy(),  # those of the optimal policy are remembered
        decisions=model.moves.taken(chain.states, chain.decisions),
        regret_by_state=regrets,
    )
