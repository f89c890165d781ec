"""DQN and PPO agents. Training needs the extra "agents"; loading and using a saved agent does not."""

import importlib as _importlib
import typing as _typing

from mtsmto_agents.agent import Agent
from mtsmto_agents.agent_file import load
from mtsmto_agents.entry import train
from mtsmto_agents.extra import require_agents as _require_agents

if _typing.TYPE_CHECKING:
    from mtsmto_agents.callback import ExactGapCallback
    from mtsmto_agents.vec_env import MtsMtoVecEnv

__all__ = ["Agent", "ExactGapCallback", "MtsMtoVecEnv", "load", "train"]

_NEED_TORCH = {"ExactGapCallback": "callback", "MtsMtoVecEnv": "vec_env"}


def __getattr__(name: str) -> object:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_agents()
    return getattr(_importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
