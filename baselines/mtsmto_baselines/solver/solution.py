"""The optimal policy and its profit."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsmto_baselines.compiled import Ints
from mtsmto_baselines.display import ResultTable, html_table
from mtsmto_baselines.model import BaseSolution, cap_loss
from mtsmto_baselines.solver.model import PaperModel
from mtsmto_env import Instance
from mtsmto_env.dynamics import ACCEPT, STOCK
from mtsmto_env.instance import CAP_FIELDS

_LEVELS_IN_HTML = 16
_SHOWN_SHARE, _FEWEST_ROWS, _MOST_ROWS = 0.999, 10, 40  # the table of the curves covers that share of the time
_CURVES = ("admission_curve", "admission_at_least", "allocation_curve", "allocation_at_least")
_PHASES = ("regime", "production_stage", "assembly_stage")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Solution(BaseSolution):
    """The optimum of an instance. Call it on a state for the optimal action.

    If the instance has phases, the policy sees them, and every array gains their axes.

    Attributes:
        instance: what was solved, with the caps that `grow_caps` reached.
        interest_rate: β, or None for the long-run average.
        profit_rate: profit per unit of time. When discounting, the steady rate with the same value: β·v(0, 0).
        bounds: proven (low, high) on `profit_rate`; when discounting, on the value of the empty plant.
        cap_loss: about how much higher `profit_rate` would be without caps; 0 if they cost nothing.
        binding_caps: those of "max_orders" and "max_stock" that cause that.
        method, iterations: how it was found.
        values: `[n1, n2]`, the discounted values, or the relative values, which are 0 for the empty plant.
        policy: `[n1, n2]`, the optimal actions. Where both choices earn the same, it accepts and stocks.

    Example:
        >>> from mtsmto_baselines import solve
        >>> solution = solve(13)
        >>> solution.admission_curve[:5].tolist(), solution.allocation_curve[:5].tolist()
        ([1, 2, 3, 4, 5], [3, 4, 5, 6, 7])
        >>> solution([2, 0])  # with two orders and no component: reject, and stock
        2
    """

    instance: Instance = dataclasses.field(repr=False)
    policy: Ints = dataclasses.field(repr=False)

    @classmethod
    def _of(cls, model: PaperModel) -> Self:
        optimum, shape = model.optimum, model.instance.state_shape
        of_empty_plant = optimum.mean_reward / model.step_interest if model.step_interest else 0.0
        return cls(
            **cls._figures(model),
            interest_rate=model.interest_rate,
            binding_caps=tuple(CAP_FIELDS[count] for count in cap_loss(model).counts),
            values=(optimum.values + of_empty_plant).reshape(shape),
            policy=optimum.actions().reshape(shape),
        )

    def __call__(self, observation: ArrayLike) -> Any:
        """The optimal action in a state, or an array of them for a batch. A count past its cap counts as at it.

        Raises:
            ValueError: for what is no state. With phases, a state is the observation under `observe_phases=True`.
        """
        states = self._checked_states(observation)
        actions = self.policy[tuple(np.moveaxis(states, -1, 0))]
        return actions if actions.ndim else int(actions)

    @property
    def admission_curve(self) -> Ints:
        """A(n2): the last n1 at which an order is accepted, or −1."""
        return last_level(self.policy & ACCEPT, axis=0)

    @property
    def allocation_curve(self) -> Ints:
        """I(n1): the last n2 at which a component is stocked, or −1."""
        return last_level(self.policy & STOCK, axis=1)

    @property
    def admission_at_least(self) -> NDArray[np.bool_]:
        """Where A(n2) reaches `max_orders`, and may lie higher without that cap."""
        return self.admission_curve >= self.instance.max_orders - 1

    @property
    def allocation_at_least(self) -> NDArray[np.bool_]:
        """Where I(n1) reaches `max_stock`, and may lie higher without that cap."""
        return self.allocation_curve >= self.instance.max_stock - 1

    def to_dict(self) -> dict[str, Any]:
        """The plant, the profit and both curves, as data that `json` can write."""
        curves = {name: getattr(self, name).tolist() for name in _CURVES}
        return {**super().to_dict(), "optimum_sees_phases": bool(self.instance.phase_shape), **curves}

    def records(self) -> list[dict[str, Any]]:
        """Both curves in full, as the rows of a CSV file: one for each level and phase."""
        return [
            {
                "curve": kind,
                "n": index[0],
                **dict(zip(_PHASES, index[1:], strict=False)),
                "last_level": int(curve[index]),
                "at_least": bool(at_least[index]),
            }
            for kind, (curve, at_least) in zip(("admission", "allocation"), self._curves(), strict=True)
            for index in np.ndindex(curve.shape)
        ]

    def tables(self) -> list[ResultTable]:
        """The curves A(n) and I(n) for people, as far as the optimum goes, with rows left out if they are many."""
        model, headings, columns = PaperModel.remembered(self.instance, self.interest_rate), ["n"], []
        for phase, title in shown_phases(self.instance).items():
            for symbol, (curve, at_least) in zip("AI", self._curves(), strict=True):
                headings.append(f"{symbol}(n) {title}".strip())
                column: Any = (slice(None), *phase)
                levels = zip(curve[column].tolist(), at_least[column], strict=True)
                columns.append(["never" if n < 0 else f"at least {n}" if is_cut else n for n, is_cut in levels])
        busy = np.maximum(model.optimal_occupancy.quantiles(_SHOWN_SHARE)[:2] + 2, _FEWEST_ROWS - 1)
        last = int(np.minimum(busy, model.moves.caps).max())
        rows = [
            [n, *(column[n] if n < len(column) else "" for column in columns)]
            for n in range(0, last + 1, last // _MOST_ROWS + 1)
        ]
        key = [
            "With n components in stock, accept an order if at most A(n) orders wait.",
            "With n orders waiting, stock a component if at most I(n) are in stock.",
        ]
        if self.instance.production_stages > 1 or self.instance.assembly_stages > 1:
            key.append("Shown for the last stage of production and the first of assembly; --csv has all stages.")
        return [ResultTable(headings, rows, left=(), above=key)]

    def _curves(self) -> list[tuple[Ints, NDArray[np.bool_]]]:
        return [(self.admission_curve, self.admission_at_least), (self.allocation_curve, self.allocation_at_least)]

    def _repr_html_(self) -> str:
        admission, allocation = (_first_levels(*curve) for curve in self._curves())
        curves = [
            ("n", *range(max(len(admission), len(allocation)))),
            ("with n components, accept while n1 ≤", *admission),
            ("with n orders, stock while n2 ≤", *allocation),
        ]
        phase = " in the first phase" if self.instance.phase_shape else ""
        return super()._repr_html_() + html_table(f"How the curves begin{phase}", curves)


def shown_phases(instance: Instance) -> dict[tuple[int, ...], str]:
    """The phases whose curves are shown, with titles: each regime, where production ends and assembly starts."""
    if not instance.phase_shape:
        return {(): ""}
    levels = instance.demand_levels
    return {
        (regime, instance.production_stages - 1, 0): f"demand x{level:g}" if len(levels) > 1 else ""
        for regime, level in enumerate(levels)
    }


def last_level(chosen: Ints | NDArray[np.bool_], axis: int) -> Ints:
    """The highest index along the axis at which something is chosen, or −1."""
    levels: Ints = np.where(chosen, np.indices(chosen.shape, sparse=True)[axis], -1).max(axis=axis)
    return levels


def _first_levels(curve: Ints, at_least: NDArray[np.bool_]) -> list[str]:
    """The start of a switching curve as text, in the first phase. A "+" marks a level that a cap cuts off."""
    levels, marks = (array.reshape(len(array), -1)[:_LEVELS_IN_HTML, 0] for array in (curve, at_least))
    return [
        "never" if level < 0 else f"{level}+" if mark else str(level) for level, mark in zip(levels, marks, strict=True)
    ]
