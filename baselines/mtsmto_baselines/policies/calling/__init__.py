"""How a function, a model or a torch module is called, and how its answer is read.

- `callers`: the one call behind which they all stand, and functions. `models`: objects with `predict`.
- `torch_modules`: modules, with `torch_calls` for what they take, `forms` for what they give, `recurrence` for their
  state and `torch_draws` for sampled actions. What cannot be read without a guess is refused, with a function that
  `advice` writes.
- `stock_networks`: those that are known to have neither memory nor randomness.
"""

import sys
from collections.abc import Callable
from typing import Any

from mtsmto_baselines.policies.batches import Inputs
from mtsmto_baselines.policies.calling.callers import Caller, FunctionCaller
from mtsmto_baselines.policies.calling.models import ModelCaller, PlainModelCaller, takes_deterministic
from mtsmto_baselines.policies.calling.torch_calls import as_torch_module
from mtsmto_baselines.policies.calling.torch_modules import ModuleCaller
from mtsmto_baselines.policies.plants import Plant


def caller_for(policy: Any, plant: Plant, action_space: Any, sample: Callable[[], Inputs]) -> Caller:
    """`sample` gives some of the policy's observations, for trying out how it is called."""
    module = as_torch_module(policy)
    acting = policy if module is None else module
    if hasattr(acting, "predict") and takes_deterministic(acting, sample):
        return ModelCaller(acting, plant, action_space)
    if module is not None:
        is_program = isinstance(policy, sys.modules["torch"].export.ExportedProgram)
        return ModuleCaller(module, plant, action_space, sample(), "program.module()" if is_program else "module")
    if hasattr(policy, "predict"):
        return PlainModelCaller(policy, plant, action_space, sample())
    return FunctionCaller(policy, plant, action_space)
