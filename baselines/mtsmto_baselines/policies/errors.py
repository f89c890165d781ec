"""The errors of scoring a policy, and the routes that their messages name."""

from collections.abc import Callable
from typing import Any

USE_SIMULATE = "so it has no exact score: use simulate, with the same arguments"
USE_FUNCTION = "score a function of the raw observation that does what the wrappers and the model do"
PASS_ENV = "pass the environment that it was trained on, with all its wrappers, as env=..."

_POLICY_NOTE = "This was raised by the policy that was being scored."


class NoExactScoreError(ValueError):
    """What the policy does is not fixed by the plant's state, so only `simulate` can score it.

    Example:
        >>> import itertools
        >>> from mtsmto_baselines import NoExactScoreError, evaluate
        >>> turns = itertools.cycle([1, 2, 3])
        >>> try:
        ...     evaluate(13, lambda observation: next(turns))
        ... except NoExactScoreError as error:
        ...     print(error)
        the policy gave two answers for one observation...
    """


class UnclearAnswerError(ValueError):
    """For some observation, the policy's answer does not say which action it takes."""


def call_policy(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call the user's code. What it raises gets a note, which tells it from a crash of ours."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        if not raised_by_policy(error):
            error.add_note(_POLICY_NOTE)
        raise


def raised_by_policy(error: BaseException) -> bool:
    return _POLICY_NOTE in getattr(error, "__notes__", ())
