"""Telling luck from skill, for both algorithms.

Most of the noise in a step comes from which kind of event happens, and no action has a say in that. So a critic gives
a state's value, and the *effect* of each event on it. The outcome of a sampled step is predicted as

    value + the effect of the event that happened − the mean effect of an event,

which averages to the value, and leaves an error with almost no noise. In the mean, the decisions are the greedy ones,
so exploring does not bias the values, and the chances of the kinds of event come from counting sampled steps.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.acting.memory import can_assemble
from mtsmto_agents.training.networks import OUTPUTS, Architecture, Distinct
from mtsmto_agents.training.recipes import Recipe
from mtsmto_env.dynamics import EVENT_NAMES, Event

VALUE = OUTPUTS - 1  # a critic's outputs are the effect of each `Event`, and then the value

_UNITS = np.eye(OUTPUTS, dtype=np.float32)
_YES, _NO = _UNITS[[Event.ACCEPTED, Event.STOCKED]], _UNITS[[Event.REJECTED, Event.SOLD]]
_KINDS = np.vstack([_YES + _NO, _UNITS[[Event.ASSEMBLY, Event.NOTHING]]])  # [kind, event]: whether it is of that kind
_WITHOUT_YES = _KINDS.sum(axis=0) - _YES.sum(axis=0)
_CODES = {name: code for code, name in enumerate(EVENT_NAMES)}

# [event, decision]: 1 for a yes, and −1 for a no. A critic's outputs times this are the advantages of saying yes.
SIGNS = (_YES - _NO).T


class Paths(NamedTuple):
    """Consecutive steps of some copies, each `[step, copy]`. There is one more row of observations."""

    observations: NDArray[Any]
    events: NDArray[Any]
    rewards: NDArray[np.float32]
    ended: NDArray[Any]


class Appraisal(NamedTuple):
    """A row for each step of the paths."""

    weights: NDArray[np.float32]  # the critic's outputs times these are the outcome
    outcomes: NDArray[np.float32]
    errors: NDArray[np.float32]  # the λ-return less the outcome


def events_of(infos: list[dict[str, Any]]) -> NDArray[np.uint8]:
    return np.frombuffer(bytes([_CODES[info["event"]] for info in infos]), dtype=np.uint8)


class Appraiser:
    """Counts the kinds of event, and compares a critic's outcomes with sampled paths. Checkpoints hold one.

    The chance of each kind is a least-squares fit to the architecture's clues, apart for the states that can assemble
    and those that cannot. Without clues, that is plain counting.
    """

    def __init__(self, architecture: Architecture, recipe: Recipe) -> None:
        self.discount, self.close_call = 1 - 1 / recipe.horizon, recipe.close_call
        self._error_limit = recipe.error_limit * architecture.value_scale
        self._architecture, self._trace_decay = architecture, recipe.trace_decay
        width = self._terms(np.zeros((1, len(architecture.features.sizes) + architecture.extras))).shape[1]
        self._products, self._totals = 1e-6 * np.eye(width), np.zeros((width, len(_KINDS)))
        self._slopes = np.zeros((width, OUTPUTS))

    def count(self, observations: NDArray[Any], events: NDArray[Any]) -> None:
        terms = self._terms(observations)
        self._products += terms.T @ terms
        self._totals += terms.T @ _KINDS.T.take(events, axis=0)
        self._slopes = np.linalg.solve(self._products, self._totals) @ _KINDS

    def appraise(self, paths: Paths, seen: Distinct, critic: NDArray[np.float32], yes: NDArray[np.bool_]) -> Appraisal:
        """`critic` holds the outputs, and `yes` the greedy decisions, for the states `seen` along the paths."""
        architecture, shape = self._architecture, paths.events.shape
        before, after = seen.rows[: -shape[1]], seen.rows[shape[1] :]
        chances = np.maximum(self._terms(seen.states) @ self._slopes, 0, dtype=np.float32)
        means = architecture.value_scale * _UNITS[VALUE] - chances * (yes @ SIGNS.T + _WITHOUT_YES)
        weights = means.take(before, axis=0) + _UNITS.take(paths.events.ravel(), axis=0)
        outcomes = np.einsum("ij,ij->i", critic.take(before, axis=0), weights)
        following = self.discount * architecture.value_scale * critic[:, VALUE].take(after)

        # An episode's last step is left out: the observation after it is a new start.
        goes_on = (paths.ended == 0).astype(np.float32)
        errors = (paths.rewards + (following - outcomes).reshape(shape)) * goes_on
        # Reward centering. Orders and components come at steady rates, so their chance measures a step's length.
        lengths = goes_on * (chances @ _NO.sum(axis=0)).take(before).reshape(shape) if architecture.skips else goes_on
        plant = 0 if architecture.of_family else None
        errors -= lengths * (errors.sum(axis=plant) / np.maximum(lengths.sum(axis=plant), 1e-6))
        carried = goes_on * (self.discount * self._trace_decay)
        for step in reversed(range(len(errors) - 1)):
            errors[step] += carried[step] * errors[step + 1]
        return Appraisal(weights, outcomes, errors.ravel().clip(-self._error_limit, self._error_limit))

    def _terms(self, observations: NDArray[Any]) -> NDArray[np.float64]:
        clues = self._architecture.clues(observations)
        terms = np.empty((2, 1 + clues.shape[1], len(observations)))
        terms[0, 0] = can_assemble(observations)
        terms[1, 0] = 1 - terms[0, 0]
        terms[:, 1:] = terms[:, :1] * clues.T
        return terms.reshape(-1, len(observations)).T
