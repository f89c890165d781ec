"""The optimum and the best rules of each track's plants. They are stored, since the searches take minutes."""

import csv
import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

from mtsmto_baselines import LinearRule, StaticRule
from mtsmto_env import checks

DATA = Path(__file__).with_name("data")


class ReferenceScores(NamedTuple):
    """What a run on one instance is measured against, under the keys of a result."""

    optimal_profit_rate: float
    rules: dict[str, dict[str, Any]]
    cap_loss: float

    def measures(self, regret: float) -> dict[str, float]:
        """The figures of a policy that gives up so much. Every track's optima are positive."""
        optimum = self.optimal_profit_rate
        return {"profit_rate": optimum - regret, "regret": regret, "gap": regret / optimum}


@functools.cache
def stored_references() -> dict[str, ReferenceScores]:
    """By the plant's name, which means the same plant in every track. scripts/references.py writes them."""
    rows = csv.DictReader((DATA / "references.csv").read_text(encoding="utf-8").splitlines())
    # The rules for several products have as many numbers as a plant has counts, so they do not fit in the table.
    products = {name: ReferenceScores(**entry) for name, entry in _plants_in("products-references.json").items()}
    references = {row["name"]: _from_row(row) for row in rows} | products
    for name, rules in _plants_in("online-references.json").items():
        for kind, while_learning in rules.items():
            references[name].rules[kind] |= while_learning
    return references


def _plants_in(file: str) -> dict[str, Any]:
    document = json.loads((DATA / file).read_bytes())
    checks.format_version(document["format_version"], 1)
    plants: dict[str, Any] = document["plants"]
    return plants


def _from_row(row: dict[str, str]) -> ReferenceScores:
    found = ReferenceScores(float(row["optimum"]), {}, float(row["cap_loss"]))
    rules: dict[str, LinearRule | StaticRule] = {
        "linear": LinearRule(*(float(row[name]) for name in "abcd")),
        "static": StaticRule(int(row["m1"]), int(row["m2"])),
    }
    for kind, rule in rules.items():
        found.rules[kind] = {**rule.to_dict(), "text": str(rule), **found.measures(float(row[f"{kind}_regret"]))}
    return found
