"""`train` and `train_family`, which check their arguments before anything imports torch."""

import os
from collections.abc import Callable
from typing import Any

from mtsmto_agents.acting.agent import Agent, FamilyAgent
from mtsmto_agents.training.recipes import FAMILY_STEPS, checked_steps, family_recipe_for, recipe_for
from mtsmto_env import FamilyLike, Instance, InstanceLike, checks, make_instance
from mtsmto_env.extras import require_agents
from mtsmto_env.family.plants import Family


def train(
    instance: InstanceLike,
    algorithm: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    observe_phases: bool = False,
    callback: Any = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
    meter: Callable[[Any], Any] | None = None,
) -> Agent:
    """Train an agent that is tailored to this model, on steps of the environment.

    Beside observations and rewards, it reads the plant's prices, its true rates and each step's event, but never the
    solver. The same arguments give the same agent on one machine. The global random generators and torch's settings
    are left as they were.

    Args:
        instance: the plant, which must have one product and one component.
        algorithm: "ppo" or "dqn". For hidden demand, "ppo+memory" learns a memory of all events, and "ppo+averages"
            and "dqn+averages" read running averages of the arrivals.
        seed: of the environment, the first weights and the exploration.
        steps: the most environment steps to take; 5,000,000 by default. A recipe stops once it has enough, and a
            budget beyond the default makes it train longer.
        observe_phases: let the agent see the demand regime and the stages.
        callback, tensorboard_log: as in Stable-Baselines3.
        meter: puts a wrapper that only observes, such as `RegretMeter`, around the vector environment.

    Returns:
        The agent as it is after the last update.

    Raises:
        ValueError: for a bad argument.
        ImportError: without the extra "agents".

    Example:
        >>> from mtsmto_agents import train
        >>> train(13, "dqn", seed=0, steps=1000)
        Agent('dqn', seed=0, steps=...)
    """
    plant, recipe = make_instance(instance), recipe_for(algorithm)
    if not isinstance(plant, Instance):
        raise ValueError(only_one_product(algorithm))
    seed, steps = _checked_seed(seed), checked_steps(steps)
    observe_phases = checks.flag("observe_phases", observe_phases)
    require_agents()
    from mtsmto_agents.training.tasks import plant_task

    task = plant_task(plant, algorithm, recipe, seed, steps, observe_phases, meter or (lambda envs: envs))
    agent: Agent = _trained(task, callback, tensorboard_log)
    return agent


def train_family(
    family: FamilyLike = "typical",
    algorithm: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    callback: Any = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
) -> FamilyAgent:
    """Train one agent for every plant of a family, on MtsMtoFamily-v0. The rest is as in `train`.

    Args:
        family: "typical", "wide", or a list of instances without phases. The recipes are tuned on "typical".
        algorithm: "ppo".
        steps: the most environment steps to take; 40,000,000 by default.

    Returns:
        The agent as it is after the last update. `evaluate` scores it on any one plant.

    Raises:
        ValueError: for a bad argument, or a plant that no family can hold.
        ImportError: without the extra "agents".

    Example:
        >>> from mtsmto_agents import train_family
        >>> train_family([7, 13, 19], "ppo", seed=0, steps=1000)
        FamilyAgent('ppo', seed=0, steps=...)
    """
    plants, recipe = Family(family).given, family_recipe_for(algorithm)
    seed, steps = _checked_seed(seed), checked_steps(steps, FAMILY_STEPS)
    require_agents()
    from mtsmto_agents.training.tasks import family_task

    agent: FamilyAgent = _trained(family_task(plants, algorithm, recipe, seed, steps), callback, tensorboard_log)
    return agent


def only_one_product(algorithm: str) -> str:
    """Why one of our algorithms refuses a plant with several products, and what takes it."""
    return (
        f"{algorithm} is tailored to the paper's plant, with one product and one component: for several products, "
        "give benchmark the agents sb3-ppo, sb3-dqn, sb3-a2c or your own, or train on MtsMtoProducts-v0"
    )


def _checked_seed(seed: int) -> int:
    return checks.integer("seed", seed, 0, 2**32 - 1)


def _trained(task: Any, callback: Any, tensorboard_log: str | os.PathLike[str] | None) -> Any:
    from mtsmto_agents.training.fitting import fit

    return fit(task, callback, None if tensorboard_log is None else os.fspath(tensorboard_log)).as_policy()
