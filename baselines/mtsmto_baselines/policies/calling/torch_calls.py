"""The ways in which a torch module may want to be called. Whoever passes one has imported torch already."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mtsmto_baselines.policies.batches import flat, mapped, rows, size


@dataclasses.dataclass(frozen=True)
class Convention:
    """How a module is shown observations.

    Attributes:
        dtype: of the tensors; None for a module that takes NumPy's arrays and converts them itself.
        batch_size: the only one that it is given; None for any.
        has_batch_axis: False for a module that takes one bare observation.
    """

    dtype: Any
    device: Any
    batch_size: int | None = None
    has_batch_axis: bool = True

    def batches(self, observations: Any) -> list[Any]:
        """The module's argument for each call. The last batch is filled up with the first observations."""
        if self.batch_size is None:
            return [mapped(self._converted, observations)]
        count = size(observations)
        places = np.resize(np.arange(count), (-(-count // self.batch_size), self.batch_size))
        each = places if self.has_batch_axis else places[:, 0]
        return [mapped(self._converted, rows(observations, index)) for index in each]

    def code(self, observations: Any) -> str:
        """The module's argument for one `observation` like these, as a user would write it."""
        name = "part" if isinstance(observations, dict | tuple) else "observation"
        device = "" if self.device.type == "cpu" else f", device={str(self.device)!r}"
        code = name if self.dtype is None else f"torch.as_tensor({name}, dtype={self.dtype}{device})"
        if (self.batch_size or 1) > 1:
            code = f"torch.stack([{code}] * {self.batch_size})"
        elif self.has_batch_axis:
            code += "[None]"
        if isinstance(observations, dict):
            return f"{{key: {code} for key, part in observation.items()}}"
        return f"tuple({code} for part in observation)" if isinstance(observations, tuple) else code

    def _converted(self, array: Any) -> Any:
        if self.dtype is None:
            return np.array(array)
        # The type changes first, on the processor: some devices have no double precision.
        return sys.modules["torch"].as_tensor(np.array(array)).to(self.dtype).to(self.device)


def conventions_for(module: Any, observations: Any) -> Iterator[Convention]:
    """Those worth trying, the fastest first."""
    torch = sys.modules["torch"]
    tensors = [*module.parameters(), *module.buffers()]
    like = next((each for each in tensors if each.is_floating_point()), tensors[0] if tensors else torch.zeros(0))
    types = [like.dtype if like.is_floating_point() else torch.get_default_dtype()]
    if (flat(observations) % 1 == 0).all():
        types.append(torch.int64)  # for an embedding or a one-hot code of the counts
    if not tensors:  # a frozen script hides its weights
        types += [torch.float32, torch.float64]
    types = list(dict.fromkeys(types))

    yield from (Convention(dtype, like.device) for dtype in types)
    yield from (Convention(dtype, like.device, each) for each in _example_batch_sizes(module) for dtype in types)
    for dtype in [*types, None]:
        yield Convention(dtype, like.device, 1, has_batch_axis=False)
        yield Convention(dtype, like.device, 1)
    yield Convention(None, like.device)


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
    if not isinstance(policy, torch.nn.Module):
        return None
    # What `torch.compile` wraps does the same, and is not compiled again for each size of batch.
    return getattr(policy, "_orig_mod", policy)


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


def _example_batch_sizes(module: Any) -> list[int]:
    """An exported or traced graph may take no other batch than one like the example that it was made with."""
    shapes = []
    for part in module.modules():
        with contextlib.suppress(Exception):  # it was not exported
            shapes.append(next(node for node in part.graph.nodes if node.op == "placeholder").meta["val"].shape)
    with contextlib.suppress(Exception):  # it was not traced
        shapes.append(list(getattr(module.forward, "graph", None).inputs())[-1].type().sizes())  # type: ignore[union-attr]
    return list(dict.fromkeys(int(shape[0]) for shape in shapes if shape and len(shape) > 1))
