"""Store the optimum and the best rules of each track's plants, for those that have none yet.

python scripts/references.py [TRACK ...]
"""

import csv
import json
import sys
import warnings
from importlib import resources
from pathlib import Path

from mtsmto_baselines import CapWarning
from mtsmto_benchmark.scores import reference_scores
from mtsmto_benchmark.tracks import TRACKS, TWINS, ReferenceScores, load_track, stored_references
from mtsmto_env import ProductsInstance

DATA = Path(str(resources.files("mtsmto_benchmark.tracks")), "data")
COLUMNS = ("name", "optimum", "cap_loss", "m1", "m2", "static_regret", "a", "b", "c", "d", "linear_regret")


def main(tracks: list[str]) -> None:
    warnings.simplefilter("ignore", CapWarning)  # the files hold the loss
    plants = {name: plant for track in tracks for name, plant in load_track(track).instances.items()}
    for name, plant in plants.items():
        if name not in stored_references():
            add = _add_to_json if isinstance(plant, ProductsInstance) else _add_to_csv
            add(name, reference_scores(plant))


def _add_to_csv(name: str, scores: ReferenceScores) -> None:
    row = {"name": name, "optimum": scores.optimal_profit_rate, "cap_loss": scores.cap_loss}
    for kind, rule in scores.rules.items():
        row |= {**rule, f"{kind}_regret": rule["regret"]}
    with (DATA / "references.csv").open("a", encoding="utf-8", newline="") as stream:
        csv.DictWriter(stream, COLUMNS, extrasaction="ignore", lineterminator="\n").writerow(row)


def _add_to_json(name: str, scores: ReferenceScores) -> None:
    file = DATA / "products-references.json"
    plants = json.loads(file.read_bytes())["plants"] | {name: scores._asdict()}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in plants.items())
    file.write_text(f'{{"format_version": 1, "plants": {{\n{lines}\n}}}}\n', encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:] or [*TRACKS, *TWINS])
