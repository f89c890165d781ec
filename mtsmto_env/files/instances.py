"""Users' own instances, from TOML, JSON, CSV or Excel files."""

import itertools
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mtsmto_env.fields import FORMAT_VERSION, TEXT_KEYS, bare, describes_products, given_fields, is_key, key_of
from mtsmto_env.files import spreadsheet, workbook
from mtsmto_env.files.decoding import Text, read_text
from mtsmto_env.files.storage import write_atomically
from mtsmto_env.instance import DEMAND_FIELDS, FIELDS, MONEY_FIELDS, RATE_FIELDS, Instance, from_fields
from mtsmto_env.products_instance import ProductsInstance, given_tables

MAX_INSTANCES = 10_000
INSTANCE_SUFFIXES = (".toml", ".json", ".csv", ".tsv", ".xlsx")

_UNKNOWN_PAGE = "in an unknown code page: save the file as UTF-8, or name it (--encoding, or encoding= in Python)"
_NO_HEADINGS = "found no row of headings, such as name,order_revenue,sale_revenue,… with a row for each instance"

# Where in the file an instance stands, and its keys and values as written.
_Record = tuple[str, list[tuple[str, Any]]]


def load_instances(path: str | os.PathLike[str], *, encoding: str | None = None) -> dict[str, Any]:
    """Read the instances in a .toml, .json, .csv, .tsv or .xlsx file.

    Args:
        encoding: that of a text file, such as "cp1251". It is needed only for names in a foreign code page.

    Returns:
        The instances by name, in the file's order, with an `Instance` for the paper's plant, and a `ProductsInstance`
        for one with `products` and `components`, which only TOML and JSON can hold.

    Raises:
        ValueError: if the file cannot be read, or anything in it is wrong or ambiguous. The message names the file,
            the place and the cause.

    Example:
        >>> from pathlib import Path
        >>> from mtsmto_env import load_instances
        >>> _ = Path("plants.csv").write_text("name,R_o,R_s,c_r,h1,h2,lambda,mu_o,mu_s\\nPumps,50,5,5,2,1,0.4,1,0.4")
        >>> load_instances("plants.csv")["Pumps"].order_rate
        0.4
    """
    return {name: build_instance(fields) for name, fields in load_fields(path, encoding).items()}


def build_instance(fields: Mapping[str, Any]) -> Instance | ProductsInstance:
    """The instance of either kind whose fields, under their own names, these are."""
    return ProductsInstance(**fields) if describes_products(fields) else from_fields(fields)


def build_partial(fields: Mapping[str, Any]) -> Instance | ProductsInstance:
    """The same, with 1 for what a fit may still give: any field of the paper's plant, or a product's order rate."""
    if not describes_products(fields):
        return from_fields({**dict.fromkeys(MONEY_FIELDS + RATE_FIELDS, 1), **fields})

    def completed(product: Any) -> Any:
        if isinstance(product, dict) and "order_rate" not in (key_of(key) for key in map(str, product) if is_key(key)):
            return product | {"order_rate": 1}
        return product

    products: Any = fields["products"]
    if isinstance(products, dict):
        products = {name: completed(product) for name, product in products.items()}
    elif isinstance(products, list):
        products = list(map(completed, products))
    return ProductsInstance(products=products, components=fields["components"])


def load_fields(
    path: str | os.PathLike[str], encoding: str | None = None, *, partial: bool = False
) -> dict[str, dict[str, Any]]:
    """Like `load_instances`, but only the fields that the file gives.

    With `partial`, those may be missing that `build_partial` fills in.
    """
    file = Path(path)
    suffix = file.suffix.lower()
    try:
        if suffix not in INSTANCE_SUFFIXES:
            raise ValueError(f"an instance file must end in {', '.join(INSTANCE_SUFFIXES[:-1])} or .xlsx")
        if suffix == ".xlsx":
            return _named(_workbook_records(file), file.stem, Text("", guessed=False), partial)
        text = read_text(file, encoding)
        reader = {".toml": _toml_records, ".json": _json_records}.get(suffix, _csv_records)
        try:
            records = reader(text.content)
        except ValueError as error:  # half of a letter of an Asian code page can read as a backslash
            raise ValueError(f"{error}. Or it is {_UNKNOWN_PAGE}" if text.guessed else error) from None
        return _named(records, file.stem, text, partial)
    except RecursionError:
        raise ValueError(f"{file}: it is nested too deeply to be an instance file") from None
    except OSError as error:
        raise ValueError(f"{file}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def save_instance(
    path: str | os.PathLike[str],
    fields: Instance | ProductsInstance | Mapping[str, Any],
    *,
    name: str | None = None,
    notes: str | None = None,
) -> None:
    """Write a TOML instance file, whole or not at all. Of a mapping it holds only the fields that are given."""
    entries = {"format_version": FORMAT_VERSION, "name": _name(name, Text("", guessed=False)) or None, "notes": notes}
    tables = []
    if isinstance(fields, ProductsInstance):
        for kind, items in (("products", fields.products), ("components", fields.components)):
            tables += [f"\n[{kind}.{_toml(label)}]\n{_toml_lines(vars(item))}" for label, item in items.items()]
    else:
        given = vars(fields) if isinstance(fields, Instance) else fields
        instance = from_fields(given)
        entries |= {key: getattr(instance, key) for key in FIELDS if key in given}
    write_atomically(Path(path), "".join([_toml_lines(entries), *tables]).encode(errors="replace"))


def _toml_lines(entries: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in entries.items() if value is not None)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(entry)}" for key, entry in value.items()) + " }"
    # Texts, numbers and lists are written alike in JSON and in TOML, except that TOML also escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _named(found: Iterator[_Record], stem: str, text: Text, partial: bool) -> dict[str, dict[str, Any]]:
    records = list(itertools.islice(found, MAX_INSTANCES + 1))
    if not 0 < len(records) <= MAX_INSTANCES:
        raise ValueError(f"a file must hold 1 to {MAX_INSTANCES:,} instances; found {'more' if records else 0}")
    named: dict[str, dict[str, Any]] = {}
    for number, (place, pairs) in enumerate(records, start=1):
        try:
            has_products = describes_products(key for key, _ in pairs)
            fields = given_tables(pairs) if has_products else given_fields(pairs)
            name = _name(fields.pop("name", None), text) or (stem if len(records) == 1 else f"{stem}-{number}")
            if name in named:
                raise ValueError(f"the name {name!r} is used twice")
            plant = build_partial(fields) if partial else build_instance(fields)
            if isinstance(plant, ProductsInstance):
                for item in (*plant.products, *plant.components):
                    _refuse_garbled(item, text)
        except ValueError as error:
            raise ValueError(f"{place}: {error}" if place else error) from None
        named[name] = fields
    return named


def _name(value: object, text: Text) -> str:
    """The name as given; empty if none is."""
    name = "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
    if not isinstance(value, str | int | None) or len(name) > 200:
        raise ValueError(f"name must be text of at most 200 characters; got {value!r:.250}")
    _refuse_garbled(name, text)
    if name.casefold().rstrip(":") in ("total", "sum", "grand total"):
        raise ValueError(f"{name!r} looks like a row of sums, not a plant: remove it, or give it another name")
    return name


def _refuse_garbled(name: str, text: Text) -> None:
    if text.is_garbled(name):
        raise ValueError(f"the name {name!r} is {_UNKNOWN_PAGE}")


def _toml_records(text: str) -> Iterator[_Record]:
    if re.search(r"""(?:\.[\w"' -]{1,20}){100}""", text):  # tomllib's time grows with the square of a key's parts
        raise RecursionError
    try:
        return _document_records(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}") from None


def _json_records(text: str) -> Iterator[_Record]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise ValueError(f"{key!r} is given twice in one object")
            seen[key] = value
        return seen

    try:
        return _document_records(json.loads(text, object_pairs_hook=without_repeats))
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error}") from None


def _document_records(document: Any) -> Iterator[_Record]:
    """One table of fields, a list of them, such a list under the key "instances", or a table of tables."""
    if isinstance(document, dict):
        lists = [key for key in document if bare(key) == "instances"]
        all_tables = document and all(isinstance(entry, dict) for entry in document.values())
        if not lists and all_tables and (not describes_products(document) or all(map(_is_plant, document.values()))):
            yield from _labelled_records(document)
            return
        if not lists:
            yield "", list(document.items())
            return
        entries = document.pop(lists[0])
        if strays := given_fields(document.items()):
            raise ValueError(f"{', '.join(strays)} must stand inside each of the instances, not beside them")
        document = entries
    if not isinstance(document, list) or not all(isinstance(entry, dict) for entry in document):
        raise ValueError("expected the fields of one instance, or a list of instances")
    for number, entry in enumerate(document, start=1):
        yield f"instance {number}", list(entry.items())


def _is_plant(table: dict[str, Any]) -> bool:
    """Whether it has fields of both a product and a component, as a plant has whose label may be "Products"."""
    return {"order_revenue", "sale_revenue"} <= {key_of(key) for key in table if is_key(key)}


def _labelled_records(tables: dict[str, dict[str, Any]]) -> Iterator[_Record]:
    """Each instance's fields under its label; or each field's values by label, as pandas writes JSON."""
    if any(map(is_key, tables)):
        columns, tables = tables, {}
        for key, column in columns.items():
            for label, value in column.items():
                tables.setdefault(label, {})[key] = value
    for label, fields in tables.items():
        is_name = not label.isdecimal() and "name" not in map(bare, fields)
        yield f"instance {label!r:.80}", [*fields.items(), ("name", label if is_name else None)]


def _csv_records(text: str) -> Iterator[_Record]:
    if (sheet := spreadsheet.from_text(text, is_key, MAX_INSTANCES)) is None:
        raise ValueError(_NO_HEADINGS)
    return _sheet_records(sheet)


def _workbook_records(file: Path) -> Iterator[_Record]:
    """The instances of every visible sheet that has our headings."""
    found = False
    for title, rows in list(workbook.text_rows(file, 2 * MAX_INSTANCES)):
        try:
            sheet = spreadsheet.from_rows(rows, lambda cell: is_key(cell) and key_of(cell) in FIELDS, MAX_INSTANCES)
            if sheet is not None:
                found = True
                yield from ((f"sheet {title!r}, {place}", pairs) for place, pairs in _sheet_records(sheet))
        except ValueError as error:
            raise ValueError(f"sheet {title!r}, {error}") from None
    if not found:
        raise ValueError(_NO_HEADINGS)


def _sheet_records(sheet: spreadsheet.Sheet) -> Iterator[_Record]:
    headings = list(sheet.headings)
    if any(bare(heading) in ("products", "components", "needs") for heading in headings):
        raise ValueError("a table holds plants with one product: write several products as a TOML or JSON file")
    try:
        keys = {column: key_of(heading) for column, heading in enumerate(headings) if heading}
    except ValueError as error:
        raise ValueError(f"row {sheet.heading_row}: {error}") from None
    if 0 not in keys:  # pandas and R put the rows' labels there: their numbers, or names
        are_names = "name" not in keys.values() and not all(cells[0].isdecimal() for _, cells in sheet.rows)
        keys[0] = headings[0] = "name" if are_names else "notes"
    numeric = {column for column, key in keys.items() if key not in TEXT_KEYS}
    parse = spreadsheet.NumberParser(sheet, numeric)
    for number, cells in sheet.rows:
        pairs: list[tuple[str, Any]] = []
        for column, cell in enumerate(cells):
            if not cell:
                continue
            if column not in keys:
                raise ValueError(f"row {number}: {cell!r:.80} in column {column + 1} has no heading{sheet.split_hint}")
            try:
                is_list = keys[column] in DEMAND_FIELDS
                value = cell if column not in numeric else parse.numbers(cell) if is_list else parse.number(cell)
            except ValueError as error:
                raise ValueError(f"row {number}: {keys[column]} {error}") from None
            pairs.append((headings[column], value))
        yield f"row {number}", pairs
