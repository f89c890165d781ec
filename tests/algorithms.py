"""Algorithms as users write them, for the benchmark's tests. They are copied into the test's own folder."""

import multiprocessing
import os
import pathlib
import random
import subprocess
import sys
import time

import numpy as np

from mtsmto_baselines import StaticRule


def guess(instance, *, seed, steps):
    import torch  # late, and yet it must be seeded

    print("chatter")
    return StaticRule(random.randint(1, 6) + int(torch.randint(9, ())), np.random.randint(1, 9))  # noqa: NPY002


def flaky(instance, *, seed, steps):
    if not pathlib.Path("mended").exists():
        if seed == 1:
            raise RuntimeError("diverged")
        if seed == 2:
            os._exit(9)
    return StaticRule(3, 5)


def hanging(instance, *, seed, steps):
    """From seed 2 on it waits for the file "go", with a child process. Files named started-PID show who waits."""
    if seed >= 2 and not pathlib.Path("go").exists():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(90)"])
        pathlib.Path(f"child-{child.pid}").touch()
        pathlib.Path(f"started-{os.getpid()}").touch()
        for _ in range(900):
            if pathlib.Path("go").exists():
                break
            time.sleep(0.1)
        child.kill()
    return StaticRule(seed, 5)


def library_ppo(instance, *, seed, steps, callback):
    import gymnasium as gym
    from stable_baselines3 import PPO

    from mtsmto_env.wrappers import Features

    env = Features(gym.make("MtsMto-v0", instance=instance))
    return PPO("MlpPolicy", env, n_steps=250, batch_size=250, n_epochs=1, seed=seed).learn(steps, callback)


def with_subprocess(instance, *, seed, steps):
    """Starts a process that imports this module, as `SubprocVecEnv` does. A daemonic process may not."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return StaticRule(pool.apply(version), 5)


def black_box(*, make_env, seed, steps):
    """Spends its budget slowly enough for its progress to be heard."""
    env = make_env()
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(3)
        time.sleep(1.5 / steps)
    return lambda counts: int(counts[0] < 3) + 2 * int(counts[1] < 5), env


def version():
    return 1
