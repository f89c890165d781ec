"""The POLICY argument of `mtsmto evaluate`, and the instance that goes with it."""

import re
from pathlib import Path
from typing import Any

from mtsmto_agents import Agent, load
from mtsmto_baselines import LinearRule, StaticRule, best_linear_rule, best_static_rule
from mtsmto_benchmark.runs import (
    NamedInstance,
    Selection,
    is_reference,
    load_policy,
    load_reference,
    load_table,
    parse_field,
    read_result,
)
from mtsmto_benchmark.studies import plan_for
from mtsmto_env.catalog import one_product_instance
from mtsmto_env.instance import CAP_FIELDS


def resolve_policy(
    text: str, selection: Selection, interest_rate: float | None, optimal_for: str | None, assumptions: list[str]
) -> tuple[NamedInstance, Any]:
    if text == "optimal":
        return _optimal(
            selection.one().with_room(interest_rate), interest_rate, optimal_for, assumptions, selection.encoding
        )
    if optimal_for is not None or assumptions:
        raise ValueError(f"--optimal-for and --assume go with the policy 'optimal'; got {text!r}")
    if text in ("static", "linear"):
        named = selection.one().with_room(interest_rate)
        search = best_static_rule if text == "static" else best_linear_rule
        return named, search(named.instance, interest_rate=interest_rate)
    policy, home = _stored(text)
    if home is None or selection.text is not None:
        return selection.one().with_room(interest_rate), policy
    if selection.name is not None:
        raise ValueError("--name chooses from the file that --instance gives")
    if not selection.overrides:
        return home, policy
    free_caps = tuple(cap for cap in CAP_FIELDS if cap not in selection.overrides)
    changed = NamedInstance(f"{home.name}, but changed", home.instance.replace(**selection.overrides), free_caps)
    return changed.with_room(interest_rate), policy


def _stored(text: str) -> tuple[Any, NamedInstance | None]:
    """A policy that does not depend on the instance, and the instance that it was trained on if there is one."""
    path = Path(text)
    if path.is_dir():
        result = read_result(path)
        home = None if result["family"] else NamedInstance(result["name"], one_product_instance(result["instance"]))
        return load_policy(path), home
    if path.is_file() and path.suffix.lower() == ".npy":
        return load_table(path), None
    if path.is_file():
        agent = load(path)
        return agent, NamedInstance("as trained", agent.instance) if isinstance(agent, Agent) else None
    if is_reference(text):
        return load_reference(text), None
    if rule := re.fullmatch(r"(static|linear):(.*)", text):
        return _rule(*rule.groups()), None
    raise ValueError(
        f"there is no file {text!r}, nor is it module:name, optimal, static, linear, static:M1,M2 or linear:a,b,c,d"
    )


def _rule(kind: str, numbers: str) -> StaticRule | LinearRule:
    make, form = (StaticRule, "M1,M2") if kind == "static" else (LinearRule, "a,b,c,d")
    try:
        values: list[Any] = [float(number) for number in numbers.split(",")]
    except ValueError:
        values = []
    if len(values) != len(form.split(",")):
        raise ValueError(f"write the rule as {kind}:{form}, with numbers; got {kind}:{numbers}")
    return make(*values)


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
    believed = named.instance if optimal_for is None else Selection(optimal_for, encoding=encoding).one().instance
    return plan_for(named, believed.replace(**changes), interest_rate)
