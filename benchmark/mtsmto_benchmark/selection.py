"""From `--instance` and the flags beside it, or from what `benchmark` is given, to named instances."""

import dataclasses
import logging
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mtsmto_baselines import CapWarning, solve
from mtsmto_baselines.model_choice import check_size
from mtsmto_benchmark.entries.fingerprint import digest
from mtsmto_benchmark.tracks import load_track
from mtsmto_env import Instance, checks, make_instance, sample_instances
from mtsmto_env.catalog import DEFAULT_EXAMPLE, AnyInstance, AnyInstanceLike, printed_table, products_examples
from mtsmto_env.family.ranges import FAMILIES
from mtsmto_env.fields import ONE_PRODUCT_ONLY, bare, describes_products, given_fields, is_key, key_of
from mtsmto_env.files.instances import load_fields
from mtsmto_env.instance import CAP_FIELDS, DEMAND_FIELDS, FIELDS, MONEY_FIELDS, RATE_FIELDS

_LOG = logging.getLogger(__name__)
CUSTOM = "custom"  # the name of an instance that is given wholly by flags
_MOST_DRAWN = 10_000

Instances: TypeAlias = AnyInstanceLike | Iterable[AnyInstanceLike] | Mapping[str, AnyInstanceLike]
Names: TypeAlias = str | int | Iterable[str | int]

# An instance's name, what `make_instance` makes it from, and the fields that the user gave.
_Source: TypeAlias = tuple[str, Any, Mapping[str, Any]]


class NamedInstance(NamedTuple):
    name: str
    instance: Any  # an `Instance`, or a `ProductsInstance` for a caller who asked for those too
    free_caps: tuple[str, ...] = ()  # those that the user did not give

    @classmethod
    def of(cls, name: str, instance: AnyInstance, given: Collection[str]) -> "NamedInstance":
        """With the caps free that are not among the `given` fields. Those of several products never are."""
        can_grow = CAP_FIELDS if isinstance(instance, Instance) else ()
        return cls(name, instance, tuple(cap for cap in can_grow if cap not in given))

    @property
    def title(self) -> str:
        """The name, marked if it is that of a shipped instance whose parameters were changed."""
        caps = {cap: getattr(self.instance, cap) for cap in CAP_FIELDS if hasattr(self.instance, cap)}
        try:
            shipped = make_instance(self.name, **caps)
        except ValueError:
            return self.name
        return self.name if shipped == self.instance else f"{self.name} (changed)"

    def with_grown_caps(self, interest_rate: float | None = None) -> "NamedInstance":
        """The free caps grown until they cost no profit."""
        if not self.free_caps:
            return self
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CapWarning)  # whoever scores on it says so
            instance = solve(self.instance, interest_rate=interest_rate, grow_caps=self.free_caps).instance
        if instance != self.instance:
            _LOG.info(
                f"{self.name}: the caps would cost profit, so they grow to {instance.max_orders} x {instance.max_stock}"
            )
        return self._replace(instance=instance)


@dataclasses.dataclass(frozen=True)
class Selection:
    """What `--instance`, `--name`, the flags of the fields and `--encoding` hold."""

    text: str | None
    name: str | None = None
    overrides: dict[str, Any] = dataclasses.field(default_factory=dict)
    encoding: str | None = None

    @property
    def given(self) -> list[str]:
        """The flags that were given."""
        named = {"instance": self.text, "name": self.name, "encoding": self.encoding, **self.overrides}
        return [f"--{name.replace('_', '-')}" for name, value in named.items() if value is not None]

    def all(self, products: bool = False) -> list[NamedInstance]:
        """The instances. Those of several products are refused, unless the caller takes `products`."""
        sources = list(_text_sources(str(DEFAULT_EXAMPLE) if self.text is None else self.text, self.encoding))
        if self.overrides.keys() >= {*MONEY_FIELDS, *RATE_FIELDS} and self.name is None:  # no example is left
            sources = [(CUSTOM if isinstance(source, int) else name, source, given) for name, source, given in sources]
        return _chosen(_by_name(sources, self.overrides), self.name, products)

    def one(self, products: bool = False) -> NamedInstance:
        first, *others = self.all(products)
        if others:
            raise ValueError(
                f"this takes one instance, not {len(others) + 1}: choose with --name, such as {first.name!r}"
            )
        return first


def named_instances(instances: Instances | None, names: Names | None = None) -> list[NamedInstance]:
    """The instances that `benchmark` is given, or those among them that have these names."""
    found = _by_name(_sources(DEFAULT_EXAMPLE if instances is None else instances), {})
    if not found:
        raise ValueError("instances must hold at least one instance")
    return _chosen(found, names, products=True)


def chosen_names(names: Names | None, known: list[str]) -> list[str]:
    """All that are known, or in their order those that are named: by a list, or by text with commas."""
    if names is None:
        return known
    if isinstance(names, str):
        wanted = [names] if names in known else [name.strip() for name in names.split(",")]
    else:
        wanted = list(map(str, names)) if isinstance(names, Iterable) else [str(names)]
    if not wanted:
        raise ValueError("name must hold at least one name")
    for name in wanted:
        if name not in known:
            raise checks.unknown("name", name, known[:50])
    return [name for name in known if name in wanted]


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


def _by_name(sources: Iterable[_Source], overrides: dict[str, Any]) -> dict[str, NamedInstance]:
    found: dict[str, NamedInstance] = {}
    for name, source, given in sources:
        named = NamedInstance.of(name, make_instance(source, **overrides), {*given, *overrides})
        if found.setdefault(name, named) != named:
            raise ValueError(f"two different instances have the name {name!r}")
    return found


def _chosen(found: dict[str, NamedInstance], names: Names | None, products: bool) -> list[NamedInstance]:
    """Those of these names, each known to be small enough to solve."""
    plants = [found[name] for name in chosen_names(names, list(found))]
    for named in plants:
        if isinstance(named.instance, Instance):
            check_size(named.instance)
        elif not products:
            raise ValueError(ONE_PRODUCT_ONLY)
    return plants


def _sources(given: Any) -> Iterator[_Source]:
    given = checks.plain(given)  # a row of a table becomes a dict, and a table a list of them
    if isinstance(given, str | os.PathLike):
        yield from _text_sources(os.fspath(given), None)
    elif isinstance(given, AnyInstance) or _describes_a_plant(given):
        instance: AnyInstance = make_instance(given)
        is_one_product_dict = isinstance(given, dict) and isinstance(instance, Instance)
        fields = given_fields(given.items()) if is_one_product_dict else vars(instance)
        yield f"plant-{digest(repr(instance).encode())[:8]}", instance, fields  # so that a benchmark can resume
    elif isinstance(given, dict):
        for name, entry in given.items():
            yield from ((str(name), source, fields) for _, source, fields in _sources(entry))
    elif isinstance(given, Iterable) and not isinstance(given, bytes):
        for entry in given:
            yield from _sources(entry)
    else:
        instance = make_instance(given)
        yield str(int(given)), instance, {}


def _describes_a_plant(given: Any) -> bool:
    """Whether it is a dict of one plant's fields, in any spelling, and not one of plants by their names."""
    if not isinstance(given, dict):
        return False
    if all(isinstance(entry, AnyInstance) or _describes_a_plant(entry) for entry in given.values()):
        return False
    return describes_products(given) or any(is_key(str(key)) and key_of(str(key)) in FIELDS for key in given)


def _text_sources(text: str, encoding: str | None) -> Iterator[_Source]:
    for item in [text] if Path(text).suffix and Path(text).is_file() else map(str.strip, text.split(",")):
        kind, colon, details = (part.strip() for part in item.lower().partition(":"))
        if kind in FAMILIES or (kind == "track" and colon):
            plants = load_track(details).instances if kind == "track" else _drawn(kind, details)
            yield from ((name, plant, vars(plant)) for name, plant in plants.items())
        elif Path(item).suffix and isinstance(_number(item), str):
            for name, fields in load_fields(item, encoding=encoding).items():
                yield name, fields, fields
        elif colon:
            raise checks.unknown("family", kind, [*FAMILIES, "track"])
        elif kind == "all":
            yield from _text_sources(f"1-{len(printed_table())}", None)
        elif span := re.fullmatch(r"(\d+)-(\d+)", item):
            first = checks.integer("example", int(span[1]), 1, len(printed_table()))
            last = checks.integer("the last example of a range", int(span[2]), first, len(printed_table()))
            yield from ((str(example), example, {}) for example in range(first, last + 1))
        else:
            spellings = {bare(name): name for name in products_examples()}
            yield spellings.get(bare(kind), str(_number(kind))), _number(kind), {}


def _drawn(family: str, details: str) -> dict[str, Instance]:
    if not details:
        raise ValueError(f"say how many plants to draw: {family}:10 gives ten, and {family}:10:3 ten with the seed 3")
    count, _, written_seed = details.partition(":")
    seed = checks.integer(f"the seed of {family}:COUNT:SEED", _number(written_seed or "0"), 0)
    plants = sample_instances(
        family, checks.integer(f"the count of {family}:COUNT", _number(count), 1, _MOST_DRAWN), seed
    )
    return {f"{family}-{seed}-{number}": plant for number, plant in enumerate(plants, start=1)}
