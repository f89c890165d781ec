"""What the results of `solve` share."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mtsmto_baselines.compiled import Floats, Ints
from mtsmto_baselines.display import ResultTable, html_table
from mtsmto_baselines.model.caps import cap_loss
from mtsmto_baselines.model.moves import count_names
from mtsmto_baselines.model.plant import PlantModel


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class BaseSolution:
    """The attributes and methods of both `Solution` and `ProductsSolution`, which describe them."""

    instance: Any = dataclasses.field(repr=False)
    interest_rate: float | None
    profit_rate: float
    bounds: tuple[float, float]
    cap_loss: float
    binding_caps: tuple[str, ...] = ()
    method: str
    iterations: int
    values: Floats = dataclasses.field(repr=False)

    @classmethod
    def _of(cls, model: Any) -> Self:
        """The model's optimum, in users' units."""
        raise NotImplementedError

    @staticmethod
    def _figures(model: PlantModel) -> dict[str, Any]:
        """The arguments of the constructor that both kinds fill alike."""
        optimum, rate = model.optimum, model.instance.event_rate
        # From money per step to the value of the empty plant, or else to money per unit of time.
        unit = 1 / model.step_interest if model.step_interest else rate
        return {
            "instance": model.instance,
            "profit_rate": optimum.mean_reward * rate,
            "bounds": (optimum.low * unit, optimum.high * unit),
            "cap_loss": cap_loss(model).amount * rate,
            "method": optimum.method,
            "iterations": optimum.iterations,
        }

    def _checked_states(self, observation: ArrayLike) -> Ints:
        """One state or a batch, as whole numbers. A count past its cap, as on a larger plant, is put at the cap."""
        given, names, shape = np.asarray(observation), count_names(self.instance), self.values.shape
        if given.dtype.kind in "iuf" and given.shape[-1:] == (len(shape),) and np.isfinite(given).all():
            states, highest = np.rint(given), np.subtract(shape, 1)
            is_whole = np.allclose(given, states, atol=1e-4)  # as counts are after scaling them there and back
            if is_whole and (states >= 0).all() and (states <= highest)[..., len(names) :].all():
                return np.asarray(np.minimum(states, highest), dtype=np.int64)
        phases = ", and then the regime and both stages, as with observe_phases=True" if shape[len(names) :] else ""
        raise ValueError(
            f"a state of this plant is the {len(names)} counts {', '.join(names)}{phases}, in whole numbers from 0; "
            f"got {observation!r:.200}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The plant, the profit and a summary of the policy, as data that `json` can write."""
        names = ("interest_rate", "profit_rate", "bounds", "cap_loss", "binding_caps", "method", "iterations")
        return {"instance": self.instance.to_dict(), **{name: getattr(self, name) for name in names}}

    def tables(self) -> list[ResultTable]:
        """The policy where it matters, for people."""
        raise NotImplementedError

    def records(self) -> list[dict[str, Any]]:
        """The policy in full, as the rows of a CSV file."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        criterion = "long-run average" if self.interest_rate is None else f"interest rate {self.interest_rate:g}"
        facts: list[tuple[str, object]] = [("profit per unit of time", self.profit_rate)]
        if self.interest_rate is not None:
            facts.append(("value of the empty plant", float(self.values.flat[0])))
        facts += [
            ("states", " × ".join(map(str, self.values.shape))),
            ("profit that the caps cost", f"about {self.cap_loss:.3g}" if self.cap_loss else "none"),
            ("found by", f"{self.method.replace('_', ' ')}, in {self.iterations:,} iterations"),
        ]
        return html_table(f"The optimum ({criterion})", facts)
