"""What a release offers, as sets of strings that later releases may only add to.

`python tests/interface.py` prints them as JSON, in an empty current folder, for a new sample in tests/samples.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import itertools
import json

import gymnasium as gym
import numpy as np
import typer

from known import ENV_ID, ROOT, SAMPLES
from mtsmto_benchmark import load_track
from mtsmto_cli.app import make_app, run
from mtsmto_env import ProductsInstance, sample_instances

PACKAGES = ("mtsmto_env", "mtsmto_env.wrappers", "mtsmto_baselines", "mtsmto_agents", "mtsmto_benchmark", "mtsmto_cli")
ORDERS = ROOT / "examples" / "orders-simulated.csv"
COMMANDS = {
    "solve": "solve --instance 7",
    "evaluate": "evaluate static:3,5",
    "evaluate --simulate": "evaluate static:3,5 --simulate --steps 50 --replications 2",
    "train": "train --steps 1000",
    "benchmark": "benchmark --agents dqn --steps 1000",
    "report": f"report {SAMPLES / 'runs_v1'} --out report",
    "paper": "paper",
    "solve, hidden": "solve --instance waves-7 --max-orders 8 --max-stock 8",
    "solve, discounted": "solve --instance 7 --interest-rate 0.05",
    "evaluate, hidden": "evaluate static:3,5 --instance waves-7",
    "evaluate --orders": f"evaluate static:3,5 --instance 13 --orders {ORDERS} --replications 2",
    "benchmark, metered": "benchmark --agents estimate --steps 100 --workers 1",
    "report, track": f"report {SAMPLES / 'runs_v2'} --out report",
    "fit": f"fit --orders {ORDERS} --instance {ROOT / 'examples' / 'orders-prices.toml'}",
    "solve, products": "solve --instance two-classes",
    "evaluate, products": f"evaluate {SAMPLES / 'runs_v3' / 'shop' / 'tabular-q' / 'seed-0'}",
    "benchmark, products": "benchmark --instance two-classes --agents tabular-q --steps 100 --workers 1",
    "report, black boxes": f"report {SAMPLES / 'release_3' / 'runs'} --out report",
}
TRACKS = ("paper", "wide", "budget", "unseen", "hidden", "blackbox", "products")
PLANTS = {
    "13": {},
    "small caps": {"instance": 7, "max_orders": 2, "max_stock": 3},
    "large caps": {"instance": 30, "max_orders": 900, "max_stock": 900},
    "waves": {"instance": "waves-13"},
    "seen phases": {"instance": "waves-7", "production_stages": 2, "assembly_stages": 3, "observe_phases": True},
    "skipping": {"assembly_rate": 40, "skip_empty_steps": True},
    "typical family": {"id": "mtsmto_env:MtsMtoFamily-v0"},
    "wide family": {"id": "mtsmto_env:MtsMtoFamily-v0", "family": "wide"},
    "kit": {"id": "mtsmto_env:MtsMtoProducts-v0", "instance": "kit", "discrete_actions": True},
    "W": {"id": "mtsmto_env:MtsMtoProducts-v0", "instance": "W"},
}


def names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            offered, path = getattr(module, name), f"{package}.{name}"
            yield path
            if isinstance(offered, type) and issubclass(offered, BaseException | int):
                yield from (f"{path}.{member}" for member in getattr(offered, "__members__", ()))
            elif inspect.isfunction(offered) or isinstance(offered, type):
                yield from _parameters(path, offered)
                yield from _members(path, offered) if isinstance(offered, type) else ()


def _members(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mtsmto_")]
    for name in {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}:
        if not name.startswith("_"):
            yield f"{path}.{name}"
            if inspect.isfunction(getattr(kind, name, None)):
                yield from _parameters(f"{path}.{name}", getattr(kind, name))


def _parameters(path, function):
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield f"{path}({name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path}({name} at {place})"
        if parameter.default is not parameter.empty:
            yield f"{path}({name}={parameter.default!r})"


def flags():
    for name, command in typer.main.get_command(make_app()).commands.items():
        yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)


def json_keys(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([*COMMANDS[command].split(), "--json"]) == 0
    return set(_keys(json.loads(printed.getvalue()), ""))


def _keys(document, path):
    if isinstance(document, list):
        for entry in document:
            yield from _keys(entry, f"{path}[]")
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            if key != "recipe":  # its contents describe one recipe, and change with it
                yield from _keys(value, f"{path}.{key}")


def trajectories():
    """Digests of 2,600 steps, which span several episodes and blocks of random numbers."""
    for (name, fields), mode in itertools.product(PLANTS.items(), (None, "NextStep", "SameStep")):
        given = {"id": ENV_ID, **fields}
        env = gym.make(**given) if mode is None else gym.make_vec(num_envs=3, autoreset_mode=mode, **given)
        actions = _actions(env.action_space if mode is None else env.single_action_space)
        steps = [env.reset(seed=5)]
        for action in actions:
            steps.append(env.step(action[0] if mode is None else action))
            if mode is None and steps[-1][3]:
                steps.append(env.reset())
        assert np.max([step[0] for step in steps]) >= 3
        rows = [[np.round(part, 9).tolist() for part in step[:2] if not isinstance(part, dict)] for step in steps]
        rows += [[np.asarray(part).tolist() for part in (*step[2:4], step[-1]["event"])] for step in steps]
        yield f"{name}, {mode or 'single'}: {_digest(rows)}"


def _actions(space):
    """For three copies. They mostly say yes, so that the counts rise."""
    generator = np.random.RandomState(0)  # a stream that NumPy keeps
    if space == gym.spaces.Discrete(4):
        return generator.choice(4, (2600, 3), p=(0.1, 0.1, 0.1, 0.7))
    return generator.randint(space.nvec if space.shape else space.n, size=(2, 2600, 3, *space.shape)).max(axis=0)


def tracks():
    for track in map(load_track, TRACKS):
        yield f"{track.name}: seeds {list(track.seeds)}, budgets {list(track.budgets)}, {track.headline}"
        yield f"{track.name}: plants {_digest([[name, _fields(plant)] for name, plant in track.instances.items()])}"
    for family in ("typical", "wide"):
        yield f"draws of {family}: {_digest([_fields(plant) for plant in sample_instances(family, 5, seed=1)])}"


def _fields(plant):
    if isinstance(plant, ProductsInstance):
        return plant.to_dict()
    return {name: np.float32(value).tolist() for name, value in dataclasses.asdict(plant).items()}


def _digest(data):
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


if __name__ == "__main__":
    offered = {part.__name__: sorted(part()) for part in (names, flags, trajectories, tracks)}
    print(json.dumps({**offered, "json_keys": {name: sorted(json_keys(name)) for name in COMMANDS}}, indent=0))
