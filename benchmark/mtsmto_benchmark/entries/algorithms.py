"""What a benchmark trains: one of our algorithms by its name, a user's `module:function`, or any function."""

import dataclasses
import functools
import importlib.util
import inspect
import json
import pickle
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import mtsmto_agents
from mtsmto_agents import training
from mtsmto_baselines.learners import LEARNERS
from mtsmto_benchmark.entries import recurrent
from mtsmto_benchmark.entries.functions import function_digest, pickled
from mtsmto_benchmark.entries.user_code import is_reference, load_reference, module_digest
from mtsmto_env import checks
from mtsmto_env.extras import MissingExtraError, require_agents

BUILT_IN = (*training.ALGORITHMS, *LEARNERS, recurrent.NAME)

AlgorithmLike: TypeAlias = str | Callable[..., Any]
Algorithms: TypeAlias = AlgorithmLike | Sequence[AlgorithmLike] | Mapping[str, AlgorithmLike]


@dataclasses.dataclass(frozen=True)
class Algorithm:
    name: str
    source: str | bytes  # one of BUILT_IN, a reference, or a pickled function
    recipe: dict[str, Any] | None = None  # of a built-in one: what must be equal for its runs to be compared
    source_digest: str | None = None  # of a user's: tells its versions apart

    @property
    def is_built_in(self) -> bool:
        return self.recipe is not None

    @property
    def may_use_torch(self) -> bool:
        return self.source not in LEARNERS

    def require_packages(self) -> None:
        if self.is_built_in and self.may_use_torch:
            require_agents()
        if self.source == recurrent.NAME:
            require_package("sb3_contrib", recurrent.NAME)

    def load(self, on_family: bool = False) -> Callable[..., Any]:
        """The function, in the process that is to run it. It must be the one that the benchmark began with."""
        if isinstance(self.source, bytes):
            unpickled: Callable[..., Any] = pickle.loads(self.source)
            return unpickled
        if is_reference(self.source):
            function: Callable[..., Any] = load_reference(self.source)
            if _digest_when_loaded(self.source.partition(":")[0]) != self.source_digest:
                raise ValueError(f"its worker found another version of {self.source} than the benchmark began with")
            return function
        if _recipe(self.source, on_family) != self.recipe:
            raise ValueError("its worker has another version of mtsmto, with another recipe")
        if self.source in training.ALGORITHMS:
            train = mtsmto_agents.train_family if on_family else mtsmto_agents.train
            return functools.partial(train, algorithm=self.source)
        return recurrent.train if self.source == recurrent.NAME else LEARNERS[self.source]


def algorithms_of(agents: Algorithms, steps: int, on_family: bool = False) -> list[Algorithm]:
    """The algorithms, each known to exist and to take the arguments of a run."""
    if isinstance(agents, Mapping):
        pairs = list(agents.items())
    else:
        sources: Any = agents.split(",") if isinstance(agents, str) else [agents] if callable(agents) else agents
        if not hasattr(sources, "__iter__"):
            raise ValueError(f"agents must be a list of names and functions, or a dict of them by name; got {agents!r}")
        pairs = [(_name_of(source), source) for source in sources]
    by_name: dict[str, AlgorithmLike] = {}
    for name, source in pairs:
        if not isinstance(name, str) or not name.strip() or name.endswith("(published)"):
            raise ValueError(f"an agent's name must be text that does not end in (published); got {name!r}")
        if by_name.setdefault(name, _spelled(source)) != _spelled(source):
            raise ValueError(f"two different agents are called {name!r}: pass a dict that gives each its own name")
    if not by_name:
        raise ValueError("agents must name at least one algorithm")
    return [_algorithm(name, source, steps, on_family) for name, source in by_name.items()]


def require_package(module: str, purpose: str) -> None:
    """For packages that belong to none of our extras."""
    if importlib.util.find_spec(module) is None:
        package = module.replace("_", "-")
        raise MissingExtraError(f"{purpose} needs the package {package}: pip install {package}")


def optional_parameters(function: Callable[..., Any]) -> set[str]:
    return {"callback", "meter"} & set(inspect.signature(function).parameters)


def _spelled(source: AlgorithmLike) -> AlgorithmLike:
    if not isinstance(source, str):
        return source
    return source.strip() if is_reference(source.strip()) else source.strip().lower()


def _name_of(source: AlgorithmLike) -> str:
    if isinstance(source, str):
        return str(_spelled(source)) or "''"
    return str(getattr(getattr(source, "func", source), "__name__", type(source).__name__))


def _algorithm(name: str, source: AlgorithmLike, steps: int, on_family: bool) -> Algorithm:
    if isinstance(source, str) and not is_reference(source):
        if source not in BUILT_IN:
            raise checks.unknown("agent", source, [*BUILT_IN, "module:function"])
        if on_family and source not in training.FAMILY_ALGORITHMS:
            allowed = " or ".join(training.FAMILY_ALGORITHMS)
            raise ValueError(f"{source} learns one plant, and cannot be trained on a family: take {allowed}")
        if source in training.ALGORITHMS:
            training.checked_steps(steps)
        return Algorithm(name, source, recipe=_recipe(source, on_family))
    function = load_reference(source) if isinstance(source, str) else source
    try:
        inspect.signature(function).bind(None, seed=0, steps=1, **dict.fromkeys(optional_parameters(function)))
    except TypeError as error:
        raise ValueError(
            f"{name} must be a function (instance, *, seed, steps) that returns a policy: {error}"
        ) from None
    if isinstance(source, str):
        return Algorithm(name, source, source_digest=module_digest(source.partition(":")[0]))
    return Algorithm(name, pickled(name, function), source_digest=function_digest(function))


def _recipe(name: str, on_family: bool) -> dict[str, Any]:
    if name in LEARNERS:
        return {"learner": name}
    recipe: Any = recurrent.RECIPE if name == recurrent.NAME else training.recipe_for(name)
    if on_family and name in training.FAMILY_ALGORITHMS:
        recipe = training.family_recipe_for(name)
    plain: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(recipe)))
    return plain


# A worker imports a module once, so a later edit of its file changes nothing there.
_digest_when_loaded = functools.cache(module_digest)
