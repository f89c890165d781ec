"""The Bellman optimality operator, as a compiled stencil on the grid of states.

The plant is uniformized at the rate γ: a step is an order (probability λ/γ), a component (μs/γ) or a tick of the
assembly clock (μo/γ), and costs (h1·n1 + h2·n2)/γ. With the interest per step ρ = β/γ, which is 0 for the long-run
average, the Bellman residual of values v in s = (n1, n2) is

    γ·B(v)(s) = λ  · max[v(n1 + 1, n2) − v(s), −c_r]                 accept or reject
              + μs · max[v(n1, n2 + 1) − v(s), R_s]                  stock or sell
              + μo · [v(n1 − 1, n2 − 1) − v(s) + R_o]                if n1 > 0 and n2 > 0
              − h1·n1 − h2·n2 − β·v(s).

At a cap, only the second choice is left. With phases, v also follows the phase that each event leads to.

The optimal values, less that of the empty plant, are those for which B(v) is the same in every state. For any v with
v(0, 0) = 0, the least and the greatest B(v) bound the optimal mean reward per step, and the policy that is greedy for v
earns at least the lower bound (Odoni; MacQueen). When discounting, the mean reward stands for ρ times the value of the
empty plant. The iterations stop when these bounds meet.

The stencil restates the moves of `Dynamics` for speed. A test holds it to the transition table.
"""

from typing import NamedTuple

import numpy as np

from mtsmto_baselines.compiled import Floats, Ints, compiled_helper, compiled_in_place
from mtsmto_baselines.solver.chain import Decisions
from mtsmto_env import Action
from mtsmto_env.dynamics import CAN_ASSEMBLE, Dynamics, Event

_FORBIDDEN = -1e300  # the cash of a choice that is ruled out


class Stencil(NamedTuple):
    """One step of the model. Arrays are indexed by phase; "cash" is signed, and a "cost" is per unit and step."""

    order_probability: Floats
    component_probability: Floats
    assembly_probability: Floats
    after_component: Ints  # the phase once a component is finished
    after_assembly: Ints
    clock_probability: Floats  # [clock]
    after_empty: Ints  # [phase, clock, can assemble]: the next phase if that clock makes an empty step, else this one
    reject_cash: float
    sell_cash: float
    assembly_cash: float
    order_cost: float
    stock_cost: float
    step_interest: float
    always_accept_below: int = 0  # these two restrict the actions, for the branch and bound over rules
    always_stock_below: int = 0


def stencil_of(dynamics: Dynamics, step_interest: float) -> Stencil:
    """Read the stencil off the transition table, in the situation and under the action that allow every event."""
    probabilities = dynamics.probabilities
    events = dynamics.events[:, CAN_ASSEMBLE, Action.ACCEPT_STOCK]
    phases = np.arange(len(events))
    next_phases = dynamics.next_phases[:, : CAN_ASSEMBLE + 1, Action.ACCEPT_STOCK].transpose(0, 2, 1)
    after_empty = np.where((events == int(Event.NOTHING))[:, :, None], next_phases, phases[:, None, None])
    order, component, assembly = (events == [[[Event.ACCEPTED]], [[Event.STOCKED]], [[Event.ASSEMBLY]]]) @ probabilities
    reject_cash, sell_cash, assembly_cash = dynamics.cash[[Event.REJECTED, Event.SOLD, Event.ASSEMBLY]].tolist()
    order_cost, stock_cost = dynamics.step_costs
    return Stencil(
        order,
        component,
        assembly,
        phases - dynamics.phases[:, 1] * dynamics.instance.assembly_stages,
        phases - dynamics.phases[:, 2],
        probabilities,
        np.ascontiguousarray(after_empty),
        reject_cash,
        sell_cash,
        assembly_cash,
        order_cost,
        stock_cost,
        step_interest,
    )


def sweep(stencil: Stencil, values: Floats, sweeps: int) -> tuple[float, float]:
    """Apply so many steps of relative value iteration to `values`, in place.

    Returns:
        The least and the greatest residual B of the result, which bound the optimal mean reward.
    """
    return _sweep(stencil, values, sweeps, np.empty_like(values), np.empty((2, values.shape[2])))


@compiled_in_place
def _sweep(stencil: Stencil, values: Floats, sweeps: int, residuals: Floats, by_stock: Floats) -> tuple[float, float]:
    """The kernel of `sweep`. Its last two arguments are scratch space."""
    phases, _, columns = values.shape
    stock_costs, sell_cash = by_stock[0], by_stock[1]
    for n2 in range(columns):
        stock_costs[n2] = stencil.stock_cost * n2
        sell_cash[n2] = stencil.sell_cash if n2 >= stencil.always_stock_below else _FORBIDDEN
    flat_values, flat_residuals = values.reshape(-1), residuals.reshape(-1)
    for done in range(sweeps + 1):
        for phase in range(phases):
            _residuals(stencil, values, phase, stock_costs, sell_cash, residuals)
        if done < sweeps:  # the Bellman update, less that of the empty plant, whose value so stays 0
            origin, discount = flat_residuals[0], 1 / (1 + stencil.step_interest)
            for state in range(len(flat_values)):
                flat_values[state] += (flat_residuals[state] - origin) * discount
    low = high = flat_residuals[0]
    for state in range(len(flat_residuals)):
        low, high = min(low, flat_residuals[state]), max(high, flat_residuals[state])
    return low, high


@compiled_helper
def _residuals(
    stencil: Stencil, values: Floats, phase: int, stock_costs: Floats, sell_cash: Floats, out: Floats
) -> None:
    """Write B(values) of one phase to `out`. Each kind of event has its own loop over n2, so that it vectorizes."""
    _, rows, columns = values.shape
    order, component = stencil.order_probability[phase], stencil.component_probability[phase]
    assembly, step_interest = stencil.assembly_probability[phase], stencil.step_interest
    produced, assembled = stencil.after_component[phase], stencil.after_assembly[phase]
    last = columns - 1
    for n1 in range(rows):
        # An order, and the running costs. At the cap, "accepting" stays in this row and pays for the rejection.
        above, accept_cash = (n1 + 1, 0.0) if n1 < rows - 1 else (n1, stencil.reject_cash)
        reject_cash = stencil.reject_cash if n1 >= stencil.always_accept_below else _FORBIDDEN
        order_costs = stencil.order_cost * n1
        for n2 in range(columns):
            here = values[phase, n1, n2]
            arrival = max(values[phase, above, n2] - here + accept_cash, reject_cash)
            out[phase, n1, n2] = order * arrival - (order_costs + stock_costs[n2]) - step_interest * here
        if component:  # a finished component
            for n2 in range(last):
                here = values[phase, n1, n2]
                stocked, sold = values[produced, n1, n2 + 1] - here, values[produced, n1, n2] - here + sell_cash[n2]
                out[phase, n1, n2] += component * max(stocked, sold)
            out[phase, n1, last] += component * (
                values[produced, n1, last] - values[phase, n1, last] + stencil.sell_cash
            )
        if assembly and n1:  # a finished assembly
            for n2 in range(last):
                change = values[assembled, n1 - 1, n2] - values[phase, n1, n2 + 1]
                out[phase, n1, n2 + 1] += assembly * (change + stencil.assembly_cash)
        for clock in range(len(stencil.clock_probability) if len(values) > 1 else 0):  # a change of phase alone
            probability, idle = stencil.clock_probability[clock], stencil.after_empty[phase, clock, 0]
            busy = stencil.after_empty[phase, clock, 1] if n1 else idle
            out[phase, n1, 0] += probability * (values[idle, n1, 0] - values[phase, n1, 0])
            if busy != phase:
                for n2 in range(last):
                    out[phase, n1, n2 + 1] += probability * (values[busy, n1, n2 + 1] - values[phase, n1, n2 + 1])


def advantages(stencil: Stencil, values: Floats) -> tuple[Floats, Floats]:
    """What accepting gains over rejecting, and stocking over selling; 0 at the caps.

    They are v(n1 + 1, n2) − v(n1, n2) + c_r and v(n1, n2 + 1) − v(n1, n2) − R_s.
    """
    accepting, stocking = np.zeros(values.shape), np.zeros(values.shape)
    produced = values if len(values) == 1 else values[stencil.after_component]
    accepting[:, :-1] = values[:, 1:] - values[:, :-1] - stencil.reject_cash
    stocking[:, :, :-1] = produced[:, :, 1:] - produced[:, :, :-1] - stencil.sell_cash
    return accepting, stocking


def greedy(stencil: Stencil, values: Floats, tie: float) -> Decisions:
    """The greedy policy for `values`. As in the paper it accepts and stocks in a tie, or within `tie` of one."""
    accept, stock = advantages(stencil, values)
    np.greater_equal(accept, -tie, out=accept)
    np.greater_equal(stock, -tie, out=stock)
    accept[:, : stencil.always_accept_below] = stock[:, :, : stencil.always_stock_below] = 1.0
    accept[:, -1] = stock[:, :, -1] = 0.0  # the caps
    return Decisions(accept, stock)
