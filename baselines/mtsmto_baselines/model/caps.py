"""The truncation loss: a real plant's counts are unbounded, and ours end at the caps.

It is measured by solving again with higher caps, for as long as that gains profit.
"""

import weakref
from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.model.plant import PlantModel
from mtsmto_env import checks
from mtsmto_env.instance import CAP_FIELDS

_LAST_GAIN = 0.05  # of the loss so far: after so small a gain, more room would hardly change the figure

_Model = TypeVar("_Model", bound=PlantModel)


class CapWarning(UserWarning):
    """`max_orders` or `max_stock` lowers the optimal profit. `solve(..., grow_caps=True)` makes room.

    Example:
        >>> import warnings
        >>> from mtsmto_baselines import CapWarning, solve
        >>> from mtsmto_env import make_instance
        >>> with warnings.catch_warnings(action="ignore", category=CapWarning):
        ...     solve(make_instance(13, max_stock=2)).cap_loss > 0.1
        True
    """


class CapLoss(NamedTuple):
    """About how much more a step would earn without caps, and the counts whose caps cause that."""

    amount: float
    counts: tuple[int, ...]


_known_losses: weakref.WeakKeyDictionary[PlantModel, CapLoss] = weakref.WeakKeyDictionary()


def cap_loss(model: PlantModel) -> CapLoss:
    """What the caps cost the optimum; 0 if that is negligible."""
    if model not in _known_losses:
        loss, binds = 0.0, np.zeros(model.moves.num_counts, dtype=bool)
        for _, gain, raised in _widenings(model, CAP_FIELDS, to_keep=False):
            loss, binds = loss + gain, binds | raised
            if gain < _LAST_GAIN * loss:
                break
        _known_losses[model] = CapLoss(loss, tuple(np.flatnonzero(binds).tolist()))
    return _known_losses[model]


def growing_caps(grow_caps: object) -> tuple[str, ...]:
    """The names of the caps that the argument `grow_caps` lets grow."""
    if isinstance(grow_caps, str):
        grow_caps = [grow_caps]
    if not isinstance(grow_caps, Collection):
        return CAP_FIELDS if checks.flag("grow_caps", grow_caps) else ()
    for name in grow_caps:
        if name not in CAP_FIELDS:
            raise checks.unknown("cap", name, CAP_FIELDS)
    return tuple(grow_caps)


def with_grown_caps(model: _Model, fields: Collection[str]) -> _Model:
    """The model with the caps of these fields raised until they cost nothing, or the grid gets too large."""
    for wider, _, _ in _widenings(model, fields, to_keep=True) if fields else ():
        model = wider
    return model


def _widenings(
    model: _Model, fields: Collection[str], to_keep: bool
) -> Iterator[tuple[_Model, float, NDArray[np.bool_]]]:
    """Models with ever higher caps while that gains profit, each with its gain and the counts whose caps cost that.

    Where the next one would take too long, the last one comes again, with an estimate of what it still loses.
    """
    moves, negligible = model.moves, model.negligible_cap_loss * model.turnover
    may_grow = np.empty(moves.num_counts, dtype=bool)
    may_grow[moves.orders], may_grow[moves.stock] = "max_orders" in fields, "max_stock" in fields
    while (raised := may_grow & ((estimates := model.cap_loss_estimates()) > negligible)).any():
        wider = model.widened(raised, to_keep)
        binds = raised & (model.moves.caps >= moves.caps)  # a trial may have lowered a cap that was far off
        if wider is None:
            yield model, float(estimates[raised].sum()), binds
            return
        gain = wider.optimum.mean_reward - model.optimum.mean_reward
        if gain <= negligible:
            return
        yield wider, gain, binds
        model = wider
