"""Runs of empty steps, drawn at once.

In an empty step nothing changes, so the next step has the same chances. The length of a run of them is therefore
geometric, and independent of the clock that ends it. Which clocks are empty depends only on the *context*: the phase,
and whether there is something to assemble.
"""

import numpy as np
from numpy.typing import NDArray

from mtsmto_env.dynamics import CAN_ASSEMBLE, Dynamics, Event

_RAREST = 1e-15  # a longer run than this chance gives could not be counted exactly


def empty_clocks(dynamics: Dynamics) -> NDArray[np.bool_]:
    """`[phase, can assemble, clock]`: whether the clock changes nothing at all, not even a hidden phase."""
    entries = slice(None), [0, CAN_ASSEMBLE], 0
    phases = np.arange(len(dynamics.phases))[:, None, None]
    empty: NDArray[np.bool_] = (dynamics.events[entries] == Event.NOTHING) & (dynamics.next_phases[entries] == phases)
    return empty


class EmptyRuns:
    """The chances of the steps that are not empty, for each context `2 × row + can assemble`.

    A row of `chances` and `empty`, which broadcast to `[row, can assemble, clock]`, is a phase or a plant.

    Attributes:
        thresholds: `[clock, context]`, the uniform random number from which on a later clock rings.
        scales: `[context]`. A standard exponential number times this, rounded down, is the number of empty steps.
    """

    def __init__(self, chances: NDArray[np.float64], empty: NDArray[np.bool_]) -> None:
        cumulative = np.where(empty, 0.0, chances).reshape(-1, empty.shape[-1]).T.cumsum(axis=0)
        ending = cumulative[-1]
        if ending.min() < _RAREST:
            raise ValueError(f"skip_empty_steps needs rates within a factor of {1 / _RAREST:g} of one another")
        self.thresholds = np.ascontiguousarray(cumulative[:-1] / ending)
        with np.errstate(divide="ignore"):
            self.scales = -1 / np.log1p(-np.minimum(ending, 1.0))

    def replace(self, rows: NDArray[np.int64], runs: "EmptyRuns") -> None:
        contexts = (2 * rows[:, None] + (0, 1)).ravel()
        self.thresholds[:, contexts], self.scales[contexts] = runs.thresholds, runs.scales

    def draw(
        self, generator: np.random.Generator, contexts: NDArray[np.int64]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """For each context, the clock that ends the run and the number of empty steps before it."""
        uniforms = generator.random(len(contexts))
        clocks = np.zeros(len(contexts), dtype=np.uint8)
        for thresholds in self.thresholds:
            clocks += (uniforms >= thresholds.take(contexts)).view(np.uint8)
        lengths = generator.standard_exponential(len(contexts)) * self.scales.take(contexts)
        return clocks, lengths.astype(np.int64)
