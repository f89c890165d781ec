"""The stacks that `SubprocVecEnv` and `AsyncVectorEnv` keep in their workers, copied into this process."""

import inspect
import io
import pickle
import sys
from typing import Any

import cloudpickle
import gymnasium as gym

from mtsmto_baselines.scoring.stacks.copying import Copier

_ERRAND = "_mtsmto_copy"


def has_ended(remote: Any) -> bool:
    return bool(remote.closed) or not all(process.is_alive() for process in remote.processes)


def brought_home(remote: Any) -> Any:
    """The same library's vector environment without subprocesses, around copies of the workers' stacks."""
    is_gymnasiums = isinstance(remote, gym.vector.VectorEnv)
    if getattr(remote, "waiting", False):
        raise ValueError("the environment's subprocesses are in the middle of a step: call step_wait() first")
    call = remote.call if is_gymnasiums else remote.env_method
    remote.set_attr(_ERRAND, _Errand())
    answers = call(_ERRAND)
    if failures := [answer for answer in answers if isinstance(answer, str)]:
        raise ValueError(
            f"the wrappers in the subprocesses could not be copied ({failures[0]}): "
            "build one copy in this process, and pass it as env=..."
        )
    makers = [lambda answer=answer: pickle.loads(answer) for answer in answers]
    if is_gymnasiums:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=remote.metadata["autoreset_mode"])
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


class _Errand:
    """A worker only calls its environment's attributes, so this becomes one. An error would end the worker."""

    def __call__(self) -> bytes | str:
        try:
            # No attribute leads from a wrapper's attribute back to the wrapper, but the caller has it at hand.
            caller: Any = inspect.currentframe()
            envs = (value for value in caller.f_back.f_locals.values() if isinstance(value, gym.Env))
            top = next(env for env in envs if vars(env).get(_ERRAND) is self)
            delattr(top, _ERRAND)
            _Pickler(buffer := io.BytesIO()).dump(Copier(0)(top))
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A script's class arrives as a new class. With its tracking id, it would overwrite the script's own."""
        reduced = super().reducer_override(value)
        if isinstance(reduced, tuple) and getattr(reduced[0], "__name__", "") == "_make_skeleton_class":
            make, (*definition, _, extra), *rest = reduced
            return make, (*definition, None, extra), *rest
        return reduced
