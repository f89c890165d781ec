"""The loop: act, fit the model to all the steps so far, plan on it, and act again."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mtsmto_agents.model_based.experience import GREEDY, Experience, open_env
from mtsmto_agents.model_based.model import Model
from mtsmto_agents.model_based.planner import Plan, plan
from mtsmto_agents.model_based.samples import Samples
from mtsmto_agents.model_based.spaces import Ints
from mtsmto_env import checks


class _Schedule(NamedTuple):
    """When the learner plans again, and how it explores.

    Attributes:
        first_steps: about so many random steps come before the first plan.
        growth: the factor by which the steps grow from one plan to the next.
        longest_round: as a share of the budget. A plan that went wrong is kept no longer.
        exploration: ε, the share of random actions, in a round that ends at so many steps.
        longest_repeat: the most steps for which one random action is held.
    """

    first_steps: int
    growth: float
    longest_round: float
    exploration: Callable[[int], float]
    longest_repeat: int


_OFFLINE = _Schedule(first_steps=100, growth=2.0, longest_round=0.5, exploration=lambda steps: 0.3, longest_repeat=200)
_ONLINE = _Schedule(
    first_steps=10, growth=1.2, longest_round=0.03, exploration=lambda steps: 6 / steps, longest_repeat=1
)
_STEPS_PER_REPEAT = 50  # a repeat is also no longer than the steps so far over this


@dataclasses.dataclass(frozen=True, eq=False)
class ModelBasedPolicy:
    """A table of actions, which `evaluate`, `simulate` and NumPy take as such.

    Attributes:
        table: the action for each observation, whose values are counted from the lowest that its space allows. An
            action of several numbers lies along one more axis.
        steps: the steps of the environment that it was learned from.
    """

    table: Ints = dataclasses.field(repr=False)
    steps: int

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.table, dtype=dtype, copy=copy)


def learn_model_based(
    *,
    make_env: Callable[..., Any],
    seed: int,
    steps: int,
    online: bool = False,
    record: Callable[[ModelBasedPolicy], object] | None = None,
) -> ModelBasedPolicy:
    """Learn a continuing task from its observations and rewards alone, by planning on a learned model.

    It maximizes the long-run mean reward. It suits tasks whose observations are counts with few distinct changes.

    Args:
        make_env: returns a single Gymnasium environment, whose observations and actions are whole numbers. It gets
            `max_episode_steps=None` and `discrete_actions=True`, as far as it takes those.
        seed: of the environment and of the exploration.
        steps: how many steps of the environment to take.
        online: whether the rewards of those steps count too. It then explores far less, and plans more often.
        record: is called with each new policy. All but the last favour what was seldom tried.

    Returns:
        The last policy. Its `table` holds the action for each observation.

    Raises:
        ValueError: for spaces that it cannot take, for too many distinct changes, or if the task terminates.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_agents import learn_model_based
        >>> policy = learn_model_based(make_env=lambda: gym.make("mtsmto_env:MtsMto-v0"), seed=0, steps=1000)
        >>> policy.table.shape
        (51, 51)
    """
    seed, steps = checks.integer("seed", seed, 0), checks.integer("steps", steps, 1)
    schedule = _ONLINE if checks.flag("online", online) else _OFFLINE
    generator = np.random.default_rng([seed, 1])  # `seed` alone would repeat the environment's random numbers
    with contextlib.closing(open_env(make_env)) as env:
        experience = Experience(env, seed)
        axes = len(experience.states.shape)
        policy = Plan(np.zeros(axes, dtype=np.int64), np.zeros((1,) * axes, dtype=np.int64))
        for end in _round_ends(schedule, steps):
            experience.act(policy, _exploring_actions(schedule, experience, end, generator))
            samples = Samples(experience.transitions(), experience.states, experience.actions)
            policy = plan(Model(samples, explores=end < steps), experience.first_counts, policy, generator)
            if record is not None:
                record(_as_table(policy, experience))
    return _as_table(policy, experience)


def _round_ends(schedule: _Schedule, steps: int) -> list[int]:
    """The steps after which it plans. They are counted back from the budget, so that the last round is whole."""
    ends, longest = [float(steps)], schedule.longest_round * steps
    while (earlier := max(ends[-1] / schedule.growth, ends[-1] - longest)) >= schedule.first_steps:
        ends.append(earlier)
    return sorted({round(end) for end in ends})


def _exploring_actions(schedule: _Schedule, experience: Experience, end: int, generator: np.random.Generator) -> Ints:
    """A round of εz-greedy (Dabney, Ostrovski and Barreto, 2021): a random action is held for a heavy-tailed time.

    That reaches states which single random steps would not.
    """
    steps = end - experience.steps
    share = schedule.exploration(end) if experience.steps else 1.0
    lengths = np.minimum(generator.zipf(2.0, steps), min(schedule.longest_repeat, 1 + end // _STEPS_PER_REPEAT))
    lengths = lengths[: np.searchsorted(lengths.cumsum(), steps) + 1]
    actions = generator.integers(experience.actions.size, size=len(lengths))
    return np.where(generator.random(len(lengths)) < share, actions, GREEDY).repeat(lengths)[:steps]


def _as_table(policy: Plan, experience: Experience) -> ModelBasedPolicy:
    actions = experience.actions
    values = actions.counts(np.arange(actions.size)) + actions.start
    numbers = policy(np.indices(experience.states.shape, sparse=True))
    return ModelBasedPolicy((values[:, 0] if actions.space.shape == () else values)[numbers], experience.steps)


learn_model_based.knows = (  # type: ignore[attr-defined]
    "Observations and rewards only. It assumes that observations are vectors of counts with few distinct changes, "
    "and that the task never ends."
)
