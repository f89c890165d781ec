"""Families of plants: ranges of parameters to draw from without end."""

import dataclasses
import zlib

import numpy as np
from numpy.typing import NDArray

from mtsmto_env import checks
from mtsmto_env.instance import Instance, from_fields

MAX_SAMPLE = 1_000_000

_ORDER_REVENUE, _ORDER_RATE = 100.0, 1.0
_MAX_SALE_REVENUE, _MAX_REJECTION_COST = 60.0, 20.0


@dataclasses.dataclass(frozen=True)
class Ranges:
    """The lowest and highest values of a family's log-uniform parameters, and its caps."""

    production_rate: tuple[float, float]
    assembly_rate: tuple[float, float]
    delay_cost: tuple[float, float]
    holding_cost: tuple[float, float]
    cap: int

    def fields(self, uniforms: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """The prices and rates of the plants that rows of six uniform random numbers stand for."""
        low, high = np.array([self.production_rate, self.assembly_rate, self.delay_cost, self.holding_cost]).T
        production_rate, assembly_rate, delay_cost, holding_cost = (low * (high / low) ** uniforms[:, :4]).T
        sale_revenue = _MAX_SALE_REVENUE * uniforms[:, 4]
        return {
            "order_revenue": np.full(len(uniforms), _ORDER_REVENUE),
            "sale_revenue": sale_revenue,
            # Rejecting and selling everything then loses nothing, so the optimum is above 0 and a gap has a meaning.
            "rejection_cost": np.minimum(_MAX_REJECTION_COST, sale_revenue * production_rate) * uniforms[:, 5],
            "delay_cost": delay_cost,
            "holding_cost": holding_cost,
            "order_rate": np.full(len(uniforms), _ORDER_RATE),
            "assembly_rate": assembly_rate,
            "production_rate": production_rate,
        }

    def ratio_range(self) -> NDArray[np.float64]:
        """The lowest and the highest μs/λ, μo/λ, h1/(mλ) and h2/(mλ), where m is the margin R_o + c_r − R_s."""
        ends = np.array([self.production_rate, self.assembly_rate, self.delay_cost, self.holding_cost]).T / _ORDER_RATE
        # c_r − R_s is largest where R_s·μs just allows the largest c_r.
        most = _ORDER_REVENUE + _MAX_REJECTION_COST * max(0.0, 1 - 1 / self.production_rate[1])
        ends[:, 2:] /= [[most], [_ORDER_REVENUE - _MAX_SALE_REVENUE]]
        return np.asarray(ends)


FAMILIES = {
    "typical": Ranges((0.2, 2), (1, 4), (2, 20), (1, 10), cap=50),
    "wide": Ranges((0.2, 4), (0.5, 100), (0.1, 20), (0.05, 10), cap=150),
}


def named_ranges(family: object) -> Ranges:
    if not isinstance(family, str) or family not in FAMILIES:
        raise checks.unknown("family", family, FAMILIES)
    return FAMILIES[family]


def sample_instances(family: str, count: int, seed: int = 0) -> list[Instance]:
    """Draw plants at random from a family.

    R_o is 100 and λ is 1. R_s is uniform on 0 to 60, and c_r on 0 to min(20, R_s·μs). The rest is log-uniform:

    - "typical": μs from 0.2 to 2, μo from 1 to 4, h1 from 2 to 20, h2 from 1 to 10, with caps of 50.
    - "wide": μs from 0.2 to 4, μo from 0.5 to 100, h1 from 0.1 to 20, h2 from 0.05 to 10, with caps of 150.

    Args:
        family: "typical", which spans the paper's examples, or "wide".
        count: how many plants, from 1 to a million.
        seed: a whole number, 0 or more. NumPy does not promise its streams across versions, so store a list that
            must last.

    Returns:
        A list of instances. For one seed, a longer list starts with the shorter one.

    Raises:
        ValueError: if the family is unknown, or the count or the seed is out of range.

    Example:
        >>> from mtsmto_env import sample_instances
        >>> plants = sample_instances("wide", 100, seed=0)
        >>> plants[:3] == sample_instances("wide", 3, seed=0)
        True
    """
    ranges = named_ranges(family)
    count = checks.integer("count", count, 1, MAX_SAMPLE)
    # A stream of its own: an environment with the same seed must not train on the plants that it is tested on.
    stream = np.random.SeedSequence(checks.integer("seed", seed, 0), spawn_key=(zlib.crc32(family.encode()),))
    columns = ranges.fields(np.random.default_rng(stream).random((count, 6)))
    caps = {"max_orders": ranges.cap, "max_stock": ranges.cap}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [from_fields(dict(zip(columns, row, strict=True)) | caps) for row in rows]
