"""The critic of events that PPO and DQN share: TD(λ) errors with a control variate.

Most of the noise in a step comes from which kind of event happens, and no action has a say in that. So beside a state's
value V(s), the critic has an output D(s, e) for the *effect* of each event e. It predicts the return of a step as

    q(s, e) = V(s) + D(s, e) − Σₑ p(e | s) D(s, e).

The last two terms are the control variate. They average to 0, and once D is learned they cancel the noise of the event,
so the TD error r + γ V(s') − q(s, e) has almost none left. Here p(e | s) is the probability of e under the *greedy*
decisions, so exploring does not bias V. It is estimated from sampled steps, by `EventFrequencies`.

The effects also rank the actions. The *action gap* of a decision is what yes gains over no, should its event come:
D(s, accepted) − D(s, rejected) for an order, and D(s, stocked) − D(s, sold) for a component.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsmto_agents.training.networks import OUTPUTS, Architecture, UniqueStates
from mtsmto_agents.training.recipes import Recipe
from mtsmto_env.dynamics import EVENT_CODES, Event, can_assemble

Float32s = NDArray[np.float32]

VALUE = OUTPUTS - 1  # a critic's outputs are the effect of each `Event`, and then the value

_ONE_HOT = np.eye(OUTPUTS, dtype=np.float32)
_YES, _NO = _ONE_HOT[[Event.ACCEPTED, Event.STOCKED]], _ONE_HOT[[Event.REJECTED, Event.SOLD]]  # [decision, event]
# [kind, event]: whether the event is of that kind. The kinds are an order, a component, an assembly and nothing.
_KINDS = np.vstack([_YES + _NO, _ONE_HOT[[Event.ASSEMBLY, Event.NOTHING]]])
_EVENTS_OF_SAYING_NO = _KINDS.sum(axis=0) - _YES.sum(axis=0)

# [event, decision]: 1 if the event shows a yes to the decision, −1 if a no, and 0 if it did not call for the decision.
# A critic's outputs times this matrix are the two action gaps.
SIGNS = (_YES - _NO).T


class Paths(NamedTuple):
    """Consecutive steps of some copies of the environment, each array `[step, copy]`.

    There is one more row of observations than of steps. Where an episode `ended`, the next one follows.
    """

    observations: NDArray[Any]
    events: NDArray[Any]
    rewards: Float32s
    ended: NDArray[Any]


class TDErrors(NamedTuple):
    """A row for each step of some `Paths`, in the order of `ravel`."""

    coefficients: Float32s  # q(s, e) is linear in the critic's outputs, with these coefficients
    predictions: Float32s  # q(s, e)
    errors: Float32s  # the λ-return less q(s, e)


def events_of(infos: list[dict[str, Any]]) -> NDArray[np.uint8]:
    """The `Event` in each copy's info."""
    return np.frombuffer(bytes([EVENT_CODES[info["event"]] for info in infos]), dtype=np.uint8)


def row_dots(left: NDArray[Any], right: NDArray[Any]) -> Float32s:
    """The dot product of each row of one matrix with the same row of the other."""
    products: Float32s = np.einsum("ij,ij->i", left, right)
    return products


class EventFrequencies:
    """Estimates the probability of each kind of event in a state, from all sampled steps so far.

    It is a linear regression on the architecture's regressors, apart for the states that can assemble and those that
    cannot. Without regressors, that is the share of each kind among the steps.
    """

    def __init__(self, architecture: Architecture) -> None:
        self._architecture = architecture
        columns = len(architecture.features.sizes) + architecture.extra_columns
        width = self._design_matrix(np.zeros((1, columns))).shape[1]
        self._gram = 1e-6 * np.eye(width)  # XᵀX, with a small ridge
        self._moments = np.zeros((width, len(_KINDS)))  # XᵀY, where Y is each step's kind, one-hot
        self._slopes = np.zeros((width, OUTPUTS))

    def update(self, observations: NDArray[Any], events: NDArray[Any]) -> None:
        """Add steps that began in these observations and had these events, and solve the normal equations."""
        design = self._design_matrix(observations)
        self._gram += design.T @ design
        self._moments += design.T @ _KINDS.T.take(events, axis=0)
        self._slopes = np.linalg.solve(self._gram, self._moments) @ _KINDS

    def probabilities(self, states: NDArray[Any]) -> Float32s:
        """`[state, event]`: the probability of the event's kind. So "accepted" and "rejected" both have an order's."""
        probabilities: Float32s = np.maximum(self._design_matrix(states) @ self._slopes, 0, dtype=np.float32)
        return probabilities

    def _design_matrix(self, observations: NDArray[Any]) -> NDArray[np.float64]:
        """An intercept and the regressors, in one block of columns if the state can assemble and else in another."""
        regressors = self._architecture.regressors(observations)
        blocks = np.empty((2, 1 + regressors.shape[1], len(observations)))
        blocks[0, 0] = can_assemble(observations[:, 0], observations[:, 1])
        blocks[1, 0] = 1 - blocks[0, 0]
        blocks[:, 1:] = blocks[:, :1] * regressors.T
        return blocks.reshape(-1, len(observations)).T


class TDLambda:
    """Compares a critic's predictions with sampled paths. Checkpoints hold one.

    Attributes:
        frequencies: the estimate of p(e | s). Its owner must update it with every sampled step.
        discount: γ.
        close_call: the action gap below which a decision gets the most weight in either algorithm's loss.
    """

    def __init__(self, architecture: Architecture, recipe: Recipe) -> None:
        self.frequencies = EventFrequencies(architecture)
        self.discount, self.close_call = 1 - 1 / recipe.horizon, recipe.close_call
        self._error_limit = recipe.error_limit * architecture.value_scale
        self._architecture, self._trace_decay = architecture, recipe.trace_decay

    def errors(self, paths: Paths, visited: UniqueStates, critic: Float32s, greedy: NDArray[np.bool_]) -> TDErrors:
        """The TD(λ) error Δ of each step t, clipped to the recipe's limit:

            δₜ = rₜ + γ V(sₜ₊₁) − q(sₜ, eₜ) − ρ τₜ,        Δₜ = δₜ + γ λ Δₜ₊₁.

        Here τ is a step's expected length, and the average reward ρ makes the δ sum to 0. That is reward centering:
        V then holds differential values, which stay small although γ is near 1.

        Args:
            paths: the sampled steps.
            visited: the states among their observations.
            critic: `[state, output]`, the critic's outputs in those.
            greedy: `[state, decision]`, whether the greedy policy says yes there.
        """
        architecture, shape = self._architecture, paths.events.shape
        before, after = visited.inverse[: -shape[1]], visited.inverse[shape[1] :]  # each step's two states
        probabilities = self.frequencies.probabilities(visited.states)

        # The prediction q(s, e)
        coefficients = self.coefficients(paths, before, probabilities, greedy)
        predictions = row_dots(critic.take(before, axis=0), coefficients)

        # One-step errors. An episode's last step is left out, since the observation after it is a new start.
        continues = (paths.ended == 0).astype(np.float32)
        next_values = self.discount * architecture.value_scale * critic[:, VALUE].take(after)
        errors = (paths.rewards + (next_values - predictions).reshape(shape)) * continues

        # Each step's length. Orders and components come at steady rates, so their probability is proportional to it.
        lengths = continues
        if architecture.skips_empty_steps:
            lengths = continues * (probabilities @ _NO.sum(axis=0)).take(before).reshape(shape)

        # Reward centering. In a family each copy has its own plant, and so its own average reward.
        axis = 0 if architecture.of_family else None
        errors -= lengths * (errors.sum(axis=axis) / np.maximum(lengths.sum(axis=axis), 1e-6))

        # Add the later errors of the same episode, from the last step back
        decay = continues * (self.discount * self._trace_decay)
        for step in reversed(range(len(errors) - 1)):
            errors[step] += decay[step] * errors[step + 1]

        return TDErrors(coefficients, predictions, errors.ravel().clip(-self._error_limit, self._error_limit))

    def coefficients(
        self, paths: Paths, before: NDArray[np.intp], probabilities: Float32s, greedy: NDArray[np.bool_]
    ) -> Float32s:
        """`[step, output]`: the coefficient of each of the critic's outputs in q(s, e).

        `before` holds the row of each step's state in the other two arrays.
        """
        # The event that each kind would end in: a yes swaps "rejected" for "accepted", or "sold" for "stocked"
        greedy_events = greedy @ SIGNS.T + _EVENTS_OF_SAYING_NO
        # V(s) − Σₑ p(e | s) D(s, e)
        of_state = self._architecture.value_scale * _ONE_HOT[VALUE] - probabilities * greedy_events
        # + D(s, e), for the event that happened
        coefficients: Float32s = of_state.take(before, axis=0) + _ONE_HOT.take(paths.events.ravel(), axis=0)
        return coefficients
