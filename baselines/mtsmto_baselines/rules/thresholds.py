"""Rules that a planner can state in a sentence."""

import dataclasses
import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.solver.chain import Decisions
from mtsmto_env import checks
from mtsmto_env.dynamics import ACCEPT, STOCK


class Rule:
    """A policy that looks at (n1, n2) alone. Call it on one observation, or `predict` as in Stable-Baselines3."""

    def decides(self, orders: Any, stock: Any) -> tuple[Any, Any]:
        """Whether it accepts and whether it stocks, for counts or arrays of counts."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Its arguments, as data that `json` can write."""
        return dict(vars(self))

    def __call__(self, observation: Any) -> int:
        return int(self.predict(observation)[0])

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.int64], None]:
        """The action for one observation or each of a batch, and None for the memory that a rule lacks."""
        counts = np.asarray(observation)
        accepts, stocks = self.decides(counts[..., 0], counts[..., 1])
        return np.asarray(ACCEPT * accepts + STOCK * stocks), None


@dataclasses.dataclass(frozen=True)
class StaticRule(Rule):
    """The paper's (M1, M2): accept if n1 < m1, and stock if n2 < m2.

    Raises:
        ValueError: unless both are whole numbers, 0 or more.

    Example:
        >>> from mtsmto_baselines import StaticRule
        >>> StaticRule(3, 5)((3, 4))  # with 3 orders and 4 components: reject, and stock
        2
    """

    m1: int
    m2: int

    def __post_init__(self) -> None:
        for name in ("m1", "m2"):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), 0))

    def decides(self, orders: Any, stock: Any) -> tuple[Any, Any]:
        return orders < self.m1, stock < self.m2

    def __str__(self) -> str:
        return f"accept if n1 < {self.m1}, stock if n2 < {self.m2}"


@dataclasses.dataclass(frozen=True)
class LinearRule(Rule):
    """Accept if n1 < a + b·n2, and stock if n2 < c + d·n1.

    Raises:
        ValueError: unless all four are finite numbers.

    Example:
        >>> from mtsmto_baselines import LinearRule
        >>> print(LinearRule(2, 0.75, 4, 1))
        accept if n1 < 2 + 0.75*n2, stock if n2 < 4 + 1*n1
    """

    a: float
    b: float
    c: float
    d: float

    def __post_init__(self) -> None:
        for name in "abcd":
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite number; got {value!r}")
            object.__setattr__(self, name, float(value))

    def decides(self, orders: Any, stock: Any) -> tuple[Any, Any]:
        return orders < self.a + self.b * stock, stock < self.c + self.d * orders

    def __str__(self) -> str:
        return f"accept if n1 < {_line(self.a, self.b, 'n2')}, stock if n2 < {_line(self.c, self.d, 'n1')}"


def rule_decisions(rule: Rule, rows: int, columns: int) -> Decisions:
    """The rule as tables on a grid of this shape, the same in every phase."""
    accept, stock = np.empty((2, 1, rows, columns))
    accept[:], stock[:] = rule.decides(np.arange(rows)[:, None], np.arange(columns))
    return Decisions(accept, stock)


def _line(intercept: float, slope: float, variable: str) -> str:
    return f"{intercept:.10g}" + (f" {'+' if slope > 0 else '-'} {abs(slope):.10g}*{variable}" if slope else "")
