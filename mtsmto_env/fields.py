"""The fields of an instance as people and their tools write them: by symbol, beside a name, with empty cells."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from mtsmto_env import checks
from mtsmto_env.checks import as_number
from mtsmto_env.instance import DEMAND_FIELDS, FIELDS

FORMAT_VERSION = 1
TEXT_KEYS = ("name", "notes")
ONE_PRODUCT_ONLY = (
    "this takes only the paper's plant, with one product and one component: a plant of products and components goes "
    "to solve, evaluate, simulate, benchmark and MtsMtoProducts-v0"
)

_SYMBOLS = {
    "order_revenue": ["R_o", "R_0"],
    "sale_revenue": ["R_s"],
    "rejection_cost": ["c_r"],
    "delay_cost": ["h1"],
    "holding_cost": ["h2"],
    "order_rate": ["lambda", "λ"],
    "assembly_rate": ["mu_o", "mu_0", "μo", "μ0"],
    "production_rate": ["mu_s", "μs"],
    # The last two are what pandas calls the numbers of its rows.
    "notes": ["note", "remarks", "comment", "comments", "description", "index", "Unnamed: 0"],
}
_KEYS = (*FIELDS, *TEXT_KEYS, "format_version")


@functools.lru_cache(maxsize=1024)
def bare(key: str) -> str:
    """A key without what may differ between its spellings."""
    return re.sub(r"[\s_\-]", "", unicodedata.normalize("NFKC", key).casefold())


_SPELLINGS = {bare(spelling): key for key in _KEYS for spelling in (key, *_SYMBOLS.get(key, ()))}


def is_key(written: str) -> bool:
    return bare(written) in _SPELLINGS


def describes_products(keys: Iterable[Any]) -> bool:
    """Whether a table with these keys is meant as a `ProductsInstance`, even if both keys lack their plural."""
    spelt = {bare(str(key)) for key in keys}
    return bool(spelt & {"products", "components"}) or spelt >= {"product", "component"}


def key_of(written: str) -> str:
    if is_key(written):
        return _SPELLINGS[bare(written)]
    if describes_products([written]):
        raise ValueError(ONE_PRODUCT_ONLY)
    if "?" in written:
        raise ValueError(
            f"the field {written!r:.80} has lost a Greek letter: save as UTF-8, or write lambda, mu_o and mu_s"
        )
    raise checks.unknown(
        "field", written, (*_KEYS, *(symbols[0] for key, symbols in _SYMBOLS.items() if key in FIELDS))
    )


def given_fields(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """The fields under their own names, and the "name" if there is one. Notes and empty cells are left out."""
    fields: dict[str, Any] = {}
    for written, value in pairs:
        key = key_of(str(written))
        if key == "notes" or value is None or (isinstance(value, float) and math.isnan(value)):
            continue
        if key in fields:
            raise ValueError(f"{key} is given twice, the second time as {written!r}")
        fields[key] = value if key == "name" else _listed(value) if key in DEMAND_FIELDS else as_number(value)
    checks.format_version(fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return fields


def _listed(value: Any) -> Any:
    """A list that a table holds in one cell: a single number, or text such as "0.25 1.75" or "(0.25, 1.75)"."""
    if isinstance(value, str):
        return [as_number(entry) for entry in re.split(r",?\s+|,$|;", value.strip("()[] ")) if entry]
    if isinstance(value, list):
        return [as_number(entry) for entry in value]
    return [value] if isinstance(value, int | float) else value
