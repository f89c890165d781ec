"""The registry of built-in agents. A function is imported only to run it, since most of them load torch."""

import dataclasses
import functools
import json
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

from mtsmto_agents import training
from mtsmto_benchmark.entries import recurrent
from mtsmto_benchmark.results import Access
from mtsmto_env import checks

_TORCH = ("stable_baselines3", "torch")


@dataclasses.dataclass(frozen=True)
class BuiltIn:
    """An agent that a benchmark takes by its name.

    Attributes:
        function: "module:function". It is called like a user's entry, with `arguments` besides.
        access: whether it gets `make_env` or the instance. Those that get the instance know only the paper's plant.
        settings: gives the recipe, as a dict or a dataclass. Stored runs are reused only if theirs is equal, so change
            it, or its "version", whenever the function comes to learn something else.
        knows: a black box's line in a leaderboard. `results.built_in_knows` has those of the others.
        modules: what it needs of the extra "agents".
        other_module: what it needs besides, which belongs to none of our extras.
        check_steps: raises a `ValueError` for a budget that is too small.
        on_family: its form for a family of plants, if it has one.
    """

    function: str
    access: Access
    settings: Callable[[], Any]
    knows: str | None = None
    arguments: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    modules: tuple[str, ...] = ()
    other_module: str | None = None
    check_steps: Callable[[int], object] = int
    on_family: "BuiltIn | None" = None

    @property
    def recipe(self) -> dict[str, Any]:
        """As JSON holds it, so that it equals a stored one."""
        plain: dict[str, Any] = json.loads(json.dumps(self.settings(), default=dataclasses.asdict))
        return plain

    def load(self) -> Callable[..., Any]:
        function: Callable[..., Any] = pkgutil.resolve_name(self.function)
        return functools.partial(function, **self.arguments)


def built_in(name: str, on_family: bool = False) -> BuiltIn:
    """The agent of this name, or its form for a family."""
    if name not in BUILT_IN:
        raise checks.unknown("agent", name, [*BUILT_IN, "module:function"])
    if (agent := BUILT_IN[name].on_family if on_family else BUILT_IN[name]) is None:
        allowed = " or ".join(other for other, each in BUILT_IN.items() if each.on_family)
        raise ValueError(f"{name} learns one plant, and cannot be trained on a family: take {allowed}")
    return agent


def is_other_version(stored: Mapping[str, Any] | None, recipe: Mapping[str, Any] | None) -> bool:
    """Whether a stored recipe is that of the same built-in agent, as another release trained it."""
    if not stored or not recipe or stored == recipe:
        return False
    return {**stored, "version": None} == {**recipe, "version": None}


def _tailored(algorithm: str) -> BuiltIn:
    def form(function: str, recipe_for: Callable[[str], Any], on_family: BuiltIn | None = None) -> BuiltIn:
        return BuiltIn(
            f"mtsmto_agents:{function}",
            "instance",
            lambda: recipe_for(algorithm),
            arguments={"algorithm": algorithm},
            modules=_TORCH,
            check_steps=training.checked_steps,
            on_family=on_family,
        )

    takes_family = algorithm in training.FAMILY_ALGORITHMS
    return form(
        "train", training.recipe_for, form("train_family", training.family_recipe_for) if takes_family else None
    )


def _stock(function: str, version: int, knows: str) -> BuiltIn:
    recipe = {"function": function, "version": version}
    return BuiltIn(f"mtsmto_agents.stock:{function}", "black box", lambda: recipe, knows, modules=_TORCH)


_TUNED = "Observations and rewards only. Stable-Baselines3's {} unchanged, with generic scaling, tuned on other plants."

BUILT_IN: Mapping[str, BuiltIn] = {
    **{algorithm: _tailored(algorithm) for algorithm in training.ALGORITHMS},
    "sb3-ppo": _stock("sb3_ppo", 2, _TUNED.format("PPO") + " It stops at a million steps."),
    "sb3-dqn": _stock("sb3_dqn", 2, _TUNED.format("DQN")),
    "sb3-a2c": _stock("sb3_a2c", 2, _TUNED.format("A2C")),
    "sb3-ppo-defaults": _stock(
        "sb3_ppo_defaults",
        1,
        "Observations and rewards only, both raw. Stable-Baselines3's PPO with its defaults, on four copies.",
    ),
    "tabular-q": BuiltIn(
        "mtsmto_baselines.learners:tabular_q_entry",
        "black box",
        lambda: {"learner": "tabular-q"},
        "Observations and rewards only. Differential Q-learning on a table, with constants tuned on other plants.",
    ),
    "model-based": BuiltIn(
        "mtsmto_agents:learn_model_based",
        "black box",
        lambda: {"learner": "model-based", "version": 1},
        "Observations and rewards only. It assumes that observations are vectors of counts with few distinct changes, "
        "and that the task never ends.",
        modules=("sklearn",),
    ),
    "estimate": BuiltIn("mtsmto_baselines:learn_by_estimate", "instance", lambda: {"learner": "estimate"}),
    recurrent.NAME: BuiltIn(
        f"{recurrent.__name__}:train", "instance", lambda: recurrent.RECIPE, modules=_TORCH, other_module="sb3_contrib"
    ),
}
BLACK_BOXES = tuple(name for name, agent in BUILT_IN.items() if agent.access == "black box")
