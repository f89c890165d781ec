"""What the single and the vector family environment share."""

from collections.abc import Callable

import numpy as np

from mtsmto_env.base import BaseEnv, Counts, checked_states
from mtsmto_env.family.plants import Family, FamilyLike, Floats, caps
from mtsmto_env.instance import Instance


class FamilyEnv(BaseEnv):
    """The base of both forms of MtsMtoFamily-v0."""

    _ratios: Floats  # of each copy's plant, for the wrappers

    def __init__(self, family: FamilyLike, skip_empty_steps: bool, render_mode: str | None) -> None:
        super().__init__(skip_empty_steps, render_mode)
        self._family = Family(family)
        # Set by the RandomStart wrappers: from rows of caps to rows of (n1, n2).
        self._draw_counts: Callable[[np.random.Generator, Counts], Counts] | None = None

    @property
    def family(self) -> str | tuple[Instance, ...]:
        """The family's name or its plants. Assign to it, and the episodes that start from then on draw from that."""
        return self._family.given

    @family.setter
    def family(self, family: FamilyLike) -> None:
        self._family = Family(family)

    def _starting_counts(self, generator: np.random.Generator, rows: Floats, state: object) -> Counts:
        """(n1, n2) of new episodes in these plants; `state` is the user's reset option, if any."""
        highest = caps(rows)
        if state is None:
            return np.zeros_like(highest) if self._draw_counts is None else self._draw_counts(generator, highest)
        counts = np.broadcast_to(
            checked_states(state, tuple((highest.max(axis=0) + 1).tolist()), len(rows)), highest.shape
        )
        if (beyond := (counts > highest).any(axis=1)).any():
            raise ValueError(
                f"state {counts[beyond][0].tolist()} is beyond its plant's caps, {highest[beyond][0].tolist()}"
            )
        return counts.astype(np.int64)
