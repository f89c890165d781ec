"""A `torch.nn.Module` as a policy. Whoever passes one has imported torch, so it is taken from there."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.scoring.stacks.batches import mapped, rows, size
from mtsmto_baselines.scoring.tables import as_array, checked_action
from mtsmto_env.dynamics import ACTIONS


def is_torch_module(policy: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module) and not hasattr(policy, "predict")


class ModuleActions:
    """From a batch of observations to the module's largest outputs.

    Modules are written for a batch, for one observation, or as a function from one array to an action. The first call
    finds out which.
    """

    def __init__(self, module: Any) -> None:
        self._module, self._torch = module, sys.modules["torch"]
        if type(module).forward is self._torch.nn.Module.forward and "forward" not in vars(module):
            raise ValueError(
                f"{type(module).__name__} has no forward: pass the part of it that gives the four outputs, "
                "such as agent.actor"
            )
        tensors = (*module.parameters(), *module.buffers())
        self._like = next((tensor for tensor in tensors if tensor.is_floating_point()), self._torch.zeros(0))
        self._ways = [self._by_batch, self._by_row, self._as_function]

    def __call__(self, observations: Any) -> NDArray[np.int64]:
        with self._evaluating():
            if len(self._ways) == 1:
                return self._ways[0](observations)
            errors = []
            for way in self._ways:
                try:
                    actions = way(observations)
                except Exception as error:
                    errors.append(error)
                else:
                    self._ways = [way]
                    return actions
        raise ValueError(
            f"a torch module must give four finite outputs for an observation such as {rows(observations, 0)!r:.200} "
            f"({type(errors[0]).__name__}: {errors[0]}). If it was trained behind wrappers or on MtsMtoFamily-v0, "
            "pass that environment as env=..."
        ) from errors[0]

    def takes_batches(self, observations: Any) -> bool:
        try:
            with self._evaluating():
                self._by_batch(observations)
        except Exception:
            return False
        return True

    def _by_batch(self, observations: Any) -> NDArray[np.int64]:
        if len(self._ways) > 1:  # a softmax over the first axis, say, would mix the rows
            alone, together = (self._outputs(rows(observations, [0] * count), (count,))[0] for count in (1, 3))
            beside_others = self._outputs(rows(observations, [0, -1, -1]), (3,))[0]
            if not np.allclose([together, beside_others], alone, rtol=1e-3, atol=1e-4 * np.abs(alone).max()):
                raise ValueError("its outputs for an observation depend on the rest of the batch")
        actions: NDArray[np.int64] = self._outputs(observations, (size(observations),)).argmax(axis=1)
        return actions

    def _by_row(self, observations: Any) -> NDArray[np.int64]:
        return np.array([self._outputs(rows(observations, row), ()).argmax() for row in range(size(observations))])

    def _as_function(self, observations: Any) -> NDArray[np.int64]:
        return np.array([checked_action(self._module(rows(observations, row))) for row in range(size(observations))])

    def _outputs(self, observations: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        answer = self._module(mapped(self._like.new_tensor, observations))
        if not isinstance(answer, self._torch.Tensor) or answer.shape not in ((*shape, ACTIONS), (1, *shape, ACTIONS)):
            raise ValueError(f"it gave {getattr(answer, 'shape', type(answer).__name__)}")
        if np.isnan(outputs := as_array(answer.double())).any():
            raise ValueError("it gave NaN")
        return outputs.reshape(*shape, ACTIONS)

    @contextlib.contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Without dropout or new batch statistics. Each part is left in the mode it was in."""
        modes = [(part, part.training) for part in self._module.modules()]
        try:
            for part, _ in modes:
                part.training = False
            with self._torch.no_grad():
                yield
        finally:
            for part, mode in modes:
                part.training = mode
