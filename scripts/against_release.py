"""Measures this checkout beside an earlier commit, and a black box beside the plain environment.

    python scripts/against_release.py COMMIT [first_solve] [help] [step] [black_box]

Each figure is the least CPU time of several turns, each in a new process, with this interpreter's libraries.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_SOURCE_ROOTS = (".", "baselines", "agents", "benchmark", "scripts")

_STEPS = """
import gymnasium as gym, numpy as np, mtsmto_env
env, copies, calls = {maker}, {copies}, {calls}
actions = np.random.default_rng(0).integers(4, size=(calls, copies))
actions = actions[:, 0].tolist() if copies == 1 else actions
env.reset(seed=0)
started = time.process_time()
for action in actions:
    if env.step(action)[3] is True:
        env.reset()
print((time.process_time() - started) / calls / copies * 1e9)
"""
_MAKE_ENV = """
from mtsmto_benchmark.entries.black_box import EnvMaker
from mtsmto_benchmark.entries.meter import Meter
from mtsmto_env import make_instance
make_env = EnvMaker(make_instance(13), Meter(make_instance(13), 10**9, regret=False), 0)
"""
# Each prints one number. Beside it stand its unit and the number of turns.
_PROGRAMS = {
    "first_solve": (
        "from mtsmto_baselines import solve; started = time.process_time(); solve(13)\n"
        "print(time.process_time() - started)",
        "s",
        2,
    ),
    "help": (
        "import contextlib, sys; from mtsmto_cli import main; sys.argv[1:] = ['--help']\n"
        "with contextlib.suppress(SystemExit): main()\n"
        "print(time.process_time())",
        "s",
        4,
    ),
    "step": (_STEPS.format(maker="gym.make('MtsMto-v0')", copies=1, calls=200_000), "ns", 5),
}


def measure(tree: Path, program: str) -> float:
    """The last number that the program prints, with this tree's packages and an empty cache of machine code."""
    with tempfile.TemporaryDirectory() as empty:
        path = os.pathsep.join(str(tree / folder) for folder in _SOURCE_ROOTS)
        environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": empty}
        printed = subprocess.check_output([sys.executable, "-c", f"import time\n{program}"], cwd=empty, env=environment)
    return float(printed.split()[-1])


def compare(title: str, unit: str, turns: int, *rivals: tuple[Path, str]) -> None:
    times = [[measure(*rival) for rival in rivals] for _ in range(turns)]
    ours, theirs = map(min, zip(*times, strict=True))
    print(f"{title}: {ours:.4g} {unit} against {theirs:.4g} {unit}, a ratio of {ours / theirs:.2f}", flush=True)


def black_box() -> None:
    for copies, calls in ((1, 200_000), (64, 10_000), (4096, 1100)):
        plain = "gym.make('MtsMto-v0')" if copies == 1 else f"gym.make_vec('MtsMto-v0', {copies})"
        makers = "make_env()" if copies == 1 else f"make_env({copies})", plain
        programs = [_MAKE_ENV + _STEPS.format(maker=maker, copies=copies, calls=calls) for maker in makers]
        compare(
            f"a step of a black box and of the plain one, {copies} at once", "ns", 3, *((ROOT, p) for p in programs)
        )


def main(commit: str, parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))) as archive:
            archive.extractall(earlier, filter="data")
        for part in parts:
            if part == "black_box":
                black_box()
            else:
                program, unit, turns = _PROGRAMS[part]
                compare(f"{part}, here and in {commit}", unit, turns, (ROOT, program), (Path(earlier), program))


if __name__ == "__main__":
    all_parts = [*_PROGRAMS, "black_box"]
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(all_parts):
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:] or all_parts)
