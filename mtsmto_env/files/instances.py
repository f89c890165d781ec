"""Users' own instances, from TOML, JSON or CSV files."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mtsmto_env import checks
from mtsmto_env.files import spreadsheet
from mtsmto_env.files.decoding import Text, read_text
from mtsmto_env.instance import DEMAND_FIELDS, FIELDS, Instance, from_fields

FORMAT_VERSION = 1
MAX_INSTANCES = 10_000

_SYMBOLS = {
    "order_revenue": ["R_o", "R_0"],
    "sale_revenue": ["R_s"],
    "rejection_cost": ["c_r"],
    "delay_cost": ["h1"],
    "holding_cost": ["h2"],
    "order_rate": ["lambda", "λ"],
    "assembly_rate": ["mu_o", "mu_0", "μo", "μ0"],
    "production_rate": ["mu_s", "μs"],
    "notes": ["note", "remarks", "comment", "comments", "description"],
}
_KEYS = (*FIELDS, "name", "notes", "format_version")
_TEXT_KEYS = ("name", "notes")

# Where in the file an instance stands, and its keys and values as written.
_Record = tuple[str, list[tuple[str, Any]]]


def load_instances(path: str | os.PathLike[str]) -> dict[str, Instance]:
    """The instances in a .toml, .json or .csv file, by name. Each error names the file, the place and the cause."""
    return {name: from_fields(fields) for name, fields in load_fields(path).items()}


def load_fields(path: str | os.PathLike[str]) -> dict[str, dict[str, Any]]:
    """Like `load_instances`, but only the fields that the file gives."""
    file = Path(path)
    readers = {".toml": _toml_records, ".json": _json_records, ".csv": _csv_records, ".tsv": _csv_records}
    try:
        if file.suffix.lower() not in readers:
            raise ValueError("an instance file must end in .toml, .json, .csv or .tsv")
        text = read_text(file)
        return _named(list(readers[file.suffix.lower()](text.content)), file.stem, text)
    except RecursionError:
        raise ValueError(f"{file}: it is nested too deeply to be an instance file") from None
    except OSError as error:
        raise ValueError(f"{file}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _plain(key: str) -> str:
    return re.sub(r"[\s_\-]", "", unicodedata.normalize("NFKC", key).casefold())


_SPELLINGS = {_plain(spelling): key for key in _KEYS for spelling in (key, *_SYMBOLS.get(key, ()))}


def _key(written: str) -> str:
    if _plain(written) in _SPELLINGS:
        return _SPELLINGS[_plain(written)]
    if "?" in written:
        raise ValueError(
            f"the field {written!r} has lost a Greek letter: save as UTF-8, or write lambda, mu_o and mu_s"
        )
    raise checks.unknown(
        "field", written, (*_KEYS, *(symbols[0] for key, symbols in _SYMBOLS.items() if key in FIELDS))
    )


def _named(records: list[_Record], stem: str, text: Text) -> dict[str, dict[str, Any]]:
    if not 0 < len(records) <= MAX_INSTANCES:
        raise ValueError(f"a file must hold 1 to {MAX_INSTANCES:,} instances; found {len(records):,}")
    named: dict[str, dict[str, Any]] = {}
    for number, (place, pairs) in enumerate(records, start=1):
        try:
            fields = _fields(pairs)
            name = _name(fields.pop("name", None), text) or (stem if len(records) == 1 else f"{stem}-{number}")
            if name in named:
                raise ValueError(f"the name {name!r} is used twice")
            from_fields(fields)
        except ValueError as error:
            raise ValueError(f"{place}: {error}" if place else error) from None
        named[name] = fields
    return named


def _fields(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for written, value in pairs:
        key = _key(written)
        if key == "notes":
            continue
        if key in fields:
            raise ValueError(f"{key} is given twice, the second time as {written!r}")
        fields[key] = _unquoted(value) if key != "name" else value
    checks.format_version(fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return fields


def _unquoted(value: Any) -> Any:
    """A number in quotes, where it can be read in only one way."""
    if isinstance(value, list):
        return [_unquoted(entry) for entry in value]
    return float(value) if isinstance(value, str) and spreadsheet.PLAIN_NUMBER.fullmatch(value.strip()) else value


def _name(value: object, text: Text) -> str:
    """The name as given; empty if none is."""
    name = "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
    if not isinstance(value, str | int | None) or len(name) > 200:
        raise ValueError(f"name must be text of at most 200 characters; got {value!r:.250}")
    if text.is_garbled(name):
        raise ValueError(f"the name {name!r} is in an unknown code page: save the file as UTF-8")
    if name.casefold().rstrip(":") in ("total", "sum", "grand total"):
        raise ValueError(f"{name!r} looks like a row of sums, not a plant: remove it, or give it another name")
    return name


def _toml_records(text: str) -> Iterator[_Record]:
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
    """One table of fields, a list of them, or such a list under the key "instances"."""
    if isinstance(document, dict):
        lists = [key for key in document if _plain(key) == "instances"]
        if not lists:
            yield "", list(document.items())
            return
        entries = document.pop(lists[0])
        if strays := _fields(document.items()):
            raise ValueError(f"{', '.join(strays)} must stand inside each of the instances, not beside them")
        document = entries
    if not isinstance(document, list) or not all(isinstance(entry, dict) for entry in document):
        raise ValueError("expected the fields of one instance, or a list of instances")
    for number, entry in enumerate(document, start=1):
        yield f"instance {number}", list(entry.items())


def _csv_records(text: str) -> Iterator[_Record]:
    sheet = spreadsheet.read(text, is_heading=lambda cell: _plain(cell) in _SPELLINGS)
    try:
        keys = {column: _key(heading) for column, heading in enumerate(sheet.headings) if heading}
    except ValueError as error:
        raise ValueError(f"row {sheet.heading_row}: {error}") from None
    numeric = [column for column, key in keys.items() if key not in _TEXT_KEYS]
    parse = spreadsheet.NumberParser(sheet, numeric)
    for number, cells in sheet.rows:
        pairs: list[tuple[str, Any]] = []
        for column, cell in enumerate(cells):
            if not cell:
                continue
            if column not in keys:
                raise ValueError(f"row {number}: {cell!r} in column {column + 1} has no heading{sheet.split_hint}")
            try:
                is_list = keys[column] in DEMAND_FIELDS
                value = cell if column not in numeric else parse.numbers(cell) if is_list else parse.number(cell)
            except ValueError as error:
                raise ValueError(f"row {number}: {keys[column]} {error}") from None
            pairs.append((sheet.headings[column], value))
        yield f"row {number}", pairs
