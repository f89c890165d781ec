"""From what a user asks for to jobs: every algorithm with every plant, seed and budget."""

from collections.abc import Sequence

from mtsmto_agents.training import DEFAULT_STEPS
from mtsmto_baselines.model_choice import check_size
from mtsmto_benchmark.entries.algorithms import Algorithm, Algorithms, algorithms_of
from mtsmto_benchmark.entries.built_in import BLACK_BOXES
from mtsmto_benchmark.runs.job import Job
from mtsmto_benchmark.selection import NamedInstance, Names, chosen_names
from mtsmto_benchmark.tracks import Track, load_track
from mtsmto_env import ProductsInstance, checks
from mtsmto_env.catalog import AnyInstance

_DEFAULT_AGENTS, _DEFAULT_FOR_PRODUCTS = ("ppo", "dqn"), ("sb3-ppo",)


def instance_jobs(
    plants: list[NamedInstance], agents: Algorithms | None, seeds: int | None, seed: int | None, steps: int | None
) -> list[Job]:
    run_seeds = _seeds(seeds, seed)
    budget = checks.integer("steps", DEFAULT_STEPS if steps is None else steps, 1)
    for named in plants:
        check_size(named.instance)  # now, and not after the training
    with_products = [named for named in plants if isinstance(named.instance, ProductsInstance)]
    default = _DEFAULT_FOR_PRODUCTS if with_products else _DEFAULT_AGENTS
    algorithms = algorithms_of(default if agents is None else agents, budget)
    for algorithm in algorithms:
        if with_products and algorithm.is_built_in and algorithm.access == "instance":
            raise ValueError(
                f"{algorithm.name} is made for the paper's plant, and {with_products[0].name} is one of products "
                f"and components: take {', '.join(BLACK_BOXES)} or an algorithm of your own"
            )
    return [
        Job(name, instance, algorithm, run_seed, budget)
        for name, instance, _ in map(NamedInstance.with_grown_caps, plants)
        for run_seed in run_seeds
        for algorithm in algorithms
    ]


def track_jobs(
    name: str,
    agents: Algorithms | None,
    names: Names | None,
    seeds: int | None,
    seed: int | None,
    steps: int | None,
    plant_options: list[str],
) -> list[Job]:
    """The track's runs, with its own seeds or the given ones, on all its plants and budgets or on the given ones.

    `plant_options` names the arguments that were given and that would change the track's plants.
    """
    track = load_track(name)
    if plant_options:
        raise ValueError(
            f"a track fixes its plants, so it does not go with {', '.join(plant_options)}. Choose among them by name, "
            f"or take the instance track:{track.name} to try them in another way"
        )
    plants, run_seeds, budgets = _plants(track, names), _seeds(seeds, seed, track.seeds), _budgets(track, steps)
    algorithms = algorithms_of(track.agents if agents is None else agents, min(budgets), bool(track.family))
    if track.black_box_only:
        _require_black_boxes(track, algorithms)
    # Seed by seed, so that a track that is cut short still covers its plants.
    return [
        Job(plant, instance, algorithm, run_seed, budget, track.name)
        for run_seed in run_seeds
        for plant, instance in plants.items()
        for budget in budgets
        for algorithm in algorithms
    ]


def partial_note(jobs: list[Job]) -> str | None:
    """What to say if these are only some of their track's runs."""
    if jobs[0].track is None:
        return None
    track = load_track(jobs[0].track)
    whole = len(_plants(track, None)) * len(track.seeds) * len(track.budgets)
    each = sum(job.algorithm is jobs[0].algorithm and job.seed in track.seeds for job in jobs)
    if each == whole:
        return None
    return (
        f"Partial: {each} of the {whole} runs that the track {track.name} asks of each agent. "
        "The rest can be added to the same folder later."
    )


def _plants(track: Track, names: Names | None) -> dict[str, AnyInstance | None]:
    if track.family is None:
        return {name: track.instances[name] for name in chosen_names(names, list(track.instances))}
    if names is not None:
        raise ValueError(f"a run of the track {track.name} is scored on all its plants, so none can be chosen by name")
    return {track.family: None}


def _seeds(count: int | None, first: int | None, default: Sequence[int] = (0,)) -> range:
    """Without a count, they are the default ones from the first on, or else the first alone."""
    first = default[0] if first is None else checks.integer("seed", first, 0, 2**31)
    count = max(default[-1] + 1 - first, 1) if count is None else checks.integer("seeds", count, 1, 10_000)
    return range(first, first + count)


def _budgets(track: Track, steps: int | None) -> tuple[int, ...]:
    if steps is None:
        return track.budgets
    if (budget := checks.integer("steps", steps, 1)) not in track.budgets:
        *others, last = (f"{budget:,} steps" for budget in track.budgets)
        listed = f"budgets {', '.join(others)} and {last}" if others else f"budget {last}"
        raise ValueError(
            f"the track {track.name} has only the {listed}. For others, take the instance track:{track.name} in place "
            "of the track"
        )
    return (budget,)


def _require_black_boxes(track: Track, algorithms: list[Algorithm]) -> None:
    for algorithm in algorithms:
        if algorithm.access != "black box" and algorithm.source not in track.for_scale:
            raise ValueError(
                f"the track {track.name} takes only black boxes, and {algorithm.name} is handed the instance: "
                f"take {', '.join(BLACK_BOXES)} or a function (*, make_env, seed, steps)"
            )
