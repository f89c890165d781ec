"""Output files. Text from users' files stays text in them."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtsmto_benchmark.formats.text import printable
from mtsmto_env.files.storage import write_atomically


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_atomically(path, csv_bytes(rows))


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other readers trip over; so only where it is needed.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, list):  # of names
        value = "; ".join(value)
    if not isinstance(value, str):
        return value
    # A spreadsheet that splits at semicolons starts a cell there, too.
    parts = printable(value).split(";")
    return ";".join("'" + part if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in parts)


def check_writable(path: Path | None) -> None:
    """Refuse an output file before the work that would fill it."""
    if path is None:
        return
    if path.is_dir():
        raise ValueError(f"{path} is a folder: give a file name")
    path.parent.mkdir(parents=True, exist_ok=True)
    probe = path.with_name(f".{path.name}.probe")
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
