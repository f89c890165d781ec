"""Store the optimum and the best rules of each track's plants, for those that have none yet.

python scripts/references.py [TRACK ...]
"""

import csv
import sys
import warnings
from importlib import resources
from pathlib import Path

from mtsmto_baselines import CapWarning
from mtsmto_benchmark.scores import reference_scores
from mtsmto_benchmark.tracks import TRACKS, load_track

FILE = Path(str(resources.files("mtsmto_benchmark.tracks")), "data", "references.csv")
COLUMNS = ("name", "optimum", "cap_loss", "m1", "m2", "static_regret", "a", "b", "c", "d", "linear_regret")


def main(tracks: list[str]) -> None:
    warnings.simplefilter("ignore", CapWarning)  # the file holds the loss
    known = {row["name"] for row in csv.DictReader(FILE.read_text(encoding="utf-8").splitlines())}
    plants = {name: plant for track in tracks for name, plant in load_track(track).instances.items()}
    with FILE.open("a", encoding="utf-8", newline="", buffering=1) as stream:
        writer = csv.DictWriter(stream, COLUMNS, extrasaction="ignore", lineterminator="\n")
        for name in [name for name in plants if name not in known]:
            optimum, rules, cap_loss = reference_scores(plants[name])
            regrets = {f"{kind}_regret": rule["regret"] for kind, rule in rules.items()}
            row = {"name": name, "optimum": optimum, "cap_loss": cap_loss, **rules["static"], **rules["linear"]}
            writer.writerow(row | regrets)


if __name__ == "__main__":
    main(sys.argv[1:] or list(TRACKS))
