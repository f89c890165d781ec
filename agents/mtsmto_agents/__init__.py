"""DQN and PPO agents. Training needs the extra "agents"; loading and using a saved agent does not."""

import importlib as _importlib
import typing as _typing

from mtsmto_agents.acting.agent import Agent, FamilyAgent, RangeWarning, load
from mtsmto_agents.training.interface import train, train_family
from mtsmto_env.extras import require_agents as _require_agents
from mtsmto_env.moved import keep_importing as _keep_importing

if _typing.TYPE_CHECKING:
    from mtsmto_agents.callback import ExactGapCallback
    from mtsmto_agents.vec_env import MtsMtoVecEnv

__all__ = ["Agent", "ExactGapCallback", "FamilyAgent", "MtsMtoVecEnv", "RangeWarning", "load", "train", "train_family"]

_NEED_TORCH = {"ExactGapCallback": "callback", "MtsMtoVecEnv": "vec_env"}

_keep_importing(
    __name__,
    {"agent": "acting.agent"}
    | dict.fromkeys(("dqn", "luck", "networks", "ppo", "training.first_release"), "training.earlier_releases")
    | {"training.dqn": "training.event_dqn", "training.ppo": "training.event_ppo"}
    | {"training.outcomes": "training.event_critic"},
)


def __getattr__(name: str) -> object:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_agents()
    return getattr(_importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
