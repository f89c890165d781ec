"""What a benchmark trains: a built-in algorithm by its name, a user's `module:function`, or any function.

An algorithm is either handed the instance, as `f(instance, *, seed, steps)`, or is a black box, which only gets a
maker of environments, as `f(*, make_env, seed, steps)`.
"""

import dataclasses
import functools
import importlib.util
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from mtsmto_benchmark.entries import sending
from mtsmto_benchmark.entries.built_in import BUILT_IN, built_in
from mtsmto_benchmark.entries.fingerprint import Fingerprint, file_digest, function_fingerprint, module_fingerprint
from mtsmto_benchmark.entries.user_code import is_reference, load_reference
from mtsmto_benchmark.results import Access, built_in_knows
from mtsmto_env.extras import MissingExtraError, require

AlgorithmLike: TypeAlias = str | Callable[..., Any]
Algorithms: TypeAlias = AlgorithmLike | Sequence[AlgorithmLike] | Mapping[str, AlgorithmLike]

_LONGEST_LINE = 300


@dataclasses.dataclass(frozen=True)
class Algorithm:
    """An algorithm as plain data, from which any process can `load` its function."""

    name: str
    source: str | bytes  # one of BUILT_IN, "module:function", or a pickled function
    access: Access
    knows: str | None  # its author's line on what else it knows
    recipe: dict[str, Any] | None = None  # of a built-in one: what must be equal for its runs to be compared
    # The rest is only for a user's.
    fingerprint: Fingerprint = Fingerprint(None, True)  # noqa: RUF009
    file_digest: str | None = None  # of the module that `source` names
    registrations: tuple[bytes, ...] = ()  # pickled Gymnasium specs

    @property
    def is_built_in(self) -> bool:
        return self.recipe is not None

    @property
    def may_use_torch(self) -> bool:
        return not self.is_built_in or "torch" in BUILT_IN[str(self.source)].modules

    def require_packages(self) -> None:
        if self.is_built_in:
            agent = BUILT_IN[str(self.source)]
            require("agents", "training", *agent.modules)
            if agent.other_module is not None:
                require_package(agent.other_module, str(self.source))

    def load(self, on_family: bool = False) -> Callable[..., Any]:
        """The function, in the process that is to run it. It must be the one that the benchmark began with."""
        if isinstance(self.source, bytes):
            return sending.unpickle_function(self.source)
        if is_reference(self.source):
            function: Callable[..., Any] = load_reference(self.source)
            if file_digest(self.source.partition(":")[0]) != self.file_digest:
                raise ValueError(f"its worker found another version of {self.source} than the benchmark began with")
            return function
        if (agent := built_in(self.source, on_family)).recipe != self.recipe:
            raise ValueError("its worker has another version of mtsmto, with another recipe")
        return agent.load()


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
        if by_name.setdefault(name, _normalized(source)) != _normalized(source):
            raise ValueError(f"two different agents are called {name!r}: pass a dict that gives each its own name")
    if not by_name:
        raise ValueError("agents must name at least one algorithm")
    return [
        _built_in(name, source, steps, on_family)
        if isinstance(source, str) and not is_reference(source)
        else _users(name, source)
        for name, source in by_name.items()
    ]


def require_package(module: str, purpose: str) -> None:
    """For packages that belong to none of our extras."""
    if importlib.util.find_spec(module) is None:
        package = module.replace("_", "-")
        raise MissingExtraError(f"{purpose} needs the package {package}: pip install {package}")


def optional_parameters(function: Callable[..., Any], access: Access) -> dict[str, bool]:
    """The optional parameters that a run fills in for this function, each with whether it has a default."""
    parameters = dict(inspect.signature(function).parameters)
    offered = {"callback"} if access == "black box" else {"callback", "meter"}  # `make_env` comes metered
    # Earlier releases offered neither `record` nor `online`, so a function may use those names for its own settings.
    own = set(getattr(function, "keywords", ()) if isinstance(function, functools.partial) else ())
    if (record := parameters.get("record")) and record.default is not None and record.default is not record.empty:
        own.add("record")
    if access == "instance":
        own.update(list(parameters)[:1])  # whatever its name, that is the instance
    offered |= {"record", "online"} - own
    return {name: each.default is not each.empty for name, each in parameters.items() if name in offered}


def policy_and_env(returned: Any) -> tuple[Any, Any]:
    """What an algorithm returns, as its policy and the environment that this acts through, or None."""

    def is_env(value: object) -> bool:
        return hasattr(value, "step") and hasattr(value, "reset") and not hasattr(value, "predict")

    if returned is None:
        raise ValueError("it returned None: return the policy, or (policy, env)")
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return returned, None
    first, second = returned
    if is_env(second) or second is None:
        return first, second
    if is_env(first):
        raise ValueError("it returned (env, policy): return (policy, env)")
    return returned, None  # a table with two rows, unless scoring says otherwise


def _normalized(source: AlgorithmLike) -> AlgorithmLike:
    if not isinstance(source, str):
        return source
    return source.strip() if is_reference(source.strip()) else source.strip().lower()


def _name_of(source: AlgorithmLike) -> str:
    if isinstance(source, str):
        return str(_normalized(source)) or "''"
    return str(getattr(getattr(source, "func", source), "__name__", type(source).__name__))


def _built_in(name: str, source: str, steps: int, on_family: bool) -> Algorithm:
    agent = built_in(source, on_family)
    agent.check_steps(steps)
    return Algorithm(name, source, agent.access, agent.knows or built_in_knows(agent.recipe), agent.recipe)


def _users(name: str, source: AlgorithmLike) -> Algorithm:
    function = load_reference(source) if isinstance(source, str) else source
    access, knows, specs = _access_of(name, function), _authors_line(name, function), sending.users_registrations()
    users = functools.partial(Algorithm, name, registrations=sending.pickle_registrations(specs))
    if isinstance(source, str):
        module = source.partition(":")[0]
        return users(source, access, knows, None, module_fingerprint(module, specs), file_digest(module))
    content, by_value = sending.pickle_function(name, function)
    return users(content, access, knows, None, function_fingerprint(function, by_value, specs))


def _access_of(name: str, function: Callable[..., Any]) -> Access:
    """Which of the two ways to call it its signature takes."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError) as error:
        raise _no_algorithm(name, error) from None

    def mismatch(access: Access, *instance: None, **make_env: None) -> TypeError | None:
        optional = dict.fromkeys(optional_parameters(function, access))
        try:
            signature.bind(*instance, seed=0, steps=1, **make_env, **optional)
        except TypeError as error:
            return error
        return None

    problem = mismatch("instance", None)
    if (make_env := signature.parameters.get("make_env")) is not None:
        if (black_box_problem := mismatch("black box", make_env=None)) is None:
            return "black box"
        if make_env.default is make_env.empty:  # with a default, it can be a setting of one that takes the instance
            problem = black_box_problem
    if problem is not None:
        raise _no_algorithm(name, problem)
    return "instance"


def _no_algorithm(name: str, error: Exception) -> ValueError:
    return ValueError(
        f"{name} must be a function (instance, *, seed, steps), or a black box (*, make_env, seed, steps), "
        f"that returns a policy: {error}"
    )


def _authors_line(name: str, function: Callable[..., Any]) -> str | None:
    """The attribute `knows` of the function, or of the one that a `functools.partial` wraps."""
    line = getattr(function, "knows", getattr(getattr(function, "func", None), "knows", None))
    if line is None or callable(line):
        return None
    if not isinstance(line, str) or len(line := " ".join(line.split())) > _LONGEST_LINE:
        raise ValueError(f"{name}.knows must be one line of text, of at most {_LONGEST_LINE} characters")
    return line or None
