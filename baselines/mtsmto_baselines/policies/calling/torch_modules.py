"""A `torch.nn.Module` as a policy. Whoever passes one has imported torch, so it is taken from there."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies.batches import Inputs, flat, mapped, rows, size
from mtsmto_baselines.policies.calling.callers import Caller, ModelCaller
from mtsmto_baselines.policies.kinds import UnclearAnswerError, call_policy
from mtsmto_baselines.policies.plants import Plant, as_array

# From a batch of observations and a recurrent module's memory: rows of scores or of actions, and the next memory.
_Call = Callable[[Any, Any], tuple[NDArray[Any], Any]]


def as_torch_module(policy: object) -> Any:
    """The module that a policy is, or one for an exported program or a TorchScript function; None for any other."""
    if (torch := sys.modules.get("torch")) is None:
        return None
    if isinstance(policy, torch.export.ExportedProgram):
        return policy.module()
    if isinstance(policy, torch.jit.ScriptFunction):
        module = torch.nn.Module()
        module.forward = policy
        return module
    return policy if isinstance(policy, torch.nn.Module) else None


@contextlib.contextmanager
def evaluation_mode(module: Any) -> Iterator[None]:
    """Without gradients, and after `train(False)`. Each part is then put back in the mode it was in."""
    modes = [(part, getattr(part, "training", False)) for part in module.modules()]  # a frozen script has none
    try:
        if any(mode for _, mode in modes):
            _set_mode(module, False)
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part, mode in modes:  # parents come first, since they set their children too
            if getattr(part, "training", False) != mode:
                _set_mode(part, mode)


def _set_mode(module: Any, mode: bool) -> None:
    try:
        module.train(mode)
    except NotImplementedError:  # an exported graph has its mode built in
        module.training = mode
        for child in module.children():
            _set_mode(child, mode)


class ModuleModelCaller(ModelCaller):
    """A module that has Stable-Baselines3's `predict`."""

    def evaluating(self) -> contextlib.AbstractContextManager[None]:
        return evaluation_mode(self.policy)


class ModuleCaller(Caller):
    """A module that gives a score for each action, of which the highest is taken, or gives the action itself.

    Modules are written for a batch, for a batch of one size, or for one observation; for floats or for integers. The
    first of these calling conventions that works is used.
    """

    def __init__(self, module: Any, forward: Any, plant: Plant, action_space: Any, sample: Inputs) -> None:
        """`forward` is the module itself, or its method that acts. `sample` has some observations that differ."""
        super().__init__(module, plant, action_space)
        self._torch, self._forward = sys.modules["torch"], forward
        if forward is module and inspect.getattr_static(module, "forward", None) is self._torch.nn.Module.forward:
            raise ValueError(
                f"{type(module).__name__} has no forward: pass the part of it that gives the outputs for the actions, "
                "such as agent.actor"
            )
        self._is_recurrent = self._gives_distribution = False
        with self.evaluating():
            self._call, self.takes_batches = self._convention(sample)
        self.takes_batches &= not hasattr(module, "reset")

    def evaluating(self) -> contextlib.AbstractContextManager[None]:
        return evaluation_mode(self.policy)

    def predict(self, inputs: Inputs, memory: Any = None, deterministic: bool = True) -> tuple[NDArray[Any], Any]:
        outputs, memory = self._call(inputs.observations, memory)
        actions = self.best(outputs) if _are_scores(outputs) else self._checked(outputs, len(outputs))
        return actions, memory if self._is_recurrent else None

    def _probabilities(self, inputs: Inputs) -> Any:
        """Only a distribution says that its numbers are probabilities, and not logits or Q-values."""
        if self._gives_distribution and not self._is_recurrent:
            return np.exp(self._call(inputs.observations, None)[0])
        return None

    def _convention(self, sample: Inputs) -> tuple[_Call, bool]:
        """The way to call the module, and whether it takes batches."""
        observations, errors = sample.observations, []
        for call, takes_batches in self._conventions(observations):
            try:
                outputs, _ = call(observations, None)
                if not _are_scores(outputs):
                    self._checked(outputs, len(outputs))
                if takes_batches:
                    _check_rows_are_independent(call, observations, outputs)
            except Exception as error:
                errors.append(error)
            else:
                self._is_recurrent = _uses_memory(call, observations, takes_batches)
                return call, takes_batches
        widths = " or ".join("four" if width == 4 else str(width) for width in self.score_spaces())
        raise ValueError(
            f"a torch module must give {widths} finite outputs for an observation such as "
            f"{rows(observations, 0)!r:.200} ({type(errors[0]).__name__}: {errors[0]}). If it was trained behind "
            "wrappers or on MtsMtoFamily-v0, pass that environment as env=... If it takes or gives anything else, "
            "pass a function from one observation to its action"
        ) from errors[0]

    def _conventions(self, observations: Any) -> Iterator[tuple[_Call, bool]]:
        torch = self._torch
        tensors = [*self.policy.parameters(), *self.policy.buffers()]
        like = next((each for each in tensors if each.is_floating_point()), tensors[0] if tensors else torch.zeros(0))
        types = [like.dtype if like.is_floating_point() else torch.get_default_dtype()]
        if (flat(observations) % 1 == 0).all():
            types.append(torch.int64)  # for an embedding or a one-hot code of the counts
        if not tensors:  # a frozen script hides its weights
            types += [torch.float32, torch.float64]

        def tensor_maker(dtype: Any) -> Callable[[Any], Any]:
            # The type changes first, on the processor: some devices have no double precision.
            return lambda array: torch.as_tensor(np.array(array)).to(dtype).to(like.device)

        makers = [tensor_maker(dtype) for dtype in dict.fromkeys(types)]
        for make in makers:
            yield functools.partial(self._by_batch, make), True
        for make in makers:
            for batch_size in _exported_batch_sizes(self.policy):
                yield functools.partial(self._by_padded_batch, make, batch_size), True
        makers.append(np.array)  # for a module that converts what it is shown itself
        for make in makers:
            yield functools.partial(self._by_row, make, 0), False
            yield functools.partial(self._by_row, make, slice(1)), False
        yield functools.partial(self._by_batch, np.array), True

    def _by_batch(self, make: Callable[[Any], Any], observations: Any, memory: Any) -> tuple[NDArray[Any], Any]:
        return self._outputs(mapped(make, observations), size(observations), memory)

    def _by_padded_batch(
        self, make: Callable[[Any], Any], batch_size: int, observations: Any, memory: Any
    ) -> tuple[NDArray[Any], None]:
        count = size(observations)
        batches = np.resize(np.arange(count), (-(-count // batch_size), batch_size))
        outputs = np.concatenate([self._by_batch(make, rows(observations, each), None)[0] for each in batches])
        return outputs[:count], None

    def _by_row(
        self, make: Callable[[Any], Any], index: int | slice, observations: Any, memory: Any
    ) -> tuple[NDArray[Any], Any]:
        """`index` picks a bare observation, or a batch of one."""
        each = (rows(rows(observations, [row]), index) for row in range(size(observations)))
        outputs, memories = zip(*(self._outputs(mapped(make, one), 1, memory) for one in each), strict=True)
        return np.concatenate(outputs), memories[-1]

    def _outputs(self, shown: Any, count: int, memory: Any) -> tuple[NDArray[Any], Any]:
        """Of what the module returns, the first part that has scores for the actions, or else the actions."""
        answer = call_policy(self._forward, shown, *([] if memory is None else [memory]))
        is_compound = isinstance(answer, tuple | list | Mapping)
        parts = list(answer.values() if isinstance(answer, Mapping) else answer) if is_compound else [answer]
        for part in parts:
            self._gives_distribution = isinstance(part, self._torch.distributions.Categorical)
            scores = part.logits if self._gives_distribution else part
            if isinstance(scores, self._torch.Tensor) and self._has_scores(tuple(scores.shape), count):
                outputs = as_array(scores.detach().cpu().double()).reshape(count, -1)
                if np.isnan(outputs).any():
                    raise UnclearAnswerError("it gave NaN")
                return outputs, None if part is parts[-1] or isinstance(answer, Mapping) else parts[-1]
        for actions in map(as_array, parts[:1]):
            if actions.dtype.kind in "iu" and actions.size % count == 0:
                return actions.reshape(count, *([] if actions.size == count else [-1])), None
        raise ValueError(f"it gave {getattr(parts[0], 'shape', type(parts[0]).__name__)}")

    def _has_scores(self, shape: tuple[int, ...], count: int) -> bool:
        leading = [(count,), (1, count), *([()] if count == 1 else [])]
        return bool(shape) and shape[:-1] in leading and shape[-1] in self.score_spaces()


def _are_scores(outputs: NDArray[Any]) -> bool:
    """And not actions."""
    return outputs.dtype.kind == "f"


def _exported_batch_sizes(module: Any) -> list[int]:
    """An exported graph takes only batches like the example that it was exported with, unless told otherwise."""
    with contextlib.suppress(Exception):  # any other module
        example = next(node for node in module.graph.nodes if node.op == "placeholder").meta["val"]
        return [int(example.shape[0])]
    return []


def _check_rows_are_independent(call: _Call, observations: Any, outputs: NDArray[Any]) -> None:
    """A module for one observation may take a batch and mix its rows, as a softmax over axis 0 does."""
    for index in ([0], [0] * 3, [0, -1, -1]):
        first = call(rows(observations, index), None)[0][0]
        scale = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max()
        if not np.allclose(first, outputs[0], rtol=1e-3, atol=1e-4 * scale):
            raise ValueError("its outputs for an observation depend on the rest of the batch")


def _uses_memory(call: _Call, observations: Any, takes_batches: bool) -> bool:
    """Whether the last part of the module's answer, handed back as its second argument, changes its outputs."""
    observations = observations if takes_batches else rows(observations, [-1])
    outputs, memory = call(observations, None)
    if memory is None or getattr(memory, "shape", None) in ((), (len(outputs),), (len(outputs), 1)):  # a critic's value
        return False
    try:
        return not np.array_equal(call(observations, memory)[0], outputs)
    except Exception:
        return False
