"""Whether the wrappers that were found fit the policy: its spaces, its masks, and what it was trained on."""

from typing import Any

from mtsmto_baselines.policies.errors import PASS_ENV, USE_FUNCTION
from mtsmto_baselines.policies.protocols import takes_masks
from mtsmto_baselines.policies.wrappers.finding import Wrappers, expected_spaces
from mtsmto_baselines.policies.wrappers.training_check import check_trained_behind, is_learning_from


def check_wrappers(policy: Any, wrappers: Wrappers) -> None:
    """Raise `ValueError` if the policy cannot be meant to act behind them."""
    name = "env" if wrappers.stacks[0].wrap is None else "wrap"
    observations, actions = expected_spaces(policy)
    if observations is not None and wrappers.observation_space != observations:
        raise ValueError(
            f"the model expects observations in {observations}, but {name} gives {wrappers.observation_space}"
        )
    if actions is not None and wrappers.action_space != actions:
        raise ValueError(f"the model's actions are in {actions}, but {name} takes {wrappers.action_space}")
    if (stack := wrappers.built) is None:
        return
    is_learning = wrappers.env is not None and is_learning_from(policy, wrappers.env)
    lacks_masks = takes_masks(policy) and observations is not None and not stack.has_masks
    if lacks_masks and not (is_learning and name == "env"):
        raise ValueError(f"the model masks its actions, and gets no masks here: {USE_FUNCTION}, or {PASS_ENV}")
    if not is_learning:
        check_trained_behind(policy, stack)
