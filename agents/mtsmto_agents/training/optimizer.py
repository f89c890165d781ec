"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each layer's gradients.

To tell two nearly tied actions apart, values must be right to a thousandth of a payment. Plain Adam needs many times
the updates to get there, because the features of a small network are nearly collinear. torch has no such optimizer.
"""

from collections.abc import Iterable
from typing import Any

import torch

_BETA_1, _BETA_2 = 0.9, 0.98  # as in Adam: the decay of the first and of the second moments
_STEPS_PER_BASIS = 25


class Soap(torch.optim.Optimizer):
    """For parameters that are stacks of matrices, `[network, inputs, outputs]`.

    The state of a parameter with the gradient G, which checkpoints store, holds:

    - "rows" and "columns": running sums of G Gᵀ and Gᵀ G;
    - "left" and "right": their eigenvectors;
    - "mean" and "squares": Adam's two moments, of the rotated gradient leftᵀ G right;
    - "count": the steps so far.
    """

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weights in group["params"]:
            _update(weights.data, weights.grad, self.state[weights], group["lr"])


def _update(weights: torch.Tensor, gradient: torch.Tensor, state: dict[str, Any], learning_rate: float) -> None:
    """One step for one parameter, in place."""
    if not state:
        zeros = torch.zeros_like(gradient)
        state.update(count=0, mean=zeros, squares=zeros.clone(), rows=zeros @ zeros.mT, columns=zeros.mT @ zeros)

    # Track the gradient's covariances, and now and then take their eigenvectors as the basis
    state["rows"].baddbmm_(gradient, gradient.mT, beta=_BETA_2)
    state["columns"].baddbmm_(gradient.mT, gradient, beta=_BETA_2)
    if state["count"] % _STEPS_PER_BASIS == 0:
        _renew_basis(state)
    state["count"] += 1
    left, right, count = state["left"], state["right"], state["count"]

    # Adam's moments, in that basis
    rotated = left.mT.bmm(gradient).bmm(right)
    mean = state["mean"].lerp_(rotated, 1 - _BETA_1)
    squares = state["squares"].lerp_(rotated.square_().add_(1e-20), 1 - _BETA_2)

    # A linear warm-up while the first basis lasts, times the bias correction of the second moment
    factor = min(count / _STEPS_PER_BASIS, 1) * (1 - _BETA_2**count) ** 0.5

    # Adam's step, rotated back
    weights.baddbmm_(left.bmm(squares.rsqrt().mul_(mean)), right.mT, alpha=-learning_rate * factor)


def _renew_basis(state: dict[str, Any]) -> None:
    """Compute the eigenvectors anew, and carry Adam's moments over to them."""
    left, right = (torch.linalg.eigh(state[side].double())[1].float() for side in ("rows", "columns"))
    if "left" in state:
        rotate_left, rotate_right = left.mT @ state["left"], state["right"].mT @ right
        state["mean"] = rotate_left @ state["mean"] @ rotate_right
        state["squares"] = rotate_left.square() @ state["squares"] @ rotate_right.square()
    state.update(left=left, right=right)
