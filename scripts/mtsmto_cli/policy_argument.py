"""The POLICY argument of `mtsmto evaluate`, and the instance that goes with it."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mtsmto_agents import Agent, load
from mtsmto_baselines import LinearRule, ProductsStaticRule, StaticRule, best_linear_rule, best_static_rule
from mtsmto_baselines.model import count_names
from mtsmto_baselines.policies import check_same_order
from mtsmto_benchmark.entries import is_reference, load_reference
from mtsmto_benchmark.runs import RESULT_FILE, TABLE_FILE, load_policy, load_table, read_run
from mtsmto_benchmark.selection import NamedInstance, Selection, parse_field
from mtsmto_benchmark.studies import plan_for
from mtsmto_env import Instance
from mtsmto_env.catalog import AnyInstance, one_product_instance
from mtsmto_env.instance import CAP_FIELDS


def resolve_policy(
    text: str,
    selection: Selection,
    interest_rate: float | None,
    optimal_for: str | None,
    assumptions: list[str],
    products: bool = False,
) -> tuple[NamedInstance, Any]:
    """The instance to score on, and the policy. Several products are refused unless the caller takes `products`."""

    def selected() -> NamedInstance:
        return selection.one(products).with_grown_caps(interest_rate)

    if text == "optimal":
        return _optimal(selected(), interest_rate, optimal_for, assumptions, selection.encoding)
    if optimal_for is not None or assumptions:
        raise ValueError(f"--optimal-for and --assume go with the policy 'optimal'; got {text!r}")
    if text in ("static", "linear"):
        search = best_static_rule if text == "static" else best_linear_rule
        return (named := selected()), search(named.instance, interest_rate=interest_rate)
    if not Path(text).exists() and not is_reference(text) and (rule := re.fullmatch(r"(static|linear):(.*)", text)):
        return (named := selected()), _rule(named.instance, *rule.groups())

    policy, home = _stored(text)
    if home is None or selection.text is not None:
        named = selected()
        if (learned_on := home.instance if home else _instance_beside(Path(text))) is not None:
            check_same_order(learned_on, named.instance)
        return named, policy
    if selection.name is not None:
        raise ValueError("--name chooses from the file that --instance gives")
    instance = home.instance if products else one_product_instance(home.instance)
    if not selection.overrides:
        return home, policy
    changed = NamedInstance.of(
        f"{home.name}, but changed", instance.replace(**selection.overrides), selection.overrides
    )
    return changed.with_grown_caps(interest_rate), policy


def _stored(text: str) -> tuple[Any, NamedInstance | None]:
    """A policy in a file or a module, and the instance that it was trained on if that is known."""
    path = Path(text)
    if path.is_dir():
        run = read_run(path)
        return load_policy(path), None if run.instance is None else NamedInstance(run.name, run.instance)
    if path.is_file() and path.suffix.lower() == ".npy":
        return load_table(path), None
    if path.is_file():
        agent = load(path)
        return agent, NamedInstance("as trained", agent.instance) if isinstance(agent, Agent) else None
    if is_reference(text):
        return load_reference(text), None
    raise ValueError(
        f"there is no file {text!r}, nor is it module:name, optimal, static, linear, static:M1,M2 or linear:a,b,c,d"
    )


def _instance_beside(file: Path) -> AnyInstance | None:
    """The instance of the run whose table this is. The table itself does not know the names of its products."""
    is_of_a_run = file.name == TABLE_FILE and (file.parent / RESULT_FILE).is_file()
    return read_run(file.parent).instance if is_of_a_run else None


def _rule(instance: AnyInstance, kind: str, text: str) -> Any:
    def numbers(names: Sequence[str]) -> list[Any]:
        with contextlib.suppress(ValueError):
            if len(values := [float(number) for number in text.split(",")]) == len(names):
                return values
        raise ValueError(f"write the rule as {kind}:{','.join(names):.200}, with numbers; got {kind}:{text}")

    if isinstance(instance, Instance):
        return StaticRule(*numbers(["M1", "M2"])) if kind == "static" else LinearRule(*numbers("abcd"))
    if kind == "static":
        return ProductsStaticRule(instance, numbers(count_names(instance)))
    raise ValueError("for several products, write linear for the best such rule, or give your own as module:name")


def _optimal(
    named: NamedInstance,
    interest_rate: float | None,
    optimal_for: str | None,
    assumptions: list[str],
    encoding: str | None,
) -> tuple[NamedInstance, Any]:
    """The policy that is optimal for the plant as the planner believes it to be, on the real plant's grid."""
    changes = {}
    for assumption in assumptions:
        field, equals, value = assumption.partition("=")
        field = field.strip().replace("-", "_")
        if not equals or field in CAP_FIELDS:
            raise ValueError(f"--assume takes FIELD=VALUE for a field other than the caps; got {assumption!r}")
        changes[field] = parse_field(field, value)
    believed = named if optimal_for is None else Selection(optimal_for, encoding=encoding).one(products=True)
    return plan_for(named, believed.instance.replace(**changes), interest_rate)
