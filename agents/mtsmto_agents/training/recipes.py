"""The hyperparameters: one recipe an algorithm, for all instances.

No number here has a unit of money or time, so a change of units changes nothing. `Scales` fits them to an instance.
"""

import dataclasses
import math

from mtsmto_env import Instance, checks
from mtsmto_env.internal import DEFAULT_SPANS, mean_order_rate

DEFAULT_STEPS = 5_000_000
MIN_STEPS = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    copies: int  # environments stepped together at the default budget; a smaller budget gets fewer
    batch_per_copy: int  # the size of a minibatch over `copies`
    learning_rate: float  # at the start; it falls linearly to 0
    horizon: float  # 1/(1 − discount), in steps on a typical example
    episode_steps: int  # likewise; each episode has a random start, and is bootstrapped at its end
    reward_scale: float  # centered rewards are divided by this many times the largest payment
    decision_scale: float  # the factor on the network's outputs for the two decisions
    highest_start: int = 6
    count_limit: int = 16  # the network sees no higher counts, and some episodes start as far out as this
    feature_scale: float = 10.0
    hidden_layers: tuple[int, ...] = (64, 64)
    removes_luck: bool = True  # see luck.py
    arrival_spans: tuple[float, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
    rollout_steps: int
    epochs: int
    gae_lambda: float
    exploration_bonus: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class DQNRecipe(Recipe):
    replay_steps: int  # kept for each copy
    target_interval: int  # updates between copies to the target network
    exploration_rate: float  # ε, after it has fallen from 1 over the first 5% of the steps


_PPO = PPORecipe(
    copies=1024,
    batch_per_copy=2,
    learning_rate=3e-3,
    horizon=1500,
    episode_steps=256,
    reward_scale=0.5,
    decision_scale=1.0,
    rollout_steps=16,
    epochs=2,
    gae_lambda=0.95,
    exploration_bonus=0.002,
)
_DQN = DQNRecipe(
    copies=1024,
    batch_per_copy=2,
    learning_rate=3e-3,
    horizon=1500,
    episode_steps=128,
    reward_scale=2.0,
    decision_scale=0.1,
    replay_steps=200,
    target_interval=8,
    exploration_rate=0.15,
)
_RECIPES: dict[str, Recipe] = {
    "ppo": _PPO,
    "dqn": _DQN,
    "ppo+averages": dataclasses.replace(_PPO, arrival_spans=DEFAULT_SPANS, horizon=400, gae_lambda=0.8),
    "dqn+averages": dataclasses.replace(_DQN, arrival_spans=DEFAULT_SPANS),
}
ALGORITHMS = tuple(_RECIPES)


def recipe_for(algorithm: str) -> Recipe:
    if algorithm not in ALGORITHMS:
        raise checks.unknown("algorithm", algorithm, ALGORITHMS)
    return _RECIPES[algorithm]


def checked_steps(steps: int | None) -> int:
    return DEFAULT_STEPS if steps is None else checks.integer("steps", steps, MIN_STEPS)


@dataclasses.dataclass(frozen=True)
class Scales:
    """How far an instance is beyond the range of the paper's examples, on which both factors are 1.

    Attributes:
        size: of the queues and stocks that pay. As in the economic order quantity, they grow with the square root of
            what a finished order is worth over what waiting costs.
        slowness: the steps that pass for each event of the slowest stream, times the size.
    """

    size: float
    slowness: float

    @classmethod
    def of(cls, instance: Instance) -> "Scales":
        throughput = min(mean_order_rate(instance), instance.production_rate, instance.assembly_rate)
        margin = max(instance.order_revenue + instance.rejection_cost - instance.sale_revenue, 0)
        waiting = 2 * math.sqrt(instance.delay_cost * instance.holding_cost)
        level = math.sqrt(margin * throughput / waiting) if waiting else math.inf
        size = max(1.0, min(level, max(instance.max_orders, instance.max_stock)) / 5)
        # Rounding keeps the last bits, which differ with the units, out of the training.
        return cls(round(size, 3), round(max(1.0, size * instance.event_rate / throughput / 11), 3))
