"""Optional dependencies."""

import importlib.util


class MissingExtraError(ImportError):
    """Something needs an optional part of the distribution."""


def require(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise MissingExtraError(
            f"{purpose} needs {' and '.join(missing)}: install mtsmto with its extra '{extra}', "
            f'for instance with pip install ".[{extra}]" in a clone'
        )


def require_agents() -> None:
    require("agents", "training", "stable_baselines3", "torch")
