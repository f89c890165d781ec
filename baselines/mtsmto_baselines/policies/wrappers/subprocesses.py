"""The stacks that `SubprocVecEnv` and `AsyncVectorEnv` keep in their workers, fetched into this process."""

import enum
import functools
import gc
import io
import pickle
import sys
import types
from typing import Any

import cloudpickle
import gymnasium as gym

from mtsmto_baselines.policies.wrappers.copying import Copier

_FETCHER = "_mtsmto_copy"  # the attribute that a worker's environment has while it is fetched


def has_ended(remote: Any) -> bool:
    return bool(remote.closed) or not all(process.is_alive() for process in remote.processes)


def fetch_from_workers(remote: Any) -> Any:
    """The same library's vector environment without subprocesses, around copies of the workers' stacks."""
    is_gymnasiums = isinstance(remote, gym.vector.VectorEnv)
    if getattr(remote, "waiting", False):
        raise ValueError("the environment's subprocesses are in the middle of a step: call step_wait() first")
    remote.set_attr(_FETCHER, _Fetcher())
    answers = remote.call(_FETCHER) if is_gymnasiums else remote.env_method(_FETCHER)
    if failures := [answer for answer in answers if isinstance(answer, str)]:
        raise ValueError(
            f"the wrappers in the subprocesses could not be copied ({failures[0]}): "
            "build one copy in this process, and pass it as env=..."
        )
    makers = [functools.partial(pickle.loads, answer) for answer in answers]
    if is_gymnasiums:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=remote.metadata["autoreset_mode"])
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


class _Fetcher:
    """Runs in a worker, and returns a pickled copy of its stack, or the text of an error, which would end the worker.

    A worker only calls attributes of its environment, so this is set as one.
    """

    def __call__(self) -> bytes | str:
        try:
            # An attribute does not know which object holds it, but the garbage collector lists them all.
            envs = (each for each in gc.get_objects() if gym.Env in type(each).__mro__)
            top = next(env for env in envs if vars(env).get(_FETCHER) is self)
            delattr(top, _FETCHER)
            _Pickler(buffer := io.BytesIO()).dump(Copier(0)(top))
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Send a class that cannot be imported as a new class. cloudpickle would overwrite the script's own with it."""
        if not isinstance(value, type) or _is_importable(value) or issubclass(value, enum.Enum):
            return super().reducer_override(value)
        members = dict(vars(value))
        # A class that came to the worker by value names its slots, but keeps their values in a dict.
        needed = ("__module__", "__orig_bases__", *(() if "__dict__" in dir(value) else ("__slots__",)))
        first = {name: members.pop(name) for name in needed if name in members}
        made_anew = types.GetSetDescriptorType | types.MemberDescriptorType
        members = {
            name: each for name, each in members.items() if not isinstance(each, made_anew) and name != "_abc_impl"
        }
        # The methods follow as its state, since they may refer to the class.
        return _new_class, (type(value), value.__name__, value.__bases__, first), members, None, None, _set_members


def _is_importable(kind: type) -> bool:
    """By another process. Built-in types that have no name there are left to cloudpickle."""
    found = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return kind.__module__ == "builtins" or (kind.__module__ != "__main__" and found is kind)  # type: ignore[comparison-overlap]


def _new_class(metaclass: type, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> type:
    return types.new_class(name, bases, {"metaclass": metaclass}, lambda namespace: namespace.update(members))


def _set_members(kind: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)
