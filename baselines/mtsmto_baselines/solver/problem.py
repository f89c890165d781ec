"""An instance and a criterion, prepared for the kernels."""

from mtsmto_baselines.solver.bellman import stencil_of
from mtsmto_baselines.solver.chain import table_of
from mtsmto_env import Instance
from mtsmto_env.dynamics import Dynamics
from mtsmto_env.instance import mean_order_rate


class Problem:
    """The tables that the kernels take. Money is per step.

    Attributes:
        table, stencil: the dynamics, as `chain` takes them for a fixed policy and `bellman` for the best actions.
        shape: of an array `[phase, n1, n2]` over the states.
        step_interest, turnover: as in `PlantModel`.
    """

    def __init__(self, instance: Instance, step_interest: float = 0.0) -> None:
        self.instance, self.step_interest = instance, step_interest
        self.dynamics = Dynamics(instance)
        self.table = table_of(self.dynamics)
        self.stencil = stencil_of(self.dynamics, self.step_interest)
        self.shape = (len(self.dynamics.phases), *instance.state_shape[:2])
        order_rate = mean_order_rate(instance)
        self.turnover = (
            instance.order_revenue * min(order_rate, instance.production_rate, instance.assembly_rate)
            + instance.sale_revenue * instance.production_rate
            + instance.rejection_cost * order_rate
            or instance.delay_cost + instance.holding_cost
        ) / instance.event_rate
