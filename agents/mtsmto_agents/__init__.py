"""DQN, PPO and a model-based learner. Training needs the extra "agents"; loading and using a saved agent does not."""

import importlib as _importlib
import typing as _typing

from mtsmto_agents.acting.agent import Agent, FamilyAgent, RangeWarning, load
from mtsmto_agents.training.interface import train, train_family
from mtsmto_env.extras import require as _require
from mtsmto_env.extras import require_agents as _require_agents
from mtsmto_env.moved import keep_importing as _keep_importing

if _typing.TYPE_CHECKING:
    from mtsmto_agents.callback import ExactGapCallback
    from mtsmto_agents.model_based import learn_model_based
    from mtsmto_agents.rescale import Rescale
    from mtsmto_agents.vec_env import MtsMtoVecEnv

__all__ = [
    "Agent",
    "ExactGapCallback",
    "FamilyAgent",
    "MtsMtoVecEnv",
    "RangeWarning",
    "Rescale",
    "learn_model_based",
    "load",
    "train",
    "train_family",
]

_NEED_TORCH = {"ExactGapCallback": "callback", "MtsMtoVecEnv": "vec_env", "Rescale": "rescale"}

_CHECKPOINT_MODULES = "dqn luck networks ppo training.dqn training.first_release training.outcomes training.ppo"

_keep_importing(
    __name__, {"agent": "acting.agent"} | dict.fromkeys(_CHECKPOINT_MODULES.split(), "training.earlier_releases")
)


def __getattr__(name: str) -> object:
    if name == "learn_model_based":
        _require("agents", "the model-based learner", "sklearn")
        return _importlib.import_module(f"{__name__}.model_based").learn_model_based
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_agents()
    return getattr(_importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
