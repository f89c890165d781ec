"""The single family environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from mtsmto_env.base import FIXED_INSTANCE, RENDER_METADATA, as_keywords, checked_options
from mtsmto_env.dynamics import ACTIONS
from mtsmto_env.env import MtsMtoEnv
from mtsmto_env.family import plants
from mtsmto_env.family.base import FamilyEnv
from mtsmto_env.family.plants import DEFAULT_FAMILY, FamilyLike, FamilySpace
from mtsmto_env.instance import Instance


class MtsMtoFamilyEnv(FamilyEnv, gym.Env[NDArray[np.float32], Any]):
    """The task of `MtsMtoEnv` with a new plant in each episode, shown and paid free of units.

    With the margin m = R_o + c_r − R_s, a plant's best policy depends only on μs/λ, μo/λ, h1/(mλ) and h2/(mλ).

    ## Action Space
    `Discrete(4)`: see `Action`. At the plant's own caps, the order is rejected or the component sold.

    ## Observation Space
    A float32 `Box`, the same for every family: n1, n2, log(μs/λ), log(μo/λ), log(h1/(mλ)), log(h2/(mλ)).

    ## Rewards
    1 for an assembly, less (h1·n1 + h2·n2)/(mγ) of the state that was left. The plant's profit rate in its own money
    is mean reward × mγ + μs·R_s − λ·c_r, under any policy.

    ## Starting State
    (0, 0) in a plant drawn from `family`. The reset options "instance" and "state" set either for one episode.

    ## Episode End
    The task never terminates. `gym.make` truncates it after 1,000 steps.

    ## Information
    As in `MtsMtoEnv`.

    Args:
        family: "typical", "wide" (see `sample_instances`), or a list of instances, which are equally likely. It
            may also be a dict of all these arguments, as RLlib passes them.
        skip_empty_steps: as in `MtsMtoEnv`.
        render_mode: as in `MtsMtoEnv`. Profit is shown in margins, and time in mean times between orders.

    Raises:
        ValueError: for a bad argument, reset option or action, and for a plant that the four numbers cannot describe:
            one with phases, with a margin of 0 or less, or with a `delay_cost` or `holding_cost` of 0.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mtsmto_env:MtsMtoFamily-v0", family="typical")
        >>> observation, info = env.reset(seed=0, options={"instance": 13, "state": (2, 1)})
        >>> [round(number, 2) for number in observation.tolist()]
        [2.0, 1.0, 0.0, 0.92, -2.3, -3.0]
    """

    metadata = RENDER_METADATA

    def __init__(
        self, family: FamilyLike = DEFAULT_FAMILY, *, skip_empty_steps: bool = False, render_mode: str | None = None
    ) -> None:
        given: dict[str, Any] = {
            "family": DEFAULT_FAMILY,
            "skip_empty_steps": skip_empty_steps,
            "render_mode": render_mode,
        }
        super().__init__(**given | as_keywords(family, "family"))
        self.observation_space = FamilySpace()  # type: ignore[assignment]  # a Box is typed for any dtype
        self.action_space = spaces.Discrete(ACTIONS)
        self._ratios = np.ones((1, 4))
        self._shown = np.zeros(6, dtype=np.float32)
        self._instance: Instance | None = None
        self._episode: MtsMtoEnv | None = None

    @property
    def instance(self) -> Instance | None:
        """This episode's plant in its own units; None before the first reset."""
        return self._instance

    @instance.setter
    def instance(self, _: object) -> None:
        raise AttributeError(FIXED_INSTANCE)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        if self._state_source is not None:
            return self._with_source_state(self._state_source.reset())
        given = checked_options(options, ("instance", "state"))
        super().reset(seed=seed)
        if given.get("instance") is None:
            plant = plants.as_instance(self._family.draw(self.np_random, 1)[0])
        else:
            plant = plants.checked_plant(given["instance"])
        rows = plants.as_rows([plant])
        state = self._starting_counts(self.np_random, rows, given.get("state"))[0]
        episode = MtsMtoEnv(plants.unit_plant(plant), skip_empty_steps=self._skips, render_mode=self.render_mode)
        episode.np_random = self.np_random
        self._instance, self._episode, self._ratios = plant, episode, plants.ratios(rows)
        self._shown[2:] = np.log(self._ratios[0])
        self._shown[:2], info = episode.reset(options={"state": state})
        return self._shown.copy(), info

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        if self._state_source is not None:
            return self._with_source_state(self._state_source.step(action))
        episode = self._running()
        episode.watcher = self.watcher
        self._shown[:2], reward, terminated, truncated, info = episode.step(action)
        return self._shown.copy(), reward, terminated, truncated, info

    def render(self) -> Any:
        return self._running().render()

    def _running(self) -> MtsMtoEnv:
        if self._episode is None:
            raise ResetNeeded("call reset() first: there is no plant yet")
        return self._episode
