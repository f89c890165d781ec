"""All that scoring reads of Stable-Baselines3's private attributes: what a model remembers of its training.

Nothing public tells it. If a later version keeps it elsewhere, a model is scored unchecked, with a warning.
"""

from typing import Any, NamedTuple

from mtsmto_baselines.policies.wrappers.layers import package_of

PRIVATE_ATTRIBUTES = (
    "_last_obs",
    "_last_original_obs",
    "_last_episode_starts",
    "_current_progress_remaining",
    "_total_timesteps",
)


class TrainingRecord(NamedTuple):
    """A model keeps this also when it is saved. `load(env=...)` and `set_env` erase `last_observations`.

    Attributes:
        last_observations: of each copy, as the model was shown them, or None.
        kept_unnormalized: whether it kept them from beneath a `VecNormalize` too. An off-policy model always does.
        copies: of the environment that it was trained on.
        is_unfinished: whether it is known to have been saved in the middle of `learn`.
    """

    last_observations: Any = None
    kept_unnormalized: bool = False
    copies: int = 1
    is_unfinished: bool = False


def training_record(model: Any) -> TrainingRecord | None:
    """An empty one for any other library's model, and None if this version keeps it out of sight."""
    if not any(package_of(kind) == "stable_baselines3" for kind in type(model).__mro__) or not hasattr(model, "learn"):
        return TrainingRecord()
    try:
        observations, unnormalized, starts, remaining, total = (getattr(model, name) for name in PRIVATE_ATTRIBUTES)
    except AttributeError:
        return None
    # The share that remains is updated only after a rollout, so it may still be that of an earlier `learn`.
    is_unfinished = remaining > 0 or model.num_timesteps < total
    return TrainingRecord(observations, unnormalized is not None, 1 if starts is None else len(starts), is_unfinished)
