"""Plants with several products: known answers, random small ones, and dense algebra that shares no code with ours."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from mtsmto_env import make_instance

# From another implementation of relative value iteration: the optimum, the profit of "yes below 3, and assemble the
# first product that can be", and that of a static rule with its limits.
KNOWN = {
    "two-classes": (52.9086833, 48.3623189, 51.396055, (3, 1, 4)),
    "kit": (65.1351473, 56.1501641, 62.871501, (3, 5, 6)),
    "N": (60.5310701, 38.9840855, 58.215582, (2, 2, 5, 3)),
    "W": (58.7157682, 45.9469004, 55.754523, (2, 1, 4, 4, 1)),
    "M": (61.7781185, 40.3479140, 59.260640, (1, 2, 2, 4, 4)),
}


@st.composite
def small_plants(draw):
    money, rate = st.sampled_from([0, 1, 5, 20]), st.sampled_from([0.1, 0.5, 1, 4])
    bills = [[[1], [1]], [[1, 2]], [[1, 0], [1, 1]], [[2], [1], [1]], [[1, 0], [0, 1]]]
    bill = draw(st.sampled_from(bills))
    products = {
        f"p{number}": {
            "order_revenue": draw(st.sampled_from([0, 30, 100])),
            "rejection_cost": draw(money),
            "delay_cost": draw(money),
            "order_rate": draw(rate),
            "assembly_rate": draw(rate),
            "max_orders": draw(st.integers(1, 2)),
            "needs": {f"c{part}": count for part, count in enumerate(needs)},
        }
        for number, needs in enumerate(bill)
    }
    components = {
        f"c{part}": {
            "sale_revenue": draw(money),
            "holding_cost": draw(money),
            "production_rate": draw(rate),
            "max_stock": draw(st.integers(2, 3)),
        }
        for part in range(len(bill[0]))
    }
    return make_instance({"products": products, "components": components})


def outcomes(plant, state, action):
    """The rate of profit in a state, and the rate of each jump."""
    profit, jumps = 0.0, {}
    arrivals = [(each.order_rate, -each.rejection_cost, each.delay_cost) for each in plant.products.values()]
    arrivals += [(each.production_rate, each.sale_revenue, each.holding_cost) for each in plant.components.values()]
    for count, (rate, refusal, cost) in enumerate(arrivals):
        profit -= cost * state[count]
        if action[count] and state[count] < plant.state_shape[count] - 1:
            jumps[tuple(level + (other == count) for other, level in enumerate(state))] = rate
        else:
            profit += rate * refusal
    if action[-1]:
        name, product = list(plant.products.items())[action[-1] - 1]
        used = [other == name for other in plant.products] + [product.needs.get(part, 0) for part in plant.components]
        if min(after := tuple(np.subtract(state, used).tolist())) >= 0:
            profit += product.assembly_rate * product.order_revenue
            jumps[after] = product.assembly_rate
    return profit, jumps


def all_actions(plant):
    return list(itertools.product(*[range(2)] * len(plant.state_shape), range(len(plant.products) + 1)))


def dense_rates(plant):
    """`[state, action]` the profit rates, and `[state, action, state]` the generator's rows."""
    states, actions = list(np.ndindex(plant.state_shape)), all_actions(plant)
    numbers = {state: number for number, state in enumerate(states)}
    profits, rates = np.zeros((len(states), len(actions))), np.zeros((len(states), len(actions), len(states)))
    for (row, state), (column, action) in itertools.product(enumerate(states), enumerate(actions)):
        profits[row, column], jumps = outcomes(plant, state, action)
        for target, rate in jumps.items():
            rates[row, column, numbers[target]] += rate
            rates[row, column, row] -= rate
    return profits, rates


def optimum_by_linear_program(plant):
    profits, rates = dense_rates(plant)
    balance = np.vstack([rates.reshape(profits.size, -1).T, np.ones(profits.size)])
    return -linprog(-profits.ravel(), A_eq=balance, b_eq=np.eye(len(balance))[-1]).fun


def profit_by_matrix_powers(plant, probabilities):
    """From the empty plant, for `[state, action]` in the order of `all_actions`."""
    profits, rates = dense_rates(plant)
    limit = np.eye(len(profits)) + np.einsum("sa,sat->st", probabilities, rates) / (2 * plant.event_rate)
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit[0] @ (probabilities * profits).sum(axis=1)
