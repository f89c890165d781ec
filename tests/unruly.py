"""Algorithms that do to their process whatever they like. They are copied into the test's own folder."""

import ctypes
import io
import json
import os
import pathlib
import signal
import subprocess
import sys
import warnings

import gymnasium as gym
import numba
import numpy as np

from mtsmto_baselines import StaticRule

RULE, HOME = StaticRule(3, 5), pathlib.Path.cwd()
DRAWN_AT_IMPORT = np.random.rand()  # noqa: NPY002
SEEDS = []


def start_daemon():
    daemon = subprocess.Popen(["sleep", "90"], start_new_session=True)
    (HOME / f"daemon-{daemon.pid}").touch()


def leaving_traces(instance, *, seed, steps):
    """Writes down what it finds, and then changes all of it."""
    import helper
    import torch

    found = {
        "globals": [SEEDS, helper.VALUE, DRAWN_AT_IMPORT, numba.njit(lambda: np.random.random())()],  # noqa: NPY002
        "torch": [str(torch.get_default_dtype()), torch.get_num_threads(), torch.is_grad_enabled()],
        "process": [os.getenv("TRACE"), str(pathlib.Path.cwd()), sys.getrecursionlimit(), hash("text")],
        "libraries": ["Trace-v0" in gym.registry, hasattr(np, "trace_of_a_run"), np.geterr()["under"]],
        "daemons": [file.name for file in HOME.glob("daemon-*") if pathlib.Path("/proc", file.name[7:]).exists()],
    }
    with (HOME / "found.jsonl").open("a") as file:
        print(json.dumps(found), file=file)
    SEEDS.append(seed)
    helper.VALUE += 1
    (HOME / "helper.py").write_text("VALUE = 7")
    pathlib.Path(__file__).write_text("edited while the benchmark runs")
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(2)
    torch.set_grad_enabled(False)
    os.environ["TRACE"] = "left"
    os.chdir("..")
    sys.setrecursionlimit(5000)
    gym.register("Trace-v0", "nowhere:Env")
    np.trace_of_a_run = np.seterr(under="warn")
    start_daemon()
    return RULE


def _talkative(observation):
    print(end="")
    warnings.warn("a warning while it is scored", stacklevel=1)
    return RULE(observation)


def closing_or_dying(instance, *, seed, steps):
    return _close(seed) if seed < 5 else _die(seed - 5)


def _close(seed):
    if seed == 0:
        sys.stdout.close()
        sys.stderr.close()
    elif seed == 1:
        sys.stdout, sys.stderr = None, object()
    elif seed == 2:
        os.closerange(0, 4096)
    elif seed == 3:
        io.TextIOWrapper(sys.stdout.detach())
    elif (child := os.fork()) == 0:
        sys.exit()
    else:
        os.waitpid(child, 0)
    return _talkative


def _die(seed):
    start_daemon()
    if seed == 0:
        raise KeyboardInterrupt
    if seed == 1:
        os._exit(0)
    signal.raise_signal(signal.SIGSEGV)


def holding_the_lock(instance, *, seed, steps):
    start_daemon()
    (HOME / f"started-{os.getpid()}").touch()
    ctypes.PyDLL(None).sleep(90)


def counting(instance, *, seed, steps):
    SEEDS.append(seed)
    return StaticRule(2 + len(SEEDS), 5)
