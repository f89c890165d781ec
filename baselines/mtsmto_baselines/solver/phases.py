"""What the same plant without phases, which is quick to solve, tells about one with stages or demand regimes."""

from mtsmto_baselines.markov import TooLargeError, estimated_time
from mtsmto_baselines.solver.chain import Decisions, reached_chain
from mtsmto_baselines.solver.problem import Problem
from mtsmto_env import Instance
from mtsmto_env.instance import mean_order_rate

_MAX_POLICY_TIME = 30e9  # nanoseconds for the values of one policy; a solve takes some ten
_FEW_STATES = 20_000


def without_phases(instance: Instance) -> Instance:
    return instance.replace(
        order_rate=min(max(mean_order_rate(instance), 1e-30), 1e30),
        demand_levels=(1.0,),
        demand_durations=(),
        production_stages=1,
        assembly_stages=1,
    )


def check_effort(problem: Problem, plain: Problem, decisions: Decisions) -> None:
    """Refuse a problem that would take too long, judged by how far the `plain` plant roams under `decisions`."""
    phases, rows, columns = problem.shape
    if phases * rows * columns <= _FEW_STATES:
        return
    states, shares, _ = plain.occupancy(decisions, keep=True)
    # The counts move like a random walk, which needs about as many steps to mix as its variance is large.
    variance = float((shares @ (states - shares @ states) ** 2).sum())
    time = estimated_time(reached_chain(plain.table, decisions), phases, sweeps=200 + 50 * variance)
    if time > _MAX_POLICY_TIME:
        raise TooLargeError(
            f"this instance has {phases:,} phases, and its optimal policy moves among about {phases * len(states):,} "
            f"states, which would take some {10 * time / 60e9:,.0f} minutes to solve: lower the stages, the demand "
            "regimes, max_orders or max_stock"
        )
