"""Which states and phases are worth showing."""

import numpy as np

from mtsmto_baselines import Score
from mtsmto_env import Instance

Window = tuple[int, int]  # the highest n1 and n2 to show


def busy_window(*scores: Score) -> Window:
    """Where these policies spend 99.9% of their time, and a margin."""
    highest = []
    for axis in (1, 0):
        level = max(int(np.searchsorted(score.occupancy.sum(axis=axis).cumsum(), 0.999)) for score in scores)
        highest.append(min(max(level + 2, 9), scores[0].occupancy.shape[1 - axis] - 1))
    return highest[0], highest[1]


def curve_phases(instance: Instance) -> list[tuple[int, ...]]:
    """The phases whose curves are shown: each regime, with production at its last stage and assembly at its first."""
    if not instance.phase_shape:
        return [()]
    return [(regime, instance.production_stages - 1, 0) for regime in range(len(instance.demand_levels))]


def phase_title(instance: Instance, phase: tuple[int, ...]) -> str:
    return f"demand x{instance.demand_levels[phase[0]]:g}" if len(instance.demand_levels) > 1 else ""
