"""Measures the solver beside QuantEcon, mdpsolver and Storm, and the environments beside CartPole-v1.

    python scripts/speed.py [growth] [solver] [wide] [stages] [products] [products_growth] [networks] [environments]

It needs the dependency group "speed", and a quiet machine. Times are CPU times, most of them the best of several, and
the rivals take turns, so that a ratio holds even where the machine's speed drifts.
"""

import functools
import math
import multiprocessing
import operator
import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy import sparse

from mtsmto_baselines import best_linear_rule, best_static_rule, evaluate, solve, tabular_model
from mtsmto_baselines.model import forget_optima
from mtsmto_env import Instance, ProductsInstance, make_instance, sample_instances
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.products.dynamics import ProductsDynamics

INTEREST_RATE, EPSILON = 1e-4, 1e-3
_DRAWN_STEPS = 100  # of random actions for a vector environment, which then come again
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
LARGE_RING = make_instance("ring", max_orders=12, max_stock=19)
RING_OPTIMUM = 52.112785  # from another implementation; the caps do not bind

_seconds = operator.itemgetter(0)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def timed_solve(instance: AnyInstance, **arguments: Any) -> tuple[float, Any]:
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


class Mdp(NamedTuple):
    """A row for each pair of state and action."""

    transitions: Any  # sparse
    rewards: Any
    first_rows: Any  # of each state
    steps_per_time: float


def papers_mdp(instance: Instance) -> Mdp:
    model = tabular_model(instance)
    return Mdp(model.transitions, model.rewards, np.arange(0, len(model.rewards), 4), instance.event_rate)


def products_mdp(instance: ProductsInstance) -> Mdp:
    """In a compact form: a row for each joint action would make Storm's matrix over ten times as large.

    A step is two transitions. The first chooses the product to assemble and draws the event. It leads to a state in
    which an arrival is admitted or refused, or to one in which nothing is left to choose.
    """
    dynamics, shape = ProductsDynamics(instance), instance.state_shape
    states = np.indices(shape).reshape(len(shape), -1).T
    kinds = dynamics.num_counts + 2  # of Storm's states for each of ours: before a step, each arrival, after the rest
    here = np.arange(len(states)) * kinds
    strides = kinds * np.array([math.prod(shape[count + 1 :]) for count in range(len(shape))])
    costs, no_arrival = states @ dynamics.step_costs, 1 - dynamics.arrival_probabilities.sum()
    arrivals = [(here + 1 + count, probability) for count, probability in enumerate(dynamics.arrival_probabilities)]
    always, after = np.ones(len(states), dtype=bool), here + kinds - 1

    # Each action: its state, where it is allowed, its reward, and its targets with their probabilities.
    actions: list[Any] = [(here, always, -costs, [*arrivals, (after, no_arrival)]), (after, always, 0.0, [(here, 1.0)])]
    for product, allowed in enumerate(dynamics.can_assemble(states).T):
        probability = dynamics.assembly_probabilities[product]
        outcomes = [
            *arrivals,
            (after - dynamics.uses[product] @ strides, probability),
            (after, no_arrival - probability),
        ]
        actions.append((here, allowed, probability * dynamics.assembly_cash[product] - costs, outcomes))
    for count, (arrived, _) in enumerate(arrivals):
        actions.append((arrived, always, dynamics.refusal_cash[count], [(here, 1.0)]))
        actions.append((arrived, states[:, count] < dynamics.caps[count], 0.0, [(here + strides[count], 1.0)]))

    def rows_of(allowed: Any, outcomes: Any) -> Any:
        targets, probabilities = zip(
            *((to[allowed], probability) for to, probability in outcomes if probability > 1e-12), strict=True
        )
        rows = np.tile(np.arange(count := allowed.sum()), len(probabilities))
        entries = np.repeat(probabilities, count), (rows, np.concatenate(targets))
        return sparse.csr_matrix(entries, shape=(count, len(states) * kinds))

    origins = np.concatenate([origin[allowed] for origin, allowed, _, _ in actions])
    order = np.argsort(origins, kind="stable")
    transitions = sparse.vstack([rows_of(allowed, outcomes) for _, allowed, _, outcomes in actions]).tocsr()[order]
    rewards = np.concatenate([(reward * always)[allowed] for _, allowed, reward, _ in actions])[order]
    return Mdp(transitions, rewards, np.unique(origins[order], return_index=True)[1], 2 * instance.event_rate)


def timed_storm(instance: AnyInstance, patience: float) -> tuple[float, float]:
    """Seconds and the optimal profit rate, by Storm's default method and precision, with its model already built.

    After `patience` seconds a signal ends the process, since nothing else stops Storm.
    """
    import stormpy
    from stormpy import datastructures, models

    model = products_mdp(instance) if isinstance(instance, ProductsInstance) else papers_mdp(instance)
    moves = model.transitions.sorted_indices().tocoo()
    pairs, states = moves.shape
    builder = datastructures.SparseMatrixBuilder[float](
        rows=pairs, columns=states, entries=moves.nnz, has_custom_row_grouping=True, row_groups=states
    )
    builder.add_next_values(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), model.first_rows.tolist())
    labels = models.StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"": models.SparseRewardModel[float](optional_state_action_reward_vector=model.rewards.tolist())}
    mdp = models.SparseMdp[float](models.SparseModelComponents[float](builder.build(), labels, rewards))
    question = stormpy.parse_property("Rmax=? [LRA]")
    signal.setitimer(signal.ITIMER_PROF, patience)
    seconds, result = timed(lambda: stormpy.model_checking(mdp, question, only_initial_states=True))
    signal.setitimer(signal.ITIMER_PROF, 0)
    return seconds, float(result.get_value(0)) * model.steps_per_time


def compare_with_storm(name: object, instance: AnyInstance, patience: int) -> None:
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


def solve_alone(instance: AnyInstance) -> tuple[float, float, float]:
    """Seconds, peak megabytes and the optimal profit rate, in a process of its own."""
    solve("kit" if isinstance(instance, ProductsInstance) else 13)  # loads the compiled code
    seconds, solution = timed_solve(instance)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return seconds, megabytes, solution.profit_rate


def growth() -> None:
    print_headings("instance", "caps", "states", "`solve`", "peak memory of the process")
    cases = [("example 13", make_instance(13, max_orders=cap, max_stock=cap)) for cap in (50, 160, 509, 1999)]
    for name, instance in [*cases, ("plant-sized", PLANT_SIZED)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes, _ = pool.apply(solve_alone, (instance,))
        caps = f"{instance.max_orders} × {instance.max_stock}"
        print_row(name, caps, f"{np.prod(instance.state_shape):,}", f"{seconds:.3f} s", f"{megabytes:.0f} MB")


def products_growth() -> None:
    print_headings("instance", "states", "`solve`", "peak memory of the process")
    for name, instance in ("ring", make_instance("ring")), ("ring, caps 12 and 19", LARGE_RING):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes, profit_rate = pool.apply(solve_alone, (instance,))
        if abs(profit_rate - RING_OPTIMUM) > 1e-5:
            raise RuntimeError(f"{name} earns {profit_rate}, and not the known {RING_OPTIMUM}")
        print_row(name, f"{np.prod(instance.state_shape):,}", f"{seconds:.1f} s", f"{megabytes:.0f} MB")


def products(patience: int = 200) -> None:
    solve("kit")  # loads the compiled code
    plants = {"W": make_instance("W"), "M": make_instance("M")}
    print_headings("plant", "`solve`", "Storm", "Storm / ours", "Storm's relative error")
    for name, plant in plants.items():
        compare_with_storm(name, plant, patience)
    print_headings("plant", "best static rule", "its gap", "best linear rule", "its gap")
    for name, plant in plants.items():
        cells = []
        for search in best_static_rule, best_linear_rule:
            seconds, rule = timed(functools.partial(search, plant))
            cells += [f"{seconds:.1f} s", f"{evaluate(plant, rule).gap:.3%}"]
        print_row(name, *cells)


def networks(steps: int = 200_000) -> None:
    """Exact scores of networks that were trained on W, with its optimum at hand."""
    import torch

    from mtsmto_agents.stock import sb3_dqn, sb3_ppo

    torch.set_num_threads(1)
    evaluate("W", solve("W"))  # loads the compiled code
    make_env = functools.partial(gym.make_vec, "MtsMtoProducts-v0", instance="W")
    ppo, dqn = (train(make_env=make_env, seed=0, steps=steps)[0] for train in (sb3_ppo, sb3_dqn))
    cases = [("PPO", ppo, False), ("DQN", dqn, False), ("PPO's probabilities", ppo, True)]
    print_headings("policy on W", "states that it reaches", "`evaluate`", "its gap")
    for name, policy, stochastic in cases:
        seconds, score = timed(functools.partial(evaluate, "W", policy, stochastic=stochastic))
        print_row(name, f"{len(score.states):,}", f"{seconds:.2f} s", f"{score.gap:.1%}")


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


def vector_step_time(env_id: str, copies: int = 4096, steps: int = 1100, **arguments: Any) -> tuple[float, None]:
    envs: Any = gym.make_vec(env_id, copies, **arguments)
    space = envs.single_action_space
    choices = space.nvec if isinstance(space, gym.spaces.MultiDiscrete) else space.n
    actions = np.random.default_rng(0).integers(choices, size=(_DRAWN_STEPS, copies, *space.shape))
    envs.reset(seed=0)
    started = time.process_time()
    for step in range(steps):
        envs.step(actions[step % _DRAWN_STEPS])
    return (time.process_time() - started) / steps / copies, None


def environments() -> None:
    print_headings("steps a second, random actions", "ours", "CartPole-v1", "ratio")
    cases: list[tuple[str, str, Callable[..., tuple[float, None]], dict[str, Any]]] = [
        ("MtsMto-v0", "`gym.make`", single_step_time, {}),
        ("MtsMto-v0", "`gym.make_vec`, 4,096 copies", vector_step_time, {}),
        ("MtsMtoFamily-v0", "`gym.make_vec`, 4,096 copies", vector_step_time, {}),
        ("MtsMtoProducts-v0", "`gym.make_vec`, 4,096 copies of W", vector_step_time, {}),
        ("MtsMtoProducts-v0", "the same with `discrete_actions`", vector_step_time, {"discrete_actions": True}),
    ]
    for our_id, name, measure, arguments in cases:
        rivals = functools.partial(measure, our_id, **arguments), functools.partial(measure, "CartPole-v1")
        (ours, _), (theirs, _) = race(list(rivals), 3)
        print_row(f"{our_id}, {name}", f"{1 / ours:,.0f}", f"{1 / theirs:,.0f}", f"{theirs / ours:.1f}×")


if __name__ == "__main__":
    # Growth comes first: a new process counts the memory of its parent, which is still small then.
    parts: dict[str, Callable[[], None]] = {
        part.__name__: part
        for part in (growth, products_growth, solver, wide, stages, products, networks, environments)
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}: choose from {', '.join(parts)}")
    for name, part in parts.items():
        if name in (sys.argv[1:] or parts):
            part()
