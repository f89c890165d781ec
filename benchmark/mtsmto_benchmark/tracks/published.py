"""Our own runs on each track, in one small file a track. It leaves out the agents, and all that the track knows."""

import json
from pathlib import Path
from typing import Any

from mtsmto_benchmark import results
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.tracks.track import Track, load_track
from mtsmto_env import checks

FORMAT_VERSION = 1

_FOLDER = Path(__file__).with_name("published")
_KEPT = ("name", "agent", "seed", "steps", "seconds", "cpu_seconds", "learning", "hidden")
_DIGITS = 6


def published_file(track: str) -> Path:
    return _FOLDER / f"{load_track(track).name}.json"


def published_runs(track: str) -> list[Result]:
    """Our published runs on a track, to compare with. Reports show them by themselves.

    Returns:
        Results as `load_runs` gives them, with `published` set to True and agents named like "ppo (published)". Their
        figures have six digits, and their scores hold only the profit, the regret and the gap.

    Raises:
        ValueError: if there is no such track.

    Example:
        >>> from mtsmto_benchmark import published_runs
        >>> all(run["published"] for run in published_runs("wide"))
        True
    """
    file = published_file(track)
    if not file.exists():
        return []
    document = json.loads(file.read_bytes())
    checks.format_version(document["format_version"], FORMAT_VERSION)
    return [_expanded(run, document["agents"][run["agent"]], load_track(track)) for run in document["runs"]]


def encode_published(runs: list[Result]) -> bytes:
    """The file for these runs of one track. It has a line for each run."""
    agents = {run["agent"]: {"recipe": run["settings"]["recipe"], "versions": run["versions"]} for run in runs}
    head = json.dumps({"format_version": FORMAT_VERSION, "track": runs[0]["track"], "agents": agents})
    lines = [json.dumps(_rounded(_compact(run)), separators=(",", ":")) for run in runs]
    return (head[:-1] + ', "runs": [\n' + ",\n".join(lines) + "\n]}\n").encode()


def _compact(run: Result) -> dict[str, Any]:
    kept = {key: run[key] for key in _KEPT} | {"budget": run["settings"]["steps"]}
    if run["plants"] is not None:
        regrets = {score["name"]: score["regret"] for score in run["plants"]}
        return {**kept, "regrets": [regrets[name] for name in load_track(run["track"]).instances]}
    score = run["score"]
    margin = score["interval"][1] - score["profit_rate"] if "interval" in score else None
    curve = [[point["steps"], point["regret"]] for point in run["curve"]]
    return {**kept, "regret": score["regret"], "margin": margin, "curve": curve}


def _expanded(run: dict[str, Any], agent: dict[str, Any], track: Track) -> Result:
    def score(name: str, regret: float) -> dict[str, Any]:
        reference = track.yardsticks[name]
        return {**reference.measures(regret), "optimal_profit_rate": reference.optimal_profit_rate}

    result = {
        "format_version": results.FORMAT_VERSION,
        **{key: run[key] for key in _KEPT},
        "agent": f"{run['agent']} (published)",
        "published": True,
        "track": track.name,
        "family": track.family,
        "settings": {"steps": run["budget"], "recipe": agent["recipe"]},
        "over_budget": results.is_over_budget(run["steps"], run["budget"]),
        "source_digest": None,
        "versions": agent["versions"],
    }
    if track.family is not None:
        pairs = zip(track.instances, run["regrets"], strict=True)
        plants = [{"name": name, **score(name, regret)} for name, regret in pairs]
        return {
            **result,
            "instance": None,
            "score": None,
            "rules": None,
            "cap_loss": 0.0,
            "curve": [],
            "plants": plants,
        }
    reference, final = track.yardsticks[run["name"]], score(run["name"], run["regret"])
    if run["margin"] is not None:
        final["interval"] = [final["profit_rate"] - run["margin"], final["profit_rate"] + run["margin"]]
    return {
        **result,
        "instance": json.loads(json.dumps(vars(track.instances[run["name"]]))),
        "score": final,
        "rules": reference.rules,
        "cap_loss": reference.cap_loss,
        "curve": [{"steps": steps, **reference.measures(regret)} for steps, regret in run["curve"]],
        "plants": None,
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
