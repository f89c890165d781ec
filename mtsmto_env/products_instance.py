"""The parameters of a plant with several products and components."""

import dataclasses
import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, TypeVar

from mtsmto_env import checks
from mtsmto_env.fields import FORMAT_VERSION, bare, given_fields, is_key, key_of
from mtsmto_env.instance import DEMAND_FIELDS, FIELDS, MAX_CAP, STAGE_FIELDS, Instance, checked_field, unknown_keyword

_Value = TypeVar("_Value")
_Item = TypeVar("_Item", "Product", "Component")

_NO_PHASES = "is only for the paper's plant, with one product: several products have no demand regimes or stages"


class ReadOnlyDict(dict[str, _Value]):
    """A dict that can be hashed, since instances are the keys of caches. `json` and `dataclasses.asdict` take it."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("an instance cannot be changed: make another with its method replace, or from to_dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


@dataclasses.dataclass(frozen=True, kw_only=True)
class Product:
    """One product of a `ProductsInstance`.

    Attributes:
        order_revenue: earned when an order is assembled.
        rejection_cost: paid when an order is rejected.
        delay_cost: paid per waiting order and unit of time.
        order_rate: orders arriving per unit of time.
        assembly_rate: assemblies per unit of time while the line works on this product.
        max_orders: with this many orders waiting, the next one is rejected whatever the action.
        needs: the bill of materials: how many of each component, by name, one assembly uses up.

    Raises:
        ValueError: for a value that is not allowed. Money is 0 or more, a rate above 0, and a cap from 1 to 10⁹.

    Example:
        >>> from mtsmto_env import Product
        >>> Product(order_revenue=100, rejection_cost=5, delay_cost=8, order_rate=1, assembly_rate=2,
        ...         needs={"motor": 1, "seal": 2}).needs["seal"]
        2
    """

    order_revenue: float
    rejection_cost: float
    delay_cost: float
    order_rate: float
    assembly_rate: float
    max_orders: int = 10
    needs: Mapping[str, int]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _checked_needs(value) if name == "needs" else checked_field(name, value))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Component:
    """One component of a `ProductsInstance`, made on a machine of its own.

    Attributes:
        sale_revenue: earned when one is sold instead of stocked.
        holding_cost: paid per stocked one and unit of time.
        production_rate: how many are finished per unit of time.
        max_stock: with this many in stock, the next one is sold whatever the action.

    Raises:
        ValueError: for a value that is not allowed, as in `Product`.

    Example:
        >>> from mtsmto_env import Component
        >>> Component(sale_revenue=15, holding_cost=3, production_rate=0.9).max_stock
        15
    """

    sale_revenue: float
    holding_cost: float
    production_rate: float
    max_stock: int = 15

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, checked_field(name, value))


PRODUCT_FIELDS = tuple(field.name for field in dataclasses.fields(Product))
COMPONENT_FIELDS = tuple(field.name for field in dataclasses.fields(Component))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ProductsInstance:
    """An assemble-to-order plant with several products, which share components and one assembly line.

    A state is the waiting orders of each product, then the stock of each component, in the order given here. So two
    plants are equal only if they list them in the same order.

    Attributes:
        products: each `Product` by its name. A dict of its fields may be given in its place.
        components: the same for each `Component`.

    Raises:
        ValueError: naming the product or component at fault: for a bad field, a need for an unknown component or for
            more than its `max_stock`, and a component that no product needs.

    Example:
        >>> from mtsmto_env import make_instance
        >>> plant = make_instance("kit")
        >>> plant.products["pump"].needs, plant.state_shape
        ({'motor': 1, 'seal': 2}, (11, 13, 21))
    """

    products: Mapping[str, Product]
    components: Mapping[str, Component]

    def __post_init__(self) -> None:
        object.__setattr__(self, "products", _checked_items(Product, self.products))
        object.__setattr__(self, "components", _checked_items(Component, self.components))
        for name, product in self.products.items():
            for part, count in product.needs.items():
                if part not in self.components:
                    raise ValueError(f"product {name!r} needs the {checks.unknown('component', part, self.components)}")
                if count > (cap := self.components[part].max_stock):
                    raise ValueError(
                        f"product {name!r} needs {count} of component {part!r}, whose max_stock is {cap}: raise that"
                    )
        # Its stock could never fall, so the optimal profit would depend on the starting state.
        needed = {part for product in self.products.values() for part in product.needs}
        if unused := [part for part in self.components if part not in needed]:
            raise ValueError(f"no product needs component {unused[0]!r}: add it to a product's needs, or remove it")

    def __eq__(self, other: object) -> bool:
        return self._in_order() == other._in_order() if isinstance(other, ProductsInstance) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._in_order())

    def _in_order(self) -> tuple[object, ...]:
        return (*self.products.items(), *self.components.items())

    @classmethod
    def from_instance(cls, instance: Instance) -> "ProductsInstance":
        """The paper's plant as one product and one component. It has the same optimum.

        Raises:
            ValueError: if it has demand regimes or stages.

        Example:
            >>> from mtsmto_env import ProductsInstance, paper_instance
            >>> ProductsInstance.from_instance(paper_instance(13)).state_shape
            (51, 51)
        """
        if instance.phase_shape:
            raise ValueError("a ProductsInstance has no demand regimes or stages, and this plant has")
        fields: dict[str, Any] = {**vars(instance), "needs": {"component": 1}}
        fields["order_rate"] *= instance.demand_levels[0]
        return cls(
            products={"product": Product(**{name: fields[name] for name in PRODUCT_FIELDS})},
            components={"component": Component(**{name: fields[name] for name in COMPONENT_FIELDS})},
        )

    def to_dict(self) -> dict[str, Any]:
        """The plant in nested dicts of its own, which `json` can write and `make_instance` reads. Keep their order."""
        plain: dict[str, Any] = checks.plain(dataclasses.asdict(self))
        return plain

    def replace(self, **fields: Any) -> "ProductsInstance":
        """Return a copy with some fields changed.

        Args:
            **fields: `products` or `components` whole, or a field of `Product` or `Component`: one value for all of
                them, or a dict of values by name. `needs` is always by the product's name.

        Raises:
            ValueError: for an unknown field or name, or a bad value.

        Example:
            >>> from mtsmto_env import make_instance
            >>> make_instance("kit").replace(max_orders=4, max_stock={"seal": 6}).state_shape
            (5, 13, 7)
        """
        tables: dict[str, Any] = {
            "products": _checked_items(Product, fields.pop("products", self.products)),
            "components": _checked_items(Component, fields.pop("components", self.components)),
        }
        tables = {key: {name: dict(vars(item)) for name, item in table.items()} for key, table in tables.items()}
        for field, value in checks.plain(fields).items():
            if field not in (known := PRODUCT_FIELDS + COMPONENT_FIELDS):
                raise _misplaced(field, known) if field in FIELDS else unknown_keyword(field, known)
            kind = "product" if field in PRODUCT_FIELDS else "component"
            table = tables[f"{kind}s"]
            for name, entry in (value if isinstance(value, dict) else dict.fromkeys(table, value)).items():
                if name not in table:
                    raise ValueError(f"{field} is given for the {checks.unknown(kind, name, table)}")
                table[name][field] = entry
        return ProductsInstance(**tables)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a table over all states: each cap plus 1, for the products and then the components."""
        orders = (product.max_orders + 1 for product in self.products.values())
        return (*orders, *(component.max_stock + 1 for component in self.components.values()))

    @property
    def event_rate(self) -> float:
        """Steps per unit of time (γ): all order and production rates, plus the highest assembly rate."""
        return (
            sum(product.order_rate for product in self.products.values())
            + max(product.assembly_rate for product in self.products.values())
            + sum(component.production_rate for component in self.components.values())
        )


def given_tables(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """The products and components, and the name if there is one, from the top level of a dict or file."""
    tables: dict[str, Any] = {}
    for written, value in pairs:
        key = key_of(written) if is_key(str(written)) else bare(str(written))
        if key in PRODUCT_FIELDS + COMPONENT_FIELDS:
            kind = "product" if key in PRODUCT_FIELDS else "component"
            raise ValueError(f"{written} must stand inside each {kind}, not beside the products and components")
        if key in tables:
            raise ValueError(f"{key} is given twice, the second time as {written!r}")
        if key not in (known := ("products", "components", "name", "notes", "format_version")):
            raise _misplaced(key if key in DEMAND_FIELDS + STAGE_FIELDS else written, known)
        if key != "notes" and value is not None:
            tables[key] = value
    checks.format_version(checks.as_number(tables.pop("format_version", FORMAT_VERSION)), FORMAT_VERSION)
    if missing := [key for key in ("products", "components") if key not in tables]:
        raise ValueError(f"missing {missing[0]}: give a table with the fields of each under its name")
    return tables


def _misplaced(field: str, known: tuple[str, ...]) -> ValueError:
    if field in DEMAND_FIELDS + STAGE_FIELDS:
        return ValueError(f"{field} {_NO_PHASES}")
    return checks.unknown("field", field, known)


def _checked_items(kind: type[_Item], given: Any) -> ReadOnlyDict[_Item]:
    """Products or components by name, from a table of them or a list in which each has the field "name"."""
    word, entries = kind.__name__.lower(), checks.plain(given)
    if isinstance(entries, list | tuple) and all(isinstance(entry, dict) and "name" in entry for entry in entries):
        pairs = [(entry.pop("name"), entry) for entry in entries]
    else:
        pairs = list(entries.items()) if isinstance(entries, dict) else []
    if not pairs:
        raise ValueError(f"{word}s must hold the fields of one or more, each under its name; got {given!r:.200}")
    items: dict[str, _Item] = {}
    for written, entry in pairs:
        if (name := _checked_name(word, written)) in items:
            raise ValueError(f"the name {name!r} is used for two {word}s")
        try:
            items[name] = entry if isinstance(entry, kind) else kind(**_item_fields(kind, entry))
        except ValueError as error:
            raise ValueError(f"{word} {name!r}: {error}") from None
    return ReadOnlyDict(items)


def _item_fields(kind: type[Product | Component], entry: Any) -> dict[str, Any]:
    """The fields of one product or component, which may be spelt as those of the paper's plant may."""
    known = PRODUCT_FIELDS if kind is Product else COMPONENT_FIELDS
    if not isinstance(entry, dict):
        raise ValueError(f"expected a table of {', '.join(known)}; got {entry!r:.200}")
    needs = [key for key in entry if bare(str(key)) == "needs" and kind is Product][:1]
    for written in entry:
        key = key_of(written) if is_key(str(written)) else written
        if key not in (*known, "notes", *needs):
            if key in PRODUCT_FIELDS + COMPONENT_FIELDS:
                raise ValueError(f"{written} is a field of a {'component' if kind is Product else 'product'}")
            raise _misplaced(key, known)
    fields = given_fields(pair for pair in entry.items() if pair[0] not in needs)
    if needs:
        fields["needs"] = entry[needs[0]]
    required = (field.name for field in dataclasses.fields(kind) if field.default is dataclasses.MISSING)
    if missing := [name for name in required if name not in fields]:
        raise ValueError(f"missing {', '.join(missing)}")
    return fields


def _checked_needs(given: Any) -> ReadOnlyDict[int]:
    """The counts above 0. A table of several products has 0 or an empty cell where one needs nothing."""
    entries = checks.plain(given)
    needs: dict[str, int] = {}
    for written, value in entries.items() if isinstance(entries, dict) else ():
        if (name := _checked_name("component", written)) in needs:
            raise ValueError(f"needs names component {name!r} twice")
        is_empty = value is None or (isinstance(value, float) and math.isnan(value))
        needs[name] = 0 if is_empty else checks.integer(f"its need for {name!r}", checks.as_number(value), 0, MAX_CAP)
    if not any(needs.values()):
        raise ValueError(
            f"needs must say how many of one or more components an assembly uses, by their names; got {given!r:.200}"
        )
    return ReadOnlyDict({name: count for name, count in needs.items() if count})


def _checked_name(word: str, written: object) -> str:
    name = unicodedata.normalize("NFC", str(written)).strip()
    if not isinstance(written, str | int) or not 0 < len(name) <= 200 or not name.isprintable():
        raise ValueError(f"a {word}'s name must be one line of 1 to 200 characters; got {written!r:.250}")
    return name
