"""What is trained on: the environment with its wrappers, and how a network reads it. Nothing here needs a solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtsmto_agents.acting.agent_file import Record
from mtsmto_agents.acting.memory import with_memory
from mtsmto_agents.acting.network import Network
from mtsmto_agents.training import event_filter
from mtsmto_agents.training.networks import ACTIVATION, Architecture
from mtsmto_agents.training.recipes import DEFAULT_STEPS, FAMILY_STEPS, USUAL_TRUNCATION, Recipe
from mtsmto_agents.training.rewards import ChargeArrivals, ShapedRewards
from mtsmto_agents.training.truncation import truncation_levels
from mtsmto_env import FamilyLike, Instance, MtsMtoFamilyVectorEnv, MtsMtoVectorEnv
from mtsmto_env.family.plants import Family, number_range
from mtsmto_env.family.ranges import FAMILIES
from mtsmto_env.instance import observed_shape
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers import VectorRandomStart
from mtsmto_env.wrappers.features import FeatureSpace

_Wrap = Callable[[AnyVectorEnv], AnyVectorEnv]

_SKIPPING_RATIO = 4  # with assembly this many times as fast as all else, empty steps are skipped
_START_DIVISOR = 4  # most episodes start below the truncation levels divided by this
# RandomStart's `highest` and `far`. With higher counts, the plants whose waiting costs most would dominate the loss.
_FAMILY_STARTS = 1, 9
_FAMILY_CAP = 150
_FILTER_PATH_STEPS, _MOST_FILTER_PATHS = 600, 2000


class Task(NamedTuple):
    """All that `fit` needs."""

    envs: AnyVectorEnv
    recipe: Recipe  # already scaled to the plant and the budget
    architecture: Architecture
    agent_spec: Record  # the agent without its weights, and with only the steps that were spent on the task itself


def plant_task(
    instance: Instance, algorithm: str, recipe: Recipe, seed: int, budget: int, observe_phases: bool, meter: _Wrap
) -> Task:
    """The task of learning one plant. If the recipe has an event filter, this samples steps and fits it."""
    truncation = truncation_levels(instance)
    size = max(max(truncation) / USUAL_TRUNCATION, 1)
    recipe = recipe.scaled(size, budget, DEFAULT_STEPS)
    plant = _with_caps_of_at_least(instance, truncation)
    is_mostly_empty = plant.assembly_rate > _SKIPPING_RATIO * (plant.order_rate + plant.production_rate)
    # With phases, a skipped run would end at each hidden change, and so give it away. A filter reads empty steps.
    skips_empty_steps = is_mostly_empty and not plant.phase_shape and not recipe.filter_states

    def environment(copies: int, episode_steps: int) -> AnyVectorEnv:
        envs = MtsMtoVectorEnv(
            copies,
            plant,
            max_episode_steps=episode_steps,
            autoreset_mode="SameStep",
            observe_phases=observe_phases,
            skip_empty_steps=skips_empty_steps,
        )
        near = max(truncation[0] // _START_DIVISOR, 1), max(truncation[1] // _START_DIVISOR, 1)
        return VectorRandomStart(meter(envs), near, truncation)

    # The event filter, from its share of the steps
    filter_weights, filter_steps = None, 0
    if recipe.filter_states:
        share = int(recipe.steps * recipe.filter_share)
        length = min(_FILTER_PATH_STEPS, share)
        envs = environment(min(share // length, _MOST_FILTER_PATHS), length)
        symbols = event_filter.sample_symbols(envs, length, seed + 2**32)  # a stream that no model gets
        filter_weights, filter_steps = event_filter.fit_filter(symbols, recipe.filter_states), symbols.size

    # The environment: random starts, shaped rewards, and the memory
    envs = ShapedRewards(environment(recipe.copies, recipe.episode_steps), plant)
    regime_is_hidden = len(plant.demand_levels) > 1 and not observe_phases and not recipe.filter_states
    if regime_is_hidden:
        envs = ChargeArrivals(envs)
    envs = with_memory(envs, recipe.arrival_spans, filter_weights)

    features = FeatureSpace(observed_shape(instance, observe_phases), max(truncation) / 3, max(truncation))
    network = Network(features, recipe.arrival_spans, (), ACTIVATION, truncation, filter_weights)
    architecture = Architecture(
        features,
        truncation,
        extra_columns=network.memory_width,
        of_family=False,
        skips_empty_steps=skips_empty_steps,
        hidden=recipe.hidden_layers,
        value_scale=size,
        # Beside a memory, regressing on the counts would only credit the actions that change them with the demand.
        counts_are_regressors=regime_is_hidden and not recipe.arrival_spans,
    )
    return Task(envs, recipe, architecture, Record(network, algorithm, instance, seed, filter_steps))


def family_task(family: FamilyLike, algorithm: str, recipe: Recipe, seed: int, budget: int) -> Task:
    """The task of learning all plants of a family at once. Their rewards are in units of the margin."""
    plants = Family(family).given
    ranges = np.array(number_range(plants), dtype=np.float64)

    # One pair of truncation levels for all: that of the plant whose rates are in balance and whose waiting is cheapest
    delay_cost, holding_cost = np.exp(ranges[0, 2:]).tolist()
    unit_plant = Instance(
        order_revenue=1,
        sale_revenue=0,
        rejection_cost=0,
        delay_cost=delay_cost,
        holding_cost=holding_cost,
        order_rate=1,
        assembly_rate=1,
        production_rate=1,
        max_orders=_FAMILY_CAP,
        max_stock=_FAMILY_CAP,
    )
    truncation = truncation_levels(unit_plant)
    if isinstance(plants, str):
        truncation = min(truncation[0], FAMILIES[plants].cap), min(truncation[1], FAMILIES[plants].cap)
    else:
        plants = tuple(_with_caps_of_at_least(plant, truncation) for plant in plants)

    # The environment: random starts and shaped rewards
    recipe = recipe.scaled(1, budget, FAMILY_STEPS)
    envs: AnyVectorEnv = MtsMtoFamilyVectorEnv(
        recipe.copies, plants, max_episode_steps=recipe.episode_steps, autoreset_mode="SameStep"
    )
    near, far = (tuple(np.minimum(highest, truncation).tolist()) for highest in _FAMILY_STARTS)
    envs = ShapedRewards(VectorRandomStart(envs, near, far), unit_plant)

    features = FeatureSpace((max(truncation) + 1,) * 2, USUAL_TRUNCATION / 3, max(truncation))
    network = Network(features, (), (), ACTIVATION, truncation, overrides_deadlock=True)
    architecture = Architecture(
        features,
        truncation,
        extra_columns=ranges.shape[1],
        of_family=True,
        skips_empty_steps=False,
        hidden=recipe.hidden_layers,
        value_scale=1.0,
    )
    return Task(envs, recipe, architecture, Record(network, algorithm, ranges, seed, 0))


def _with_caps_of_at_least(instance: Instance, truncation: tuple[int, int]) -> Instance:
    """Raise the caps to the truncation levels, where the policy stops by itself. It then does not depend on them."""
    orders, stock = truncation
    return instance.replace(max_orders=max(instance.max_orders, orders), max_stock=max(instance.max_stock, stock))
