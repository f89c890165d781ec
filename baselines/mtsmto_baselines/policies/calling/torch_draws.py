"""Makes a torch module take the likeliest choice wherever it would draw one.

Many actors return a sampled action beside its logits. The two disagree in single calls, and are still one policy. With
each draw replaced by its likeliest outcome they must agree in every state, unless the action comes from other logits,
such as masked ones. Draws inside TorchScript, or by other means than `Categorical` and `multinomial`, are not seen.
"""

import functools
import sys
from typing import Any


def likeliest_draws() -> Any:
    """A context manager, which affects only this thread. Its `count` tells how many draws it has replaced."""
    return _mode_class()()


@functools.cache
def _mode_class() -> type:
    """It is defined late, since its base class is torch's."""
    torch = sys.modules["torch"]
    base: Any = torch.overrides.TorchFunctionMode

    class LikeliestDraws(base):  # type: ignore[misc]
        count = 0

        def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            if function is torch.multinomial or function is torch.Tensor.multinomial:
                self.count, function = self.count + 1, _likeliest
            return function(*args, **(kwargs or {}))

    return LikeliestDraws


def _likeliest(input: Any, num_samples: int, *_: Any, **__: Any) -> Any:
    """In place of `torch.multinomial`, with its names for the arguments."""
    return input.argmax(dim=-1, keepdim=True).repeat_interleave(num_samples, dim=-1)
