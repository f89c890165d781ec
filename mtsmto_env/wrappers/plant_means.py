"""The mean reward of each plant in a family, although most plants are met only once.

A mean over the running episode would depend on the actions that it is a baseline for, and so bias their advantages. The
mean is therefore a function of the plant alone, fitted to all recent episodes by ridge regression with exponential
forgetting. A unit plant's profit rate is its throughput less h1 and h2 times its mean counts, and each of those three
is fitted as a quadratic in the logarithms of the plant's four ratios.
"""

from typing import Any

import numpy as np

from mtsmto_env.family.plants import Floats, unit_event_rates

_USUAL_COUNT = 10.0  # brings the three terms to one size
_PRIOR_TIME = 1.0  # the ridge: each coefficient starts at 0, with the weight of this many times between orders
_MIN_CALLS_A_FIT = 16  # of each copy, so that fitting costs less than stepping
_FITS_A_WINDOW = 100
_PAIRS = np.triu_indices(5)
_TERMS = 3 * len(_PAIRS[0])


class PlantMeans:
    """The fit, and what it says of the plants that the copies hold.

    Attributes:
        means: `[copy]`, the mean reward of a step in the plant that each copy holds.
    """

    def __init__(self, copies: int, window: int) -> None:
        self.means = np.zeros(copies)
        self._window = window
        self._calls_a_fit = max(window // _FITS_A_WINDOW, _MIN_CALLS_A_FIT * copies)
        self._origin: Floats | None = None
        self._terms = np.zeros((copies, _TERMS))
        self._sizes, self._event_rates = np.ones(copies), np.ones(copies)
        self._gram, self._moments = np.zeros((_TERMS, _TERMS)), np.zeros(_TERMS)
        self._coefficients: Any = np.zeros(_TERMS)
        # What each copy has earned, and in how many steps, since the normal equations last took it in.
        self._money, self._steps = np.zeros(copies), np.zeros(copies)
        self._seen = self._fresh = 0

    def place(self, copies: Any, ratios: Floats) -> None:
        """Compute the regressors of these copies' new plants, which have these ratios."""
        self._absorb(copies)
        numbers = np.log(ratios)
        if self._origin is None:
            self._origin = numbers.mean(axis=0)
        ones = np.ones((len(ratios), 1))
        linear = np.hstack([ones, (numbers - self._origin) / 2])
        factors = np.hstack([ones, _USUAL_COUNT * ratios[:, 2:]])
        sizes = factors.sum(axis=1)  # dividing by these keeps costly plants from dominating the fit
        quadratic = linear[:, _PAIRS[0]] * linear[:, _PAIRS[1]] / sizes[:, None]
        self._terms[copies] = (factors[:, :, None] * quadratic[:, None, :]).reshape(-1, _TERMS)
        self._sizes[copies], self._event_rates[copies] = sizes, unit_event_rates(ratios)
        self._predict(copies)

    def observe(self, rewards: Any, steps: Any, count: int) -> None:
        """Note `count` calls' rewards and steps. From time to time, solve the normal equations and decay them."""
        self._money += rewards
        self._steps += steps
        self._seen += count
        self._fresh += count
        if self._fresh >= min(self._calls_a_fit, self._seen / 4):
            self._absorb(slice(None))
            self._coefficients = np.linalg.solve(self._gram + _PRIOR_TIME * np.eye(_TERMS), self._moments)
            self._predict(slice(None))
            kept = max(0.0, 1 - self._fresh / self._window)
            self._gram, self._moments, self._fresh = kept * self._gram, kept * self._moments, 0

    def _absorb(self, copies: Any) -> None:
        """Add what these copies have earned to the normal equations, weighted by the time that it took."""
        terms, times = self._terms[copies], self._steps[copies] / self._event_rates[copies]
        self._gram += (terms.T * times) @ terms
        self._moments += (self._money[copies] / self._sizes[copies]) @ terms
        self._money[copies] = self._steps[copies] = 0

    def _predict(self, copies: Any) -> None:
        self.means[copies] = self._terms[copies] @ self._coefficients * self._sizes[copies] / self._event_rates[copies]
