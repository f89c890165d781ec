"""All that scoring reads of Stable-Baselines3's private attributes: what a model remembers of its training.

Nothing public tells it. If a later version keeps it elsewhere, a model that needs the check is refused.
"""

from typing import Any, NamedTuple

from mtsmto_baselines.policies.wrappers.layers import package_of

PRIVATE_ATTRIBUTES = ("_last_obs", "_last_original_obs", "_last_episode_starts", "_current_progress_remaining")


class TrainingRecord(NamedTuple):
    """A model keeps this also when it is saved. `load(env=...)` and `set_env` erase `last_observations`.

    Attributes:
        last_observations: of each copy, as the model was shown them, or None.
        kept_unnormalized: whether it kept them from beneath a `VecNormalize` too. An off-policy model always does.
        copies: of the environment that it was trained on.
        is_unfinished: whether it was saved in the middle of `learn`.
    """

    last_observations: Any = None
    kept_unnormalized: bool = False
    copies: int = 1
    is_unfinished: bool = False


def training_record(model: Any) -> TrainingRecord:
    """An empty one for any other library's model."""
    if not any(package_of(kind) == "stable_baselines3" for kind in type(model).__mro__) or not hasattr(model, "learn"):
        return TrainingRecord()
    try:
        observations, unnormalized, starts, remaining = (getattr(model, name) for name in PRIVATE_ATTRIBUTES)
    except AttributeError as error:
        raise ValueError(
            f"this version of Stable-Baselines3 hides what the model was trained on ({error}), so its wrappers cannot "
            "be checked: pass `lambda obs: model.predict(obs, deterministic=True)[0]`, and its environment as env=..."
        ) from None
    return TrainingRecord(observations, unnormalized is not None, 1 if starts is None else len(starts), remaining > 0)
