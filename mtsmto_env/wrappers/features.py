"""Observations that a small network can learn from."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.family.plants import FamilySpace
from mtsmto_env.instance import MAX_CAP
from mtsmto_env.vector_base import AnyVectorEnv
from mtsmto_env.wrappers.common import AnyEnv, Float32s, PlantWrapper, has_products
from mtsmto_env.wrappers.observing import Copies, VectorInfoObservationWrapper

DEFAULT_SCALE = 10.0
_COUNT_FEATURES = 8


class FeatureSpace(spaces.Box):
    """The space of the features, which also knows how to compute them.

    A model keeps its observation space when it is saved, so `evaluate` can show a loaded model the right features.
    Users' saved models therefore name this class and its attributes: do not move or rename them.
    """

    def __init__(self, sizes: Sequence[int], scale: float, limit: int | None) -> None:
        self.sizes = tuple(int(size) for size in sizes)
        self.scale = checks.number("scale", scale, positive=True)
        self.limit = None if limit is None else checks.integer("limit", limit, 1)
        super().__init__(*self._bounds(), dtype=np.float32)

    def _bounds(self) -> tuple[Float32s, Float32s]:
        max_orders, max_stock = self.sizes[0] - 1, self.sizes[1] - 1
        corners = np.zeros((4, len(self.sizes)), dtype=np.int64)
        corners[:, :2] = (0, 0), (max_orders, 0), (0, max_stock), (max_orders, max_stock)
        extremes = self.encode(corners)
        low, high = extremes.min(axis=0), extremes.max(axis=0)
        low[_COUNT_FEATURES:], high[_COUNT_FEATURES:] = 0, 1
        return low, high

    def encode(self, observations: NDArray[Any]) -> Float32s:
        """The features of a batch of raw observations."""
        counts = observations[:, :2].T
        orders, stock = counts if self.limit is None else np.minimum(counts, self.limit)
        phases = [
            observations[:, column] == value
            for column, size in enumerate(self.sizes[2:], start=2)
            if size > 1
            for value in range(size)
        ]
        columns = (
            orders / self.scale,
            stock / self.scale,
            (orders - stock) / self.scale,
            np.minimum(orders, stock) / self.scale,
            orders == 0,
            stock == 0,
            np.log1p(orders),
            np.log1p(stock),
            *phases,
        )
        return np.ascontiguousarray(np.array(columns, dtype=np.float32).T)


class ProductsFeatureSpace(FeatureSpace):
    """The same for MtsMtoProducts-v0: each count over `scale`, then a flag for each that is 0, then log(1 + each).

    Users' saved models name this class too.
    """

    def _bounds(self) -> tuple[Float32s, Float32s]:
        extremes = self.encode(np.array([[0] * len(self.sizes), [size - 1 for size in self.sizes]]))
        return extremes.min(axis=0), extremes.max(axis=0)

    def encode(self, observations: NDArray[Any]) -> Float32s:
        """The features of a batch of raw observations."""
        counts = observations if self.limit is None else np.minimum(observations, self.limit)
        return np.concatenate([counts / self.scale, counts == 0, np.log1p(counts)], axis=1, dtype=np.float32)


class FamilyFeatureSpace(spaces.Box):
    """The same for MtsMtoFamily-v0: the features of the counts, and then the plant's four numbers as they are.

    Users' saved models name this class and its attributes too.
    """

    def __init__(self, scale: float, limit: int | None) -> None:
        self.counts, raw = FeatureSpace((MAX_CAP + 1, MAX_CAP + 1), scale, limit), FamilySpace()
        super().__init__(
            np.append(self.counts.low, raw.low[2:]), np.append(self.counts.high, raw.high[2:]), dtype=np.float32
        )

    def encode(self, observations: NDArray[Any]) -> Float32s:
        """The features of a batch of raw observations."""
        features = self.counts.encode(observations[:, :2].astype(np.int64))
        return np.concatenate([features, observations[:, 2:]], axis=1, dtype=np.float32)


class Features(PlantWrapper, gym.ObservationWrapper[Float32s, Any, Any], RecordConstructorArgs):
    """Replaces (n1, n2) by eight features, and any observed phases by one-hot codes.

    The features are n1, n2, n1 − n2 and min(n1, n2), each over `scale`; flags for n1 = 0 and n2 = 0; log(1 + n1) and
    log(1 + n2). Give a `scale` of about the largest count that a good policy reaches. On MtsMtoFamily-v0 the
    plant's four numbers follow, as they are. On MtsMtoProducts-v0 each count gives three features: the count over
    `scale`, a flag for 0, and log(1 + count).

    A count above `limit` is shown as `limit`. A network then need not guess about states far beyond those it has
    trained on, where one wrong guess can trap the plant for ever.

    Raises:
        ValueError: for a bad argument, or observations that another wrapper has already changed.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import Features
        >>> env = Features(gym.make("mtsmto_env:MtsMto-v0"), scale=4)
        >>> env.reset(options={"state": (2, 0)})[0][:6].tolist()
        [0.5, 0.0, 0.5, 0.0, 0.0, 1.0]
    """

    def __init__(self, env: AnyEnv, scale: float = DEFAULT_SCALE, limit: int | None = None) -> None:
        RecordConstructorArgs.__init__(self, scale=checks.plain(scale), limit=checks.plain(limit))
        gym.ObservationWrapper.__init__(self, env)
        self._space = _feature_space(env, env.observation_space, scale, limit)
        self.observation_space = self._space  # type: ignore[assignment]  # a Box is typed for any dtype

    def observation(self, observation: Any) -> Float32s:
        features: Float32s = self._space.encode(np.asarray(observation)[None])[0]
        return features


class VectorFeatures(PlantWrapper, VectorInfoObservationWrapper):
    """`Features` for a vector environment in any autoreset mode, with the same arguments and errors.

    Example:
        >>> import gymnasium as gym
        >>> from mtsmto_env.wrappers import VectorFeatures
        >>> envs = VectorFeatures(gym.make_vec("mtsmto_env:MtsMto-v0", num_envs=64))
        >>> envs.reset(seed=0)[0].shape
        (64, 8)
    """

    def __init__(self, env: AnyVectorEnv, scale: float = DEFAULT_SCALE, limit: int | None = None) -> None:
        super().__init__(env)
        self._space = _feature_space(env, env.single_observation_space, scale, limit)
        self.set_space(self._space)

    def observe(self, observations: NDArray[Any], infos: Mapping[str, Any], moved: Copies) -> Float32s:
        """The features of a batch of raw observations. They remember nothing, so the infos do not matter."""
        return self._space.encode(observations)


def _feature_space(
    env: AnyEnv | AnyVectorEnv, raw: spaces.Space[Any], scale: float, limit: int | None
) -> FeatureSpace | FamilyFeatureSpace:
    if isinstance(raw, FamilySpace):
        return FamilyFeatureSpace(scale, limit)
    if isinstance(raw, spaces.MultiDiscrete) and has_products(env):
        return ProductsFeatureSpace(raw.nvec.tolist(), scale, limit)
    if not isinstance(raw, spaces.MultiDiscrete) or raw.shape not in ((2,), (5,)):
        raise ValueError(
            f"Features needs the raw observations, so apply it before other observation wrappers; got {raw}"
        )
    return FeatureSpace(raw.nvec.tolist(), scale, limit)
