"""Measures the solver beside QuantEcon, mdpsolver and Storm, and the environments beside CartPole-v1.

    python scripts/speed.py [growth] [solver] [wide] [stages] [environments]

It needs the dependency group "speed", and a quiet machine. Times are CPU times, most of them the best of several, and
the rivals take turns, so that a ratio holds even where the machine's speed drifts.
"""

import functools
import multiprocessing
import operator
import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any

import gymnasium as gym
import numpy as np

from mtsmto_baselines import Solution, best_linear_rule, best_static_rule, solve, tabular_model
from mtsmto_baselines.solver import forget_optima
from mtsmto_env import Instance, make_instance, sample_instances

INTEREST_RATE, EPSILON = 1e-4, 1e-3
PLANT_SIZED = Instance(
    order_revenue=400,
    sale_revenue=60,
    rejection_cost=25,
    delay_cost=1.5,
    holding_cost=0.08,
    order_rate=38,
    assembly_rate=45,
    production_rate=40,
    max_orders=250,
    max_stock=350,
)


_seconds = operator.itemgetter(0)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def timed_solve(instance: Instance, **arguments: Any) -> tuple[float, Solution]:
    forget_optima()
    return timed(lambda: solve(instance, **arguments))


def race(rivals: list[Callable[[], tuple[float, Any]]], rounds: int, repeats: int = 1) -> list[tuple[float, Any]]:
    laps = [[min((rival() for _ in range(repeats)), key=_seconds) for rival in rivals] for _ in range(rounds)]
    return [min(results, key=_seconds) for results in zip(*laps, strict=True)]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_headings(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def compare_solvers(example: int, cap: int) -> None:
    import mdpsolver
    from quantecon.markov import DiscreteDP

    instance = make_instance(example, max_orders=cap, max_stock=cap)
    model = tabular_model(instance, interest_rate=INTEREST_RATE)
    quantecon = DiscreteDP(*model)
    rows = model.transitions.tolil()
    by_state = {"tranMatProbs": rows.data.reshape(-1, 4).tolist(), "tranMatColumns": rows.rows.reshape(-1, 4).tolist()}

    def ours(method: Any) -> tuple[float, Any]:
        seconds, solution = timed_solve(instance, interest_rate=INTEREST_RATE, method=method)
        if solution.bounds[1] - solution.bounds[0] > EPSILON:
            raise RuntimeError("our tolerance is looser than the rivals'")
        return seconds, solution.values[0, 0]

    def theirs() -> tuple[float, Any]:
        seconds, result = timed(lambda: quantecon.solve("modified_policy_iteration", epsilon=EPSILON, max_iter=10**6))
        return seconds, result.v[0]

    def compiled_rival() -> tuple[float, Any]:
        rival = mdpsolver.model()  # a new one each time, or it would start from its last answer
        rival.mdp(discount=model.discount, rewards=model.rewards.reshape(-1, 4).tolist(), **by_state)
        return timed(lambda: rival.solve(algorithm="mpi", tolerance=EPSILON, parallel=False))[0], rival.getValue(0)

    results = race(
        [lambda: ours("auto"), lambda: ours("value_iteration"), theirs, compiled_rival], rounds=3, repeats=3
    )  # a first repeat warms the caches
    times, values = zip(*results, strict=True)
    if max(values) - min(values) > EPSILON:
        raise RuntimeError(f"the solvers disagree: {values}")
    ratios = (f"{rival / times[0]:.0f}×" for rival in times[2:])
    print_row(example, cap, *(f"{1000 * seconds:.1f} ms" for seconds in times), *ratios)


def solver() -> None:
    print_headings(
        "example",
        "caps",
        "`solve`",
        "sweeps only",
        "QuantEcon",
        "mdpsolver",
        "QuantEcon / ours",
        "mdpsolver / ours",
    )
    for example in (13, 18):
        for cap in (50, 160):
            compare_solvers(example, cap)


def timed_storm(instance: Instance, patience: float) -> tuple[float, float]:
    """Seconds and the optimal profit rate, by Storm's default method and precision, with its model already built.

    After `patience` seconds a signal ends the process, since nothing else stops Storm.
    """
    import stormpy
    from stormpy import datastructures, models

    model = tabular_model(instance)
    moves = model.transitions.tocoo()
    pairs, states = moves.shape
    builder = datastructures.SparseMatrixBuilder[float](
        rows=pairs, columns=states, entries=moves.nnz, has_custom_row_grouping=True, row_groups=states
    )
    builder.add_next_values(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), list(range(0, pairs, 4)))
    labels = models.StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"": models.SparseRewardModel[float](optional_state_action_reward_vector=model.rewards.tolist())}
    mdp = models.SparseMdp[float](models.SparseModelComponents[float](builder.build(), labels, rewards))
    question = stormpy.parse_property("Rmax=? [LRA]")
    signal.setitimer(signal.ITIMER_PROF, patience)
    seconds, result = timed(lambda: stormpy.model_checking(mdp, question, only_initial_states=True))
    signal.setitimer(signal.ITIMER_PROF, 0)
    return seconds, float(result.get_value(0)) * instance.event_rate


def compare_with_storm(name: object, instance: Instance, patience: int) -> None:
    ours, solution = timed_solve(instance)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            theirs, profit_rate = pool.submit(timed_storm, instance, patience * ours).result()
    except BrokenProcessPool:
        print_row(name, f"{1000 * ours:.0f} ms", "stopped", f"over {patience}×", "")
    else:
        error = abs(profit_rate / solution.profit_rate - 1)
        print_row(name, f"{1000 * ours:.0f} ms", f"{1000 * theirs:.0f} ms", f"{theirs / ours:.1f}×", f"{error:.0e}")


def wide(count: int = 1000, slowest: int = 4, patience: int = 12) -> None:
    solve(13)  # loads the compiled code
    plants = sample_instances("wide", count, seed=0)
    times = np.array([timed_solve(plant)[0] for plant in plants])
    median = float(np.median(times))
    print_headings("wide plants", "median `solve`", "99th percentile", "slowest", "slowest / median")
    milliseconds = (f"{1000 * seconds:.0f} ms" for seconds in np.percentile(times, [50, 99, 100]))
    print_row(f"{count:,}", *milliseconds, f"{times.max() / median:.1f}×")
    print_headings("the slowest plants", "`solve`", "Storm", "Storm / ours", "Storm's relative error")
    for number in np.argsort(-times)[:slowest]:
        compare_with_storm(number, plants[number], patience)


def stages() -> None:
    solve(13)  # loads the compiled code
    print_headings("example 13 with stages", "states", "`solve`", "best (M1, M2)", "best linear rule")
    for production, assembly in ((4, 4), (10, 10), (40, 25)):
        instance = make_instance(13, production_stages=production, assembly_stages=assembly)
        times = [timed(functools.partial(work, instance))[0] for work in (solve, best_static_rule, best_linear_rule)]
        states = np.prod(instance.state_shape)
        print_row(f"{production} × {assembly}", f"{states:,}", *(f"{seconds:.1f} s" for seconds in times))


def solve_alone(instance: Instance) -> tuple[float, float]:
    """Seconds and peak megabytes, in a process of its own."""
    solve(13)  # loads the compiled code
    seconds, _ = timed_solve(instance)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def growth() -> None:
    print_headings("instance", "caps", "states", "`solve`", "peak memory of the process")
    cases = [("example 13", make_instance(13, max_orders=cap, max_stock=cap)) for cap in (50, 160, 509, 1999)]
    for name, instance in [*cases, ("plant-sized", PLANT_SIZED)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes = pool.apply(solve_alone, (instance,))
        caps = f"{instance.max_orders} × {instance.max_stock}"
        print_row(name, caps, f"{np.prod(instance.state_shape):,}", f"{seconds:.3f} s", f"{megabytes:.0f} MB")


def single_step_time(env_id: str, steps: int = 50_000) -> tuple[float, None]:
    env: Any = gym.make(env_id)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()
    env.reset(seed=0)
    started = time.process_time()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.process_time() - started) / steps, None


def vector_step_time(env_id: str, copies: int = 4096, steps: int = 1100) -> tuple[float, None]:
    envs: Any = gym.make_vec(env_id, copies)
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(steps, copies))
    envs.reset(seed=0)
    started = time.process_time()
    for batch in actions:
        envs.step(batch)
    return (time.process_time() - started) / steps / copies, None


def environments() -> None:
    print_headings("steps a second, random actions", "ours", "CartPole-v1", "ratio")
    cases = (
        ("MtsMto-v0", "`gym.make`", single_step_time),
        ("MtsMto-v0", "`gym.make_vec`, 4,096 copies", vector_step_time),
        ("MtsMtoFamily-v0", "`gym.make_vec`, 4,096 copies", vector_step_time),
    )
    for our_id, name, measure in cases:
        (ours, _), (theirs, _) = race([functools.partial(measure, env_id) for env_id in (our_id, "CartPole-v1")], 3)
        print_row(f"{our_id}, {name}", f"{1 / ours:,.0f}", f"{1 / theirs:,.0f}", f"{theirs / ours:.1f}×")


if __name__ == "__main__":
    # Growth comes first: a new process counts the memory of its parent, which is still small then.
    parts: dict[str, Callable[[], None]] = {
        part.__name__: part for part in (growth, solver, wide, stages, environments)
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}: choose from {', '.join(parts)}")
    for name, part in parts.items():
        if name in (sys.argv[1:] or parts):
            part()
