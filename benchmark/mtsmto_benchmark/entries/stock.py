"""Our own black-box entries by name. The stock ones are in `mtsmto_agents.stock`, which is imported only to run one."""

import dataclasses
import importlib
from collections.abc import Callable
from typing import Any

from mtsmto_baselines.learners import tabular_q_entry


@dataclasses.dataclass(frozen=True)
class _StockEntry:
    """Stands for a function of `mtsmto_agents.stock`.

    Attributes:
        knows: the row's line in a leaderboard.
        version: raise it with any change to what the function learns, so that earlier runs are not reused.
    """

    function: str
    knows: str
    version: int = 1
    needs_torch = True

    @property
    def recipe(self) -> dict[str, Any]:
        return {"function": self.function, "version": self.version}

    def __call__(self, *, make_env: Callable[..., Any], seed: int, steps: int, callback: Any = None) -> Any:
        train = getattr(importlib.import_module("mtsmto_agents.stock"), self.function)
        return train(make_env=make_env, seed=seed, steps=steps, callback=callback)


class _TabularEntry:
    knows = "Observations and rewards only. Differential Q-learning on a table, with constants tuned on other plants."
    needs_torch = False

    @property
    def recipe(self) -> dict[str, Any]:
        return {"learner": "tabular-q"}

    def __call__(self, *, make_env: Callable[..., Any], seed: int, steps: int) -> Any:
        return tabular_q_entry(make_env=make_env, seed=seed, steps=steps)


_TUNED = "Observations and rewards only. Stable-Baselines3's {} unchanged, with generic scaling, tuned on other plants."

STOCK: dict[str, _StockEntry | _TabularEntry] = {
    "sb3-ppo": _StockEntry("sb3_ppo", _TUNED.format("PPO") + " It stops at a million steps.", 2),
    "sb3-dqn": _StockEntry("sb3_dqn", _TUNED.format("DQN"), 2),
    "sb3-a2c": _StockEntry("sb3_a2c", _TUNED.format("A2C"), 2),
    "sb3-ppo-defaults": _StockEntry(
        "sb3_ppo_defaults",
        "Observations and rewards only, both raw. Stable-Baselines3's PPO with its defaults, on four copies.",
    ),
    "tabular-q": _TabularEntry(),
}
