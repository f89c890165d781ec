"""`train`, which checks its arguments before anything imports torch."""

import os
from typing import Any

from mtsmto_agents.acting.agent import Agent
from mtsmto_agents.training.recipes import checked_steps, recipe_for
from mtsmto_env import checks, make_instance
from mtsmto_env.internal import InstanceLike, require_agents


def train(
    instance: InstanceLike,
    algorithm: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    observe_phases: bool = False,
    callback: Any = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
) -> Agent:
    """Train an agent on sampled steps of the environment, and return it as it is after the last update.

    The same arguments give the same agent on one machine. The global random generators are left as they were.

    Args:
        algorithm: "ppo" or "dqn"; "ppo+averages" and "dqn+averages" also read running averages of recent arrivals.
        steps: the most environment steps to take; 5,000,000 by default.
        observe_phases: let the agent see the demand regime and the stages.
        callback, tensorboard_log: as in Stable-Baselines3.
    """
    plant, recipe = make_instance(instance), recipe_for(algorithm)
    seed, steps = checks.integer("seed", seed, 0, 2**32 - 1), checked_steps(steps)
    observe_phases = checks.flag("observe_phases", observe_phases)
    require_agents()
    from mtsmto_agents.training.fitting import fit, network_of

    log = None if tensorboard_log is None else os.fspath(tensorboard_log)
    model = fit(plant, recipe, seed, steps, observe_phases, callback, log)
    return Agent(network_of(model, recipe), algorithm, plant, seed, model.num_timesteps)
