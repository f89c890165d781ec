"""Running averages of recent arrivals, from which a policy can tell a busy spell from a quiet one."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.family.plants import MAX_RATIO, unit_event_rates
from mtsmto_env.infos import is_arrival
from mtsmto_env.instance import mean_order_rate
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers.common import (
    TAKE_INSTANCE,
    AnyEnv,
    Float32s,
    PlantWrapper,
    has_products,
    instance_of,
    is_black_box,
    is_family,
    ratios_of,
    skips_empty_steps,
)
from mtsmto_env.wrappers.observing import Copies, InfoObservationWrapper, VectorInfoObservationWrapper

DEFAULT_SPANS = (1.5, 4.0)


class _Averages:
    """For each copy and span, an exponential moving average of the arrival indicator over its long-run mean."""

    _of_family = False  # then `_arrival` and `_weights` have a row for each copy
    _skips = False

    def __init__(
        self, env: AnyEnv | AnyVectorEnv, inner: spaces.Space[Any], spans: Sequence[float], copies: int
    ) -> None:
        spans = checks.plain(spans)
        if not isinstance(spans, Sequence) or not spans:
            raise ValueError(f"spans must be a list of numbers above 0; got {spans!r}")
        self._spans = np.array([checks.number("each of spans", span, positive=True) for span in spans])
        if is_black_box(env):
            raise ValueError(f"ArrivalAverages needs the events, which a black box does not show: {TAKE_INSTANCE}")
        if has_products(env):
            raise ValueError("ArrivalAverages tells demand regimes apart, and MtsMtoProducts-v0 has none: leave it out")
        self._of_family = is_family(env)
        self._read_rates(env)
        self._skips = skips_empty_steps(env)
        self._averages = np.ones((copies, len(spans)))

        if isinstance(inner, spaces.MultiDiscrete):
            inner = spaces.Box(0, (inner.nvec - 1).astype(np.float32))
        if not isinstance(inner, spaces.Box) or len(inner.shape) != 1:
            raise ValueError(f"ArrivalAverages needs observations that are flat arrays; got {inner}")
        low = np.append(inner.low, np.zeros(len(spans))).astype(np.float32)
        highest = 3 * MAX_RATIO if self._of_family else self._arrival  # γ/λ, which it nears if every step is an arrival
        high = np.append(inner.high, np.full(len(spans), highest)).astype(np.float32)
        self.space = spaces.Box(low, high)

    def _read_rates(self, env: AnyEnv | AnyVectorEnv) -> None:
        arrivals_per_step: Any
        if self._of_family:
            arrivals_per_step = 1 / unit_event_rates(ratios_of(env))[:, None]
        else:
            instance = instance_of(env)
            arrivals_per_step = mean_order_rate(instance) / instance.event_rate
        self._arrival = 1 / arrivals_per_step
        self._weights = -np.expm1(-arrivals_per_step / self._spans)

    def appended(
        self, env: AnyEnv | AnyVectorEnv, observations: NDArray[Any], infos: Mapping[str, Any], copies: Copies
    ) -> Float32s:
        """Update the averages of these copies, and append those of all to their observations."""
        events, averages = infos["event"][copies], self._averages[copies]
        rows = copies if self._of_family else ()
        arrival, weights = np.asarray(self._arrival)[rows], self._weights[rows]
        if self._skips:  # no order arrived in the empty steps before the event
            averages *= (1 - weights) ** np.maximum(infos["steps"][copies] - 1, 0)[:, None]
        averages += weights * (is_arrival(events)[:, None] * arrival - averages)
        restarted = events == "reset"
        averages[restarted] = 1.0
        self._averages[copies] = averages
        if self._of_family and restarted.any():
            self._read_rates(env)
        return np.concatenate([observations, self._averages], axis=1, dtype=np.float32)


class ArrivalAverages(PlantWrapper, InfoObservationWrapper, RecordConstructorArgs):
    """Appends exponential moving averages of the order arrivals, accepted or not, to the observation.

    Each average is the recent arrival rate over the long-run one, and starts at 1. `spans` gives their time constants
    in mean times between arrivals. A policy that reads them has memory: score it with `simulate`.

    Raises:
        ValueError: for a bad span, observations that are not flat arrays, or an environment other than MtsMto-v0 and
            MtsMtoFamily-v0.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import ArrivalAverages
        >>> env = ArrivalAverages(gym.make("mtsmto_env:MtsMto-v0"), spans=[2, 8])
        >>> env.reset(seed=0)[0].tolist()
        [0.0, 0.0, 1.0, 1.0]
    """

    def __init__(self, env: AnyEnv, spans: Sequence[float] = DEFAULT_SPANS) -> None:
        RecordConstructorArgs.__init__(self, spans=checks.plain(spans))
        gym.Wrapper.__init__(self, env)
        self._averages = _Averages(env, env.observation_space, spans, 1)
        self.observation_space = self._averages.space

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> Float32s:
        """The observations with the averages appended, after these events have entered them."""
        return self._averages.appended(self, observations, infos, moved)


class VectorArrivalAverages(PlantWrapper, VectorInfoObservationWrapper):
    """`ArrivalAverages` for a vector environment in any autoreset mode, with the same arguments and errors.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import VectorArrivalAverages
        >>> envs = VectorArrivalAverages(gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=64))
        >>> envs.reset(seed=0)[0].shape
        (64, 4)
    """

    def __init__(self, env: AnyVectorEnv, spans: Sequence[float] = DEFAULT_SPANS) -> None:
        super().__init__(env)
        self._averages = _Averages(env, env.single_observation_space, spans, env.num_envs)
        self.set_space(self._averages.space)

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> Float32s:
        """The observations with the averages appended, after these events have entered them."""
        return self._averages.appended(self, observations, infos, moved)
