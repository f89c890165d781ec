"""From `--instance` and the flags beside it to named instances."""

import dataclasses
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mtsmto_baselines.solver import check_size, roomy_instance
from mtsmto_env import Instance, checks, make_instance
from mtsmto_env.internal import CAP_FIELDS, DEFAULT_EXAMPLE, DEMAND_FIELDS, FIELDS, load_fields, printed_table

_LOG = logging.getLogger(__name__)


class NamedInstance(NamedTuple):
    name: str
    instance: Instance
    free_caps: tuple[str, ...] = ()  # those that the user did not give

    @property
    def title(self) -> str:
        """The name, marked if it is that of a shipped instance whose parameters were changed."""
        try:
            shipped = make_instance(self.name, **{cap: getattr(self.instance, cap) for cap in CAP_FIELDS})
        except ValueError:
            return self.name
        return self.name if shipped == self.instance else f"{self.name} (changed)"

    def with_room(self, interest_rate: float | None = None) -> "NamedInstance":
        """The free caps grown until they cost no profit."""
        instance = roomy_instance(self.instance, interest_rate, self.free_caps) if self.free_caps else self.instance
        if instance != self.instance:
            _LOG.info(
                f"{self.name}: the caps would cost profit, so they grow to {instance.max_orders} x {instance.max_stock}"
            )
        return self._replace(instance=instance)


@dataclasses.dataclass(frozen=True)
class Selection:
    text: str | None
    name: str | None = None
    overrides: dict[str, Any] = dataclasses.field(default_factory=dict)

    def all(self) -> list[NamedInstance]:
        found: dict[str, NamedInstance] = {}
        for name, source, given in _sources(str(DEFAULT_EXAMPLE) if self.text is None else self.text):
            free_caps = tuple(cap for cap in CAP_FIELDS if cap not in given and cap not in self.overrides)
            named = NamedInstance(name, make_instance(source, **self.overrides), free_caps)
            if found.setdefault(name, named) != named:
                raise ValueError(f"--instance gives two different instances the name {name!r}")
        if self.name is not None and self.name not in found:
            raise checks.unknown("name", self.name, list(found)[:50])
        chosen = list(found.values()) if self.name is None else [found[self.name]]
        for named in chosen:
            check_size(named.instance)
        return chosen

    def one(self) -> NamedInstance:
        first, *others = self.all()
        if others:
            raise ValueError(
                f"this takes one instance, not {len(others) + 1}: choose with --name, such as {first.name!r}"
            )
        return first


def parse_field(name: str, text: str) -> Any:
    """A field's value as typed. What is no number stays text, for `Instance` to refuse in its own words."""
    if name not in FIELDS:
        raise checks.unknown("field", name, FIELDS)
    if name in DEMAND_FIELDS:
        return [_number(entry) for entry in re.split(r"[,;\s]+", text.strip("()[] ")) if entry]
    return _number(text)


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _sources(text: str) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each instance's name, what `make_instance` makes it from, and the fields that the user wrote."""
    for item in [text] if Path(text).suffix and Path(text).is_file() else map(str.strip, text.split(",")):
        if Path(item).suffix and isinstance(_number(item), str):
            for name, fields in load_fields(item).items():
                yield name, fields, fields
        elif item.lower() == "all":
            yield from _sources(f"1-{len(printed_table())}")
        elif span := re.fullmatch(r"(\d+)-(\d+)", item):
            first = checks.integer("example", int(span[1]), 1, len(printed_table()))
            last = checks.integer("the last example of a range", int(span[2]), first, len(printed_table()))
            yield from ((str(example), example, {}) for example in range(first, last + 1))
        else:
            source = _number(item.lower())
            yield str(source), source, {}
