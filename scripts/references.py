"""Store the optimum and the best rules of each track's plants, for those that have none yet.

On an online track, that includes what each rule is expected to lose from the empty plant.

python scripts/references.py [TRACK ...]
"""

import csv
import json
import sys
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from mtsmto_baselines import CapWarning, LinearRule, RegretMeter, StaticRule, tabular_model
from mtsmto_benchmark.entries import regret_marks
from mtsmto_benchmark.scores import reference_scores
from mtsmto_benchmark.tracks import TRACKS, TWINS, ReferenceScores, load_track, stored_references
from mtsmto_env import Instance, MtsMtoVectorEnv, ProductsInstance
from mtsmto_env.dynamics import ACTIONS

DATA = Path(str(resources.files("mtsmto_benchmark.tracks")), "data")
COLUMNS = ("name", "optimum", "cap_loss", "m1", "m2", "static_regret", "a", "b", "c", "d", "linear_regret")


def main(tracks: list[str]) -> None:
    warnings.simplefilter("ignore", CapWarning)  # the files hold the loss
    for track in map(load_track, tracks):
        for name, plant in track.instances.items():
            if (scores := stored_references().get(name)) is None:
                scores = reference_scores(plant)
                if isinstance(plant, ProductsInstance):
                    _add_to_json("products-references.json", name, scores._asdict())
                else:
                    _add_to_csv(name, scores)
            if track.online and "regret_share" not in scores.rules["static"]:
                _add_to_json("online-references.json", name, _online_scores(plant, scores, track.headline_budget))


def expected_regrets(plant: Instance, rule: LinearRule | StaticRule, steps: list[int]) -> list[float]:
    """What a `RegretMeter` sums on average while the rule runs the plant from empty, after each number of steps."""
    states = np.indices(plant.state_shape).reshape(2, -1).T
    actions, _ = rule.predict(states)
    envs = RegretMeter(MtsMtoVectorEnv(len(states), plant))
    envs.reset(seed=0, options={"state": states})
    regrets = envs.step(actions)[-1]["regret"]
    chain = tabular_model(plant).transitions[np.arange(len(states)) * ACTIONS + actions]
    reached = breadth_first_order(chain, 0, return_predecessors=False)
    # With the regrets as one more column, the chain's nth power holds their sum over n steps in that column.
    summing = np.eye(len(reached) + 1)
    summing[:-1] = np.column_stack([chain[reached][:, reached].toarray(), regrets[reached]])
    return [float(np.linalg.matrix_power(summing, count)[0, -1]) for count in steps]


def _online_scores(plant: Instance, scores: ReferenceScores, budget: int) -> dict[str, Any]:
    static, linear, steps = scores.rules["static"], scores.rules["linear"], [*regret_marks(budget), budget]
    rules: dict[str, LinearRule | StaticRule] = {
        "linear": LinearRule(*(linear[name] for name in "abcd")),
        "static": StaticRule(static["m1"], static["m2"]),
    }
    found = {}
    for kind, rule in rules.items():
        regrets = expected_regrets(plant, rule, steps)
        share = regrets[-1] / (scores.optimal_profit_rate / plant.event_rate * budget)
        curve = [[count, float(f"{regret:.6g}")] for count, regret in zip(steps, regrets, strict=True)]
        found[kind] = {"regret_share": share, "regret_curve": curve}
    return found


def _add_to_csv(name: str, scores: ReferenceScores) -> None:
    row = {"name": name, "optimum": scores.optimal_profit_rate, "cap_loss": scores.cap_loss}
    for kind, rule in scores.rules.items():
        row |= {**rule, f"{kind}_regret": rule["regret"]}
    with (DATA / "references.csv").open("a", encoding="utf-8", newline="") as stream:
        csv.DictWriter(stream, COLUMNS, extrasaction="ignore", lineterminator="\n").writerow(row)


def _add_to_json(file_name: str, name: str, scores: dict[str, Any]) -> None:
    file = DATA / file_name
    plants = json.loads(file.read_bytes())["plants"] | {name: scores}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in plants.items())
    file.write_text(f'{{"format_version": 1, "plants": {{\n{lines}\n}}}}\n', encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:] or [*TRACKS, *TWINS])
