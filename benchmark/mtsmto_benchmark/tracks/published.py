"""The published runs, in one small file a track. It leaves out the policies, and all that the track knows.

Figures have six digits. Version 2 added each agent's access, and version 3 the optional keys of a result of format 4.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mtsmto_benchmark import results
from mtsmto_benchmark.results import AnyRun, FamilyRun, Result, parse_run
from mtsmto_benchmark.tracks.track import Track, load_track
from mtsmto_env import checks

FORMAT_VERSION = 3
SUFFIX = " (published)"  # of an agent's name, so that it is told from a user's run of the same agent

_FOLDER = Path(__file__).with_name("published")
_DIGITS = 6
_RUN_KEYS = ("name", "agent", "seed", "steps", "seconds", "cpu_seconds", "learning", "hidden")
_AGENT_KEYS = ("versions", "access", "knows", "source_digest")  # and "recipe": the same for all runs of an agent
# Kept where a run has them, and they differ from their defaults.
_SCORE_KEYS = (
    "episode_return",
    "optimal_episode_return",
    "why_it_loses",
    "settled",
    "rests_on_cap",
    "regret_by_decision",
)


def published_file(track: str) -> Path:
    return _FOLDER / f"{load_track(track).name}.json"


def published_runs(track: str) -> list[Result]:
    """The published runs on a track, to compare with. Reports show them by themselves.

    Args:
        track: its name, as for `load_track`.

    Returns:
        Results as `load_runs` gives them, with `published` set to True and agents named like "ppo (published)". Their
        figures have six digits, and their scores leave out the profit's terms and the mean counts.

    Raises:
        ValueError: if there is no such track.

    Example:
        >>> from mtsmto_benchmark import published_runs
        >>> all(run["published"] for run in published_runs("wide"))
        True
    """
    return [run.as_dict() for run in read_published(track)]


def read_published(track: str) -> list[AnyRun]:
    """The same as records."""
    file = published_file(track)
    if not file.exists():
        return []
    document = json.loads(file.read_bytes())
    if document["format_version"] not in (1, 2):
        checks.format_version(document["format_version"], FORMAT_VERSION)
    return [_decode(run, document["agents"][run["agent"]], load_track(track)) for run in document["runs"]]


def encode_published(runs: Sequence[AnyRun]) -> bytes:
    """The file for these runs of one track. It has a line for each run."""
    agents = {
        run.agent.removesuffix(SUFFIX): {"recipe": run.settings.recipe, **run.model_dump(include=set(_AGENT_KEYS))}
        for run in runs
    }
    head = json.dumps({"format_version": FORMAT_VERSION, "track": runs[0].track, "agents": agents})
    lines = [json.dumps(_rounded(_encode(run)), separators=(",", ":")) for run in runs]
    return (head[:-1] + ', "runs": [\n' + ",\n".join(lines) + "\n]}\n").encode()


def _encode(run: AnyRun) -> dict[str, Any]:
    """Of a score, the regret is enough: the track's optimum gives the profit and the gap."""
    fields = run.model_dump(include=set(_RUN_KEYS), exclude_unset=True)
    line = {key: fields[key] for key in _RUN_KEYS} | {"agent": run.agent.removesuffix(SUFFIX), "budget": run.budget}
    if run.notes:
        line["notes"] = run.notes
    if isinstance(run, FamilyRun):
        return {**line, "regrets": [score.regret for score in run.plants]}
    score = run.score
    return {
        **line,
        "regret": score.regret,
        "margin": None if score.interval is None else score.interval[1] - score.profit_rate,
        **score.model_dump(include=set(_SCORE_KEYS), exclude_defaults=True),
        "curve": [
            [point.steps, point.regret, *([] if point.episode_return is None else [point.episode_return])]
            for point in run.curve
        ],
    }


def _decode(line: dict[str, Any], agent: dict[str, Any], track: Track) -> AnyRun:
    def score(name: str, regret: float) -> dict[str, Any]:
        references = track.yardsticks[name]
        return {**references.measures(regret), "optimal_profit_rate": references.optimal_profit_rate}

    def curve_point(steps: int, regret: float, episode_return: float | None = None) -> dict[str, Any]:
        returns = {"episode_return": episode_return, "optimal_episode_return": line.get("optimal_episode_return")}
        return {"steps": steps, **references.measures(regret), **({} if episode_return is None else returns)}

    result = {
        # Version 1 of this file states no access, and neither does version 2 of a result, which reading fills in.
        "format_version": results.FORMAT_VERSION if "access" in agent else 2,
        "source_digest": None,
        **{key: agent[key] for key in _AGENT_KEYS if key in agent},
        **{key: line[key] for key in _RUN_KEYS},
        "agent": line["agent"] + SUFFIX,
        "published": True,
        "track": track.name,
        "family": track.family,
        "settings": {"steps": line["budget"], "recipe": agent["recipe"]},
        "notes": line.get("notes", []),
    }
    if track.family is not None:
        pairs = zip(track.instances, line["regrets"], strict=True)
        plants = [{"name": name, **score(name, regret)} for name, regret in pairs]
        return parse_run(
            result | dict.fromkeys(("instance", "score", "rules")) | {"cap_loss": 0.0, "curve": [], "plants": plants}
        )
    references = track.yardsticks[line["name"]]
    final = score(line["name"], line["regret"]) | {key: line[key] for key in _SCORE_KEYS if key in line}
    if line["margin"] is not None:
        final["interval"] = [final["profit_rate"] - line["margin"], final["profit_rate"] + line["margin"]]
    return parse_run(
        {
            **result,
            "instance": track.instances[line["name"]],
            "score": final,
            "rules": references.rules,
            "cap_loss": references.cap_loss,
            "curve": [curve_point(*point) for point in line["curve"]],
            "plants": None,
        }
    )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
