"""The hyperparameters: one recipe an algorithm, for all plants and budgets.

No number here has a unit of money or time, so a change of units changes nothing. They are stated for a plant like the
paper's, and `Recipe.scaled` fits them to a larger one and to a budget. A benchmark stores the fields with its runs.
"""

import dataclasses
from typing import Any, ClassVar, Self

from mtsmto_agents.acting.agent_file import ALGORITHMS
from mtsmto_env import checks
from mtsmto_env.wrappers.arrivals import DEFAULT_SPANS

DEFAULT_STEPS = 5_000_000
FAMILY_STEPS = 40_000_000
MIN_STEPS = 1000

USUAL_TRUNCATION = 16  # the higher truncation level of a plant like the paper's
_LONGEST_DQN_TRACE = 0.8  # replayed steps follow another policy, and long traces over them are unstable
_MOST_ROUND_STEPS = 128  # so that even a budget of MIN_STEPS is enough for one round
_SMALL_BUDGET = 100_000  # below this, a run has fewer updates and shorter episodes


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """A run is `rounds` of stepping all copies of the environment `round_steps` times, and then updating.

    Amounts of reward are in margins, the unit of `ShapedRewards`.
    """

    least_copies: ClassVar[int] = 4

    steps: int  # it stops after these, even if the default budget allows more
    rounds: int
    round_steps: int
    learning_rate: float  # at the start; it falls linearly to 0
    trace_decay: float  # the λ of the returns
    error_limit: float  # clips the TD(λ) errors, or those of rare states with high counts would dominate the loss
    close_call: float  # a decision whose action gap is below this gets the most weight
    horizon: float = 3000  # 1/(1 − discount), in steps
    episode_steps: int = 64  # each episode has a random start
    hidden_layers: tuple[int, ...] = (32, 32)
    arrival_spans: tuple[float, ...] = ()  # of the moving averages of arrivals, if it observes them
    filter_states: int = 0  # the hidden states of the event filter, if it has one
    filter_share: float = 0.0  # of the steps, from which that filter is learned

    @property
    def copies(self) -> int:
        """How many copies of the environment the steps are enough for."""
        return int(self.steps * (1 - self.filter_share)) // (self.rounds * self.round_steps)

    def scaled(self, size: float, budget: int, default_budget: int) -> Self:
        """The recipe for a plant whose truncation level is `size` times the usual one, within a budget of steps.

        A larger plant's values take longer to settle, and its action gaps are smaller. A small budget cuts the number
        of copies more than that of updates, and shortens the episodes so that the run still meets every state. A budget
        beyond the default gets more copies and more updates. The exponents were tuned.
        """
        growth, shrinkage = max(budget / default_budget, 1), min(budget / _SMALL_BUDGET, 1)
        recipe = self._adapted(size, shrinkage < 1)
        steps = min(round(self.steps * size**0.75 * growth), budget)
        rounds = round(recipe.rounds * growth**0.5 * shrinkage**0.25)
        learning_steps = int(steps * (1 - self.filter_share))
        round_steps = min(recipe.round_steps, _MOST_ROUND_STEPS)
        copy_rounds = learning_steps // round_steps  # copies times rounds
        copies = max(copy_rounds // rounds, self.least_copies)
        return dataclasses.replace(
            recipe,
            steps=steps,
            round_steps=round_steps,
            rounds=copy_rounds // copies,
            close_call=self.close_call / size,
            episode_steps=round(self.episode_steps * size * shrinkage**0.4),
        )

    def _adapted(self, size: float, is_small_budget: bool) -> Self:
        """The part of `scaled` that differs between the algorithms."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
    epochs: int
    minibatches: int
    barrier: float  # the weight of the log barrier, which takes the place of the entropy bonus

    def _adapted(self, size: float, is_small_budget: bool) -> Self:
        return dataclasses.replace(
            self,
            rounds=round(self.rounds * size**0.25),
            round_steps=round(self.round_steps * size**0.5 / self.minibatches) * self.minibatches,
            trace_decay=1 - (1 - self.trace_decay) / size**0.5,
            # On a very large plant, a shorter horizon lets the early errors in the values fade before the run ends.
            horizon=self.horizon / min(max(size / 5, 1), 3),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class DQNRecipe(Recipe):
    least_copies = 16

    updates: int  # gradient steps in each round
    batch_size: int
    path_steps: int  # consecutive steps that are replayed together
    replay_steps: int  # the size of the replay buffer
    exploration_rate: float  # ε, after it has fallen from 1 over the first 5% of the steps

    def _adapted(self, size: float, is_small_budget: bool) -> Self:
        return dataclasses.replace(
            self,
            rounds=round(self.rounds * size**0.5),
            learning_rate=self.learning_rate / size**0.5,  # its values move more with each update
            trace_decay=min(1 - (1 - self.trace_decay) / size, _LONGEST_DQN_TRACE),
            updates=2 * self.updates if is_small_budget else self.updates,
        )


_PPO = PPORecipe(
    steps=800_000,
    rounds=500,
    round_steps=8,
    trace_decay=0.7,
    error_limit=0.3,
    learning_rate=8e-3,
    epochs=2,
    minibatches=2,
    barrier=0.05,
    close_call=0.01,
)
_DQN = DQNRecipe(
    steps=600_000,
    rounds=1000,
    round_steps=1,
    learning_rate=2.5e-3,
    trace_decay=0.6,
    error_limit=10.0,
    close_call=0.05,
    hidden_layers=(64, 64),
    updates=2,
    batch_size=1024,
    path_steps=16,
    replay_steps=200_000,
    exploration_rate=0.3,
)
# Averages need longer episodes to settle. They remember less than a regime lasts, so a long horizon would mislead.
_WITH_AVERAGES: dict[str, Any] = {"arrival_spans": DEFAULT_SPANS, "episode_steps": 512, "horizon": 400}
_RECIPES: dict[str, Recipe] = {
    "ppo": _PPO,
    "dqn": _DQN,
    "ppo+averages": dataclasses.replace(_PPO, **_WITH_AVERAGES),
    "dqn+averages": dataclasses.replace(_DQN, **_WITH_AVERAGES),
    "ppo+memory": dataclasses.replace(
        _PPO, filter_states=3, filter_share=0.2, steps=2_400_000, rounds=600, learning_rate=5e-3, episode_steps=128
    ),
}
# DQN has no recipe for a family, because a batch of its paths holds only a few dozen plants.
_FAMILY_RECIPES: dict[str, Recipe] = {
    "ppo": dataclasses.replace(
        _PPO,
        steps=5_000_000,
        rounds=500,
        round_steps=16,
        minibatches=4,
        trace_decay=0.9,
        learning_rate=4e-3,
        error_limit=0.1,
        close_call=0.02,
        horizon=1000,
        episode_steps=80,
        hidden_layers=(64, 64, 64),
    ),
}
FAMILY_ALGORITHMS = tuple(_FAMILY_RECIPES)


def recipe_for(algorithm: str) -> Recipe:
    """The recipe for one plant; `ValueError` for an unknown name."""
    if algorithm not in ALGORITHMS:
        raise checks.unknown("algorithm", algorithm, ALGORITHMS)
    return _RECIPES[algorithm]


def family_recipe_for(algorithm: str) -> Recipe:
    """The recipe for a family of plants; `ValueError` for an algorithm that has none."""
    if algorithm not in FAMILY_ALGORITHMS:
        raise checks.unknown("algorithm for a family", algorithm, FAMILY_ALGORITHMS)
    return _FAMILY_RECIPES[algorithm]


def checked_steps(steps: int | None, default: int | None = None) -> int:
    """The budget, with None for the default; `ValueError` if it is too small to train on."""
    return (default or DEFAULT_STEPS) if steps is None else checks.integer("steps", steps, MIN_STEPS)
