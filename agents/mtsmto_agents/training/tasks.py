"""What is trained on: the environment with its wrappers, and how a network reads it. Nothing here needs a solution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtsmto_agents.acting.agent_file import Record
from mtsmto_agents.acting.memory import with_memory
from mtsmto_agents.acting.network import Network
from mtsmto_agents.training import event_filter
from mtsmto_agents.training.arrival_charge import ChargeArrivals
from mtsmto_agents.training.networks import ACTIVATION, Architecture
from mtsmto_agents.training.recipes import DEFAULT_STEPS, FAMILY_STEPS, USUAL_REACH, Recipe
from mtsmto_agents.training.rewards import ShapedRewards
from mtsmto_agents.training.truncation import reach_of
from mtsmto_env import FamilyLike, Instance, MtsMtoFamilyVectorEnv, MtsMtoVectorEnv
from mtsmto_env.family.plants import Family, number_range
from mtsmto_env.family.ranges import FAMILIES
from mtsmto_env.instance import observed_shape
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers import VectorRandomStart
from mtsmto_env.wrappers.features import FeatureSpace

Meter = Callable[[AnyVectorEnv], AnyVectorEnv]

_MOSTLY_EMPTY = 4  # with assembly this many times as fast as all else, empty steps are skipped
_NEAR = 4  # most episodes start within this part of the reach
_FAMILY_STARTS = 1, 9  # further out, the values of costly plants would drown all else
_FAMILY_CAP = 150
_FILTER_PATH_STEPS, _MOST_FILTER_PATHS = 600, 2000


class Task(NamedTuple):
    envs: AnyVectorEnv
    recipe: Recipe  # stretched
    architecture: Architecture
    blueprint: Record


def plant_task(
    instance: Instance, algorithm: str, recipe: Recipe, seed: int, budget: int, observe_phases: bool, meter: Meter
) -> Task:
    reach = reach_of(instance)
    size = max(max(reach) / USUAL_REACH, 1)
    recipe = recipe.stretched(size, budget, DEFAULT_STEPS)
    plant = _with_room(instance, reach)
    # With phases, a skipped run would end at each hidden change, and so give it away.
    skips = not plant.phase_shape and not recipe.filter_states
    skips = skips and plant.assembly_rate > _MOSTLY_EMPTY * (plant.order_rate + plant.production_rate)

    def environment(copies: int, episode_steps: int) -> AnyVectorEnv:
        envs = MtsMtoVectorEnv(
            copies,
            plant,
            max_episode_steps=episode_steps,
            autoreset_mode="SameStep",
            observe_phases=observe_phases,
            skip_empty_steps=skips,
        )
        return VectorRandomStart(meter(envs), (max(reach[0] // _NEAR, 1), max(reach[1] // _NEAR, 1)), reach)

    weights, spent = None, 0
    if recipe.filter_states:
        length = min(_FILTER_PATH_STEPS, int(recipe.steps * recipe.filter_share))
        envs = environment(min(int(recipe.steps * recipe.filter_share) // length, _MOST_FILTER_PATHS), length)
        symbols = event_filter.sample_symbols(envs, length, seed + 2**32)  # a stream that no model gets
        weights, spent = event_filter.fit_filter(symbols, recipe.filter_states), symbols.size

    shaped: AnyVectorEnv = ShapedRewards(environment(recipe.copies, recipe.episode_steps), plant)
    is_blind = len(plant.demand_levels) > 1 and not observe_phases and not recipe.filter_states
    shaped = ChargeArrivals(shaped) if is_blind else shaped
    features = FeatureSpace(observed_shape(instance, observe_phases), max(reach) / 3, max(reach))
    network = Network(features, recipe.arrival_spans, (), ACTIVATION, reach, weights)
    # Beside a memory, reading the counts as clues would only credit the actions that change them with the demand.
    counts_are_clues = is_blind and not recipe.arrival_spans
    architecture = Architecture(
        features, reach, network.memory_width, False, skips, recipe.hidden_layers, size, counts_are_clues
    )
    blueprint = Record(network, algorithm, instance, seed, spent)
    return Task(with_memory(shaped, recipe.arrival_spans, weights), recipe, architecture, blueprint)


def family_task(family: FamilyLike, algorithm: str, recipe: Recipe, seed: int, budget: int) -> Task:
    given = Family(family).given
    ranges = np.array(number_range(given), dtype=np.float64)
    # The counts reach furthest where the rates are in balance and waiting is cheapest.
    delay_cost, holding_cost = np.exp(ranges[0, 2:]).tolist()
    rates: dict[str, Any] = dict.fromkeys(("order_rate", "assembly_rate", "production_rate"), 1)
    unit_plant = Instance(
        order_revenue=1, sale_revenue=0, rejection_cost=0, delay_cost=delay_cost, holding_cost=holding_cost, **rates
    )
    reach = reach_of(unit_plant.replace(max_orders=_FAMILY_CAP, max_stock=_FAMILY_CAP))
    if isinstance(given, str):
        reach = min(reach[0], FAMILIES[given].cap), min(reach[1], FAMILIES[given].cap)
    else:
        given = tuple(_with_room(plant, reach) for plant in given)
    recipe = recipe.stretched(1, budget, FAMILY_STEPS)
    envs = MtsMtoFamilyVectorEnv(
        recipe.copies, given, max_episode_steps=recipe.episode_steps, autoreset_mode="SameStep"
    )
    starts = VectorRandomStart(envs, *(tuple(np.minimum(highest, reach).tolist()) for highest in _FAMILY_STARTS))
    features = FeatureSpace((max(reach) + 1,) * 2, USUAL_REACH / 3, max(reach))
    architecture = Architecture(features, reach, ranges.shape[1], True, False, recipe.hidden_layers, 1.0)
    blueprint = Record(Network(features, (), (), ACTIVATION, reach, drains=True), algorithm, ranges, seed, 0)
    return Task(ShapedRewards(starts, unit_plant), recipe, architecture, blueprint)


def _with_room(instance: Instance, reach: tuple[int, int]) -> Instance:
    """The policy stops at its reach by itself. With no cap below that, the caps leave no trace in what it learns."""
    return instance.replace(max_orders=max(instance.max_orders, reach[0]), max_stock=max(instance.max_stock, reach[1]))
