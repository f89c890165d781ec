"""The single environment of a plant with several products, and what it shares with the vector one."""

import operator
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mtsmto_env import checks, rendering
from mtsmto_env.base import (
    BLOCK,
    RENDER_METADATA,
    Counts,
    OnePlantEnv,
    StateSource,
    as_keywords,
    checked_options,
    checked_states,
)
from mtsmto_env.catalog import AnyInstanceLike, products_instance
from mtsmto_env.dynamics import EVENT_NAMES, Event
from mtsmto_env.products.dynamics import ProductsDynamics
from mtsmto_env.products_instance import ProductsInstance

DEFAULT_PLANT = "W"

_MAX_DISCRETE_ACTIONS = 2**62


class ProductsEnv(OnePlantEnv[ProductsInstance]):
    """The base of both forms of MtsMtoProducts-v0."""

    _dynamics: ProductsDynamics

    def __init__(
        self, instance: AnyInstanceLike, discrete_actions: bool, render_mode: str | None, overrides: Mapping[str, Any]
    ) -> None:
        fields = dict(overrides)
        for option in ("observe_phases", "skip_empty_steps"):  # code that serves both models may pass them as False
            if checks.flag(option, fields.pop(option, False)):
                raise ValueError(f"{option} is only for the paper's plant, in MtsMto-v0")
        super().__init__(False, render_mode)
        self._dynamics = ProductsDynamics(products_instance(instance, **fields))
        self._is_discrete = checks.flag("discrete_actions", discrete_actions)
        if self._is_discrete and self._dynamics.num_discrete_actions > _MAX_DISCRETE_ACTIONS:
            raise ValueError(
                f"the actions of {self._dynamics.num_counts} products and components are too many for one 64-bit "
                "number: leave discrete_actions off"
            )

    @property
    def discrete_actions(self) -> bool:
        """Whether an action is one number, in place of one for each decision."""
        return self._is_discrete

    def _spaces(self) -> tuple[spaces.MultiDiscrete, spaces.Space[Any]]:
        """Those of one copy's observations and actions."""
        observations = spaces.MultiDiscrete(list(self.instance.state_shape))
        if self._is_discrete:
            return observations, spaces.Discrete(self._dynamics.num_discrete_actions)
        return observations, spaces.MultiDiscrete(self._dynamics.action_sizes)

    def _checked_states(self, state: object, count: int) -> Counts:
        shape = self.instance.state_shape
        layout = "the waiting orders of each product and then the stock of each component"
        return checked_states(state, shape, count, layout, lengths=(len(shape),))

    def _allowed_actions(self) -> str:
        dynamics = self._dynamics
        if self._is_discrete:
            return f"an integer from 0 to {dynamics.num_discrete_actions - 1}"
        return (
            f"{dynamics.num_counts + 1} integers: 0 or 1 for each product and each component, then the product to "
            f"assemble, from 1 to {dynamics.num_products}, or 0 to idle (for one number, pass discrete_actions=True)"
        )


class MtsMtoProductsEnv(ProductsEnv, gym.Env[Counts, Any]):
    """A plant assembles K products to order on one line, from J components that it makes to stock.

    A step is one event of the uniformized process: an order arrives, a component is finished, an assembly is
    finished, or nothing happens. There are γ = `instance.event_rate` steps per unit of time.

    ## Action Space
    `MultiDiscrete([2] * (K + J) + [K + 1])`, chosen before the event is drawn: whether to accept an order for each
    product, whether to stock each component, and the product to assemble, counted from 1, or 0 to idle. The line also
    idles if that product has no order or lacks a component. At a cap the order is rejected or the component sold.

    ## Observation Space
    `MultiDiscrete(instance.state_shape)`: the waiting orders of each product, then the stock of each component.

    ## Rewards
    The event's cash, less the delay and holding costs of the state that was left, over γ. Mean reward × γ is the profit
    rate.

    ## Starting State
    The empty plant, or `reset(options={"state": counts})`.

    ## Episode End
    The task never terminates. `gym.make` truncates it after 1,000 steps.

    ## Information
    `info["event"]` is as in `MtsMtoEnv`. `info["item"]` is the number of its product or component, counted from 0, or
    −1 for "nothing" and "reset".

    Args:
        instance: anything that `make_instance` takes. The paper's plant becomes one product and one component. It may
            also be a dict of all these arguments, as RLlib passes them.
        discrete_actions: makes the action space `Discrete((K + 1) * 2 ** (K + J))`, as DQN needs. Bit i of an action is
            its i-th decision, and what lies above those bits is the product to assemble.
        render_mode: "ansi", "rgb_array" or "human".
        **overrides: fields to replace, as by `ProductsInstance.replace`.

    Raises:
        ValueError: for a bad argument, reset option or action.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtsmto_env:MtsMtoProducts-v0", instance="kit")
        >>> _ = env.reset(seed=0, options={"state": (1, 1, 2)})
        >>> observation, reward, terminated, truncated, info = env.step([1, 1, 1, 1])
        >>> observation, info
        (array([1, 1, 3]), {'event': 'stocked', 'item': 1})
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        instance: AnyInstanceLike = DEFAULT_PLANT,
        *,
        discrete_actions: bool = False,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        given = as_keywords(instance, "instance") | overrides
        super().__init__(
            given.pop("instance", DEFAULT_PLANT),
            given.pop("discrete_actions", discrete_actions),
            given.pop("render_mode", render_mode),
            overrides=given,
        )
        self.observation_space, self.action_space = self._spaces()

        # The tables again as lists, because Python indexes those several times faster than arrays.
        dynamics = self._dynamics
        self._attempts, self._fallbacks = dynamics.attempts.tolist(), dynamics.fallbacks.tolist()
        self._limits, self._cash = dynamics.limits.tolist(), dynamics.cash.tolist()
        self._moves = [
            [(count, change) for count, change in enumerate(row) if change] for row in dynamics.moves.tolist()
        ]
        self._events, self._items = [EVENT_NAMES[event] for event in dynamics.events], dynamics.items.tolist()
        self._caps, self._step_costs = dynamics.caps.tolist(), dynamics.step_costs.tolist()

        self._state: tuple[int, ...] | None = None
        self._draws: list[tuple[float, int]] = []  # uniform random numbers and their clocks, the next one last
        self._draw_source: np.random.Generator | None = None
        self._scene = rendering.Scene()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Counts, dict[str, Any]]:
        if self._state_source is not None:
            return self._with_source_state(self._state_source.reset())
        state = checked_options(options, ("state",)).get("state")
        super().reset(seed=seed)
        counts = self._start_states(self.np_random, 1, state)[0]
        if self._draw_source is not self.np_random:
            self._draws, self._draw_source = [], self.np_random
        self._state = tuple(counts.tolist())
        self._show(rendering.Scene(*self._orders_and_stock(self._state)))
        return counts, {"event": EVENT_NAMES[Event.RESET], "item": -1}

    def step(self, action: Any) -> tuple[Counts, float, bool, bool, dict[str, Any]]:
        decisions = self._checked_action(action)
        if (state := self._state) is None:
            raise ResetNeeded("call reset() before step()")
        if self.watcher is not None:
            self.watcher.see(np.array(state), np.array(decisions))
        if not self._draws:
            if self._state_source is not None:  # tested only here, where it costs the usual step nothing
                return self._with_source_state(self._state_source.step(action))
            uniforms = self.np_random.random(BLOCK)[::-1]
            self._draws = list(zip(uniforms.tolist(), self._dynamics.clocks_for(uniforms).tolist(), strict=True))
        uniform, clock = self._draws.pop()

        # As `ProductsDynamics.advance`, for one state.
        outcome, counts = self._attempts[clock][decisions[clock]], list(state)
        is_possible = uniform < self._limits[outcome]
        for count, change in self._moves[outcome]:
            counts[count] += change
            is_possible = is_possible and 0 <= counts[count] <= self._caps[count]
        if is_possible:
            self._state = following = tuple(counts)
        else:
            outcome, following = self._fallbacks[clock], state
        reward = self._cash[outcome] - sum(map(operator.mul, self._step_costs, state))

        info = {"event": self._events[outcome], "item": self._items[outcome]}
        if self.render_mode is not None:
            self._show(self._scene.after(*self._orders_and_stock(following), decisions, reward, info))
        return np.array(following, dtype=np.int64), reward, False, False, info

    def render(self) -> Any:
        return rendering.render(self.render_mode, [self._scene], [self.instance])[0]

    def take_states_from(self, source: StateSource) -> None:
        self._draws = []
        super().take_states_from(source)

    def _take_state(self, state: Counts) -> None:
        self._state = tuple(state.tolist())

    def _checked_action(self, action: Any) -> list[int]:
        """In the `MultiDiscrete` form, in plain Python, which is several times faster than NumPy for one action."""
        counts = self._dynamics.num_counts
        try:
            if self._is_discrete:
                number = operator.index(action)
                decisions = [number >> bit & 1 for bit in range(counts)] + [number >> counts]
            else:
                decisions = list(map(operator.index, action.tolist() if hasattr(action, "tolist") else action))
        except TypeError:
            decisions = []
        fits = len(decisions) == counts + 1 and 0 <= decisions[-1] <= self._dynamics.num_products
        if not fits or not set(decisions[:-1]) <= {0, 1}:
            raise ValueError(f"action must be {self._allowed_actions()}; got {action!r:.200}")
        return decisions

    def _orders_and_stock(self, state: tuple[int, ...]) -> tuple[list[int], list[int]]:
        return list(state[: self._dynamics.num_products]), list(state[self._dynamics.num_products :])

    def _show(self, scene: rendering.Scene) -> None:
        self._scene = scene
        if self.render_mode == "human":
            self.render()
