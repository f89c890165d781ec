"""The hidden optimum and the gap to it, in the form that results and JSON output hold them."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from mtsmto_baselines import NotConvergedError
from mtsmto_baselines.hidden import can_solve_hidden, gap_interval, solve_hidden
from mtsmto_env.catalog import AnyInstance

_LOG = logging.getLogger(__name__)


def hidden_optimum(instance: AnyInstance) -> dict[str, Any] | None:
    """Its "profit_rate" and "bounds"; None if the instance has none that can be found."""
    if not can_solve_hidden(instance):
        return None
    try:
        solution = solve_hidden(instance)
    except NotConvergedError as error:  # the other figures stand without it
        _LOG.warning(f"the hidden optimum is left out: {error}")
        return None
    return {"profit_rate": solution.profit_rate, "bounds": list(solution.bounds)}


def hidden_gap(
    optimum: Mapping[str, Any], profit_rate: float, interval: Sequence[float] | None = None
) -> dict[str, Any]:
    """The hidden optimum, with the "regret", "gap" and "gap_interval" of a policy that earns so much.

    Only a simulated profit has an `interval`, and so a "gap_interval".
    """
    gaps = gap_interval(optimum["bounds"], interval) if interval else None
    best, has_gap = optimum["profit_rate"], optimum["bounds"][0] > 0
    return {
        "profit_rate": best,
        "bounds": optimum["bounds"],
        "regret": best - profit_rate,
        "gap": 1 - profit_rate / best if has_gap else None,
        "gap_interval": list(gaps) if gaps else None,
    }
