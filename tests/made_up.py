"""Results on the tracks' plants with gaps that a test chooses, in the form that `benchmark` stores."""

import json

from mtsmto_benchmark.hidden_gaps import hidden_gap
from mtsmto_benchmark.results import FORMAT_VERSION, parse_run
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import make_instance

HIDDEN_SHARE = 0.98  # of the optimum


def made_up_runs(
    track_name,
    agent,
    gap_of,
    *,
    seeds=None,
    margin=None,
    learning=None,
    steps_over=0,
    published=False,
    access="instance",
    knows=None,
):
    """All of one agent's runs. `gap_of(place, seed, budget)` gives the gap on the plant at that place in the track.

    On an online track that is the share lost while learning, three quarters of it early; the final gap is a tenth.
    """
    track = load_track(track_name)

    def score(place, name, seed, budget):
        optimum = track.yardsticks[name].optimal_profit_rate
        best = optimum * (HIDDEN_SHARE if track_name == "hidden" else 1)
        profit = best * (1 - gap_of(place, seed, budget) / (10 if track.online else 1))
        measures = {"profit_rate": profit, "regret": optimum - profit, "gap": 1 - profit / optimum}
        interval = {"interval": [profit - margin * best, profit + margin * best]} if margin else {}
        return {**measures, "optimal_profit_rate": optimum, **interval}

    def hidden(score):
        best = HIDDEN_SHARE * score["optimal_profit_rate"]
        return hidden_gap({"profit_rate": best, "bounds": [best, best]}, score["profit_rate"], score.get("interval"))

    def online(score, steps):
        optimal_profit = score["optimal_profit_rate"] * steps
        lost = 10 * score["gap"] * optimal_profit
        counts = {"steps": steps, "skipped_steps": 0, "resets": 0, "copies": 1, "optimal_profit": optimal_profit}
        curve = [[1000, 0.75 * lost], [steps, lost]]
        return {**counts, "regret": lost, "regret_share": lost / optimal_profit, "regret_curve": curve}

    runs = []
    for seed in seeds or track.seeds:
        for budget in track.budgets:
            scores = {name: score(place, name, seed, budget) for place, name in enumerate(track.instances)}
            run = {
                "format_version": FORMAT_VERSION,
                **dict.fromkeys(("instance", "score", "rules", "plants", "hidden", "source_digest", "cpu_seconds")),
                **{"track": track_name, "family": track.family, "agent": agent + " (published)" * published},
                **{"seed": seed, "settings": {"steps": budget, "recipe": None}, "steps": budget + steps_over},
                **{"versions": {"mtsmto": "0"}, "seconds": 1.0, "cap_loss": 0.0, "curve": []},
                **{"access": access, "knows": knows, "notes": []},
                "learning": learning and {"steps": budget, "skipped_steps": 0, **learning(budget)},
                **({"published": True} if published else {}),
            }
            if track.family:
                plants = [{"name": name, **measures} for name, measures in scores.items()]
                runs.append({**run, "name": track.family, "plants": plants})
                continue
            for name, measures in scores.items():
                plant = {
                    "name": name,
                    "instance": track.instances[name].to_dict(),
                    "rules": track.yardsticks[name].rules,
                    **({"learning": online(measures, budget)} if track.online else {}),
                }
                runs.append(
                    {**run, **plant, "score": measures, "hidden": hidden(measures) if track_name == "hidden" else None}
                )
    return [parse_run(json.loads(json.dumps(run))).as_dict() for run in runs]


def publish(monkeypatch, runs_of):
    """Let `runs_of(track)` be the published runs."""
    place = "mtsmto_benchmark.standings.sections.read_published"
    monkeypatch.setattr(place, lambda track: list(map(parse_run, runs_of(track))))


def one_run(name, gap, instance=13, *, agent="a", seed=0, steps=10, **score):
    """A run off the tracks, on a plant whose optimum is 1 and whose rules have gaps of 5% and 1%."""

    def measures(gap):
        return {"profit_rate": 1 - gap, "regret": gap, "gap": gap}

    return {
        "format_version": FORMAT_VERSION,
        **dict.fromkeys(("track", "family", "plants", "hidden", "learning", "source_digest", "cpu_seconds", "knows")),
        **{"name": name, "instance": make_instance(instance).to_dict(), "agent": agent, "seed": seed},
        **{"settings": {"steps": steps, "recipe": None}, "steps": steps, "seconds": 1.0, "access": "black box"},
        **{"versions": {}, "curve": [], "cap_loss": 0.0, "notes": []},
        "rules": {"static": {**measures(0.05), "text": "limits"}, "linear": {**measures(0.01), "text": "lines"}},
        "score": {"optimal_profit_rate": 1.0, **measures(gap), **score},
    }


def store(runs, folder):
    for number, run in enumerate(runs):
        place = folder / f"run-{number}" / "agent" / f"seed-{run['seed']}"
        place.mkdir(parents=True)
        (place / "result.json").write_text(json.dumps(run))
    return folder
