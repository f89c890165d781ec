"""Adam in the eigenbasis of each layer's gradients (SOAP: Vyas et al., 2024).

A close call between two actions needs values to a thousandth of a payment. Plain Adam needs many times the updates to
get there, because the features of a small network are nearly collinear. torch has no optimizer of this kind.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.98
_STEPS_PER_BASIS = 25


class Soap(torch.optim.Optimizer):
    """For parameters that are stacks of matrices."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weights in group["params"]:
            _move(weights.data, weights.grad, self.state[weights], group["lr"])


def _move(weights: torch.Tensor, gradient: torch.Tensor, state: dict[str, Any], rate: float) -> None:
    if not state:
        zeros = torch.zeros_like(gradient)
        state.update(count=0, mean=zeros, squares=zeros.clone(), rows=zeros @ zeros.mT, columns=zeros.mT @ zeros)
    state["rows"].baddbmm_(gradient, gradient.mT, beta=_MEMORY)
    state["columns"].baddbmm_(gradient.mT, gradient, beta=_MEMORY)
    if state["count"] % _STEPS_PER_BASIS == 0:
        _renew_basis(state)
    state["count"] += 1
    left, right, count = state["left"], state["right"], state["count"]
    turned = left.mT.bmm(gradient).bmm(right)
    mean = state["mean"].lerp_(turned, 1 - _MOMENTUM)
    squares = state["squares"].lerp_(turned.square_().add_(1e-20), 1 - _MEMORY)
    warm_up = min(count / _STEPS_PER_BASIS, 1) * (1 - _MEMORY**count) ** 0.5
    weights.baddbmm_(left.bmm(squares.rsqrt().mul_(mean)), right.mT, alpha=-rate * warm_up)


def _renew_basis(state: dict[str, Any]) -> None:
    left, right = (torch.linalg.eigh(state[side].double())[1].float() for side in ("rows", "columns"))
    if "left" in state:
        turn_left, turn_right = left.mT @ state["left"], state["right"].mT @ right
        state["mean"] = turn_left @ state["mean"] @ turn_right
        state["squares"] = turn_left.square() @ state["squares"] @ turn_right.square()
    state.update(left=left, right=right)
