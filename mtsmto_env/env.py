"""The single environment."""

import bisect
import operator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mtsmto_env import rendering
from mtsmto_env.base import BLOCK, RENDER_METADATA, Counts, OneProductEnv, StateSource, as_keywords, checked_options
from mtsmto_env.catalog import DEFAULT_EXAMPLE, InstanceLike
from mtsmto_env.dynamics import ACTIONS, CAN_ASSEMBLE, EVENT_MOVES, EVENT_NAMES, ORDERS_FULL, STOCK_FULL, Event

# Looked up once: Python cannot cache the attributes of NumPy's module, and `step` takes only a microsecond.
_empty_array, _INT64 = np.empty, np.dtype(np.int64)


class MtsMtoEnv(OneProductEnv, gym.Env[Counts, Any]):
    """A plant makes components to stock and assembles them to order.

    A step is one event of the uniformized process: an order arrives, a component is finished, an assembly is
    finished, or nothing happens. There are γ = `instance.event_rate` steps per unit of time.

    ## Action Space
    `Discrete(4)`, chosen before the event is drawn. Bit 0 accepts an order and bit 1 stocks a component: see `Action`.
    At a cap the order is rejected or the component sold, whatever the action.

    ## Observation Space
    `MultiDiscrete([max_orders + 1, max_stock + 1])`: (n1, n2), the waiting orders and the stocked components.
    With `observe_phases=True`, an instance with phases appends (regime, production stage, assembly stage).

    ## Rewards
    The event's cash (`order_revenue`, `sale_revenue`, −`rejection_cost` or 0), less
    (`delay_cost`·n1 + `holding_cost`·n2)/γ of the state that was left. Mean reward × γ is the profit rate.

    ## Starting State
    (0, 0), in the first regime and stages, or `reset(options={"state": (n1, n2)})`.

    ## Episode End
    The task never terminates. `gym.make` truncates it after 1,000 steps.

    ## Information
    `info["event"]` is "accepted" or "rejected" (an order), "stocked" or "sold" (a component), "assembly" (one was
    finished), "nothing" or "reset". With `skip_empty_steps`, `info["steps"]` is how many steps passed: 0 on a reset.

    Args:
        instance: an example's number, or anything else that `make_instance` takes. It may also be a dict of all these
            arguments, as RLlib passes them.
        observe_phases: see Observation Space.
        skip_empty_steps: one call of `step` takes a run of steps in which nothing changes, and the step that ends it.
            The reward is their total, and the time limit counts calls. The profit rate is γ × reward per step.
        render_mode: "ansi", "rgb_array" or "human".
        **overrides: fields of `Instance` to replace.

    Raises:
        ValueError: for a bad argument, reset option or action.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtsmto_env:MtsMto-v0", instance=7, order_rate=0.6)
        >>> env.reset(seed=0, options={"state": (3, 2)})
        (array([3, 2]), {'event': 'reset'})
    """

    metadata = RENDER_METADATA
    _runs: list[tuple[list[float], float]] | None = None  # for the pickles of the first release

    def __init__(
        self,
        instance: InstanceLike = DEFAULT_EXAMPLE,
        *,
        observe_phases: bool = False,
        skip_empty_steps: bool = False,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        given = as_keywords(instance, "instance") | overrides
        super().__init__(
            given.pop("instance", DEFAULT_EXAMPLE),
            given.pop("observe_phases", observe_phases),
            given.pop("skip_empty_steps", skip_empty_steps),
            given.pop("render_mode", render_mode),
            overrides=given,
        )
        self.observation_space = self._observation_space()
        self.action_space = spaces.Discrete(ACTIONS)

        # The table again as lists, because Python indexes those several times faster than arrays.
        dynamics = self._dynamics
        self._events = dynamics.events.tolist()
        self._next_phases = dynamics.next_phases.tolist() if self.instance.phase_shape else None
        self._effects = list(zip(*EVENT_MOVES.T.tolist(), dynamics.cash.tolist(), EVENT_NAMES, strict=True))
        self._phases = dynamics.phases.tolist()
        self._caps = self.instance.max_orders, self.instance.max_stock
        self._runs = None
        if (runs := self._empty_runs) is not None:
            self._runs = list(zip(runs.thresholds.T.tolist(), runs.scales.tolist(), strict=True))

        self._state: tuple[int, int, int] | None = None
        self._clocks: list[int] = []
        self._run_draws: list[list[float]] = []
        self._clock_source: np.random.Generator | None = None
        self._scene = rendering.Scene()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Counts, dict[str, Any]]:
        if self._state_source is not None:
            return self._with_source_state(self._state_source.reset())
        state = checked_options(options, ("state",)).get("state")
        super().reset(seed=seed)
        orders, stock, phase = (column.item() for column in self._starts(self.np_random, 1, state))
        if self._clock_source is not self.np_random:
            self._clocks, self._run_draws, self._clock_source = [], [], self.np_random
        self._state = orders, stock, phase
        self._show(rendering.Scene(orders, stock))
        phases = self._phases[phase] if self._shows_phases else ()
        info = {"event": EVENT_NAMES[Event.RESET], **({"steps": 0} if self.skip_empty_steps else {})}
        return np.array((orders, stock, *phases), dtype=np.int64), info

    def step(self, action: Any) -> tuple[Counts, float, bool, bool, dict[str, Any]]:
        try:
            choice = operator.index(action)
        except TypeError:
            choice = -1
        if not 0 <= choice < ACTIONS:
            raise ValueError(f"action must be 0, 1, 2 or 3; got {action!r}")
        if self._state is None:
            raise ResetNeeded("call reset() before step()")

        orders, stock, phase = self._state
        if self.watcher is not None:
            self.watcher.see(orders, stock, phase, choice)
        max_orders, max_stock = self._caps
        situation = CAN_ASSEMBLE if orders and stock else 0  # `situation_of`, which would take longer than the step
        if orders == max_orders:
            situation += ORDERS_FULL
        if stock == max_stock:
            situation += STOCK_FULL
        if self._runs is None:
            if not self._clocks:
                if self._state_source is not None:  # tested only here, where it costs the usual step nothing
                    return self._with_source_state(self._state_source.step(choice))
                self._clocks = self._dynamics.clocks_for(self.np_random.random(BLOCK))[::-1].tolist()
            clock, steps = self._clocks.pop(), 1
        else:
            clock, steps = self._draw_run(*self._runs[2 * phase + (situation & CAN_ASSEMBLE)])
        more_orders, more_stock, cash, event = self._effects[self._events[phase][situation][choice][clock]]
        order_cost, stock_cost = self._dynamics.step_costs
        reward = cash - steps * (order_cost * orders + stock_cost * stock)
        orders += more_orders
        stock += more_stock
        if self._next_phases is not None:
            phase = self._next_phases[phase][situation][choice][clock]
        self._state = orders, stock, phase

        info = {"event": event} if self._runs is None else {"event": event, "steps": steps}
        if self.render_mode is not None:
            self._show(self._scene.after(orders, stock, choice, reward, info))
        if self._shows_phases:
            observation = np.array((orders, stock, *self._phases[phase]), dtype=np.int64)
        else:
            observation = _empty_array(2, _INT64)  # twice as fast as np.array
            observation[0] = orders
            observation[1] = stock
        return observation, reward, False, False, info

    def render(self) -> Any:
        return rendering.render(self.render_mode, [self._scene], [self.instance])[0]

    def take_states_from(self, source: StateSource) -> None:
        self._clocks, self._runs = [], None
        super().take_states_from(source)

    def _take_state(self, state: Counts) -> None:
        orders, stock, *phases = state.tolist()
        self._state = orders, stock, self._phases.index(phases) if phases and phases in self._phases else 0

    def _draw_run(self, thresholds: list[float], scale: float) -> tuple[int, int]:
        """As `EmptyRuns.draw`: the clock that ends a run, and the steps that pass, that one included."""
        if not self._run_draws:
            draws = self.np_random.random(BLOCK), self.np_random.standard_exponential(BLOCK)
            self._run_draws = np.transpose(draws).tolist()
        uniform, exponential = self._run_draws.pop()
        return bisect.bisect(thresholds, uniform), 1 + int(exponential * scale)

    def _show(self, scene: rendering.Scene) -> None:
        self._scene = scene
        if self.render_mode == "human":
            self.render()
