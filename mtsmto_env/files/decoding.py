"""Text files as people save them."""

import codecs
import locale
import re
from pathlib import Path
from typing import NamedTuple

MAX_BYTES = 2_000_000

# UTF-32's marks come first: the little-endian one begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows code pages that have the Greek letters of the paper.
_GREEK_PAGES = ("cp949", "cp932", "cp936", "cp950", "cp1253")


class Text(NamedTuple):
    content: str
    guessed: bool  # nothing told the code page, so letters beyond ASCII may be wrong

    def is_garbled(self, part: str) -> bool:
        """Whether a part of the text looks like another alphabet read as a Western one."""
        strange = any(not letter.isascii() and not letter.isalpha() and letter not in "€£–—\u2019" for letter in part)
        return self.guessed and (strange or bool(re.search(r"[^\0-\x7f]{3}|[ÃÂ][^\0-\x7f]", part)))


def read_text(file: Path, encoding: str | None = None) -> Text:
    """The text of a file in the named encoding, UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends."""
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"an instance file may have at most {MAX_BYTES:,} bytes")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive: save the sheet as CSV or .xlsx, with that ending")
    encoding = encoding_of(data, encoding, whole=True)
    # Fields and numbers read the same in every code page, so a guess can only spoil a name.
    text = data.decode("cp1252", errors="replace") if encoding is None else _decoded(data, encoding)
    if text is None:
        raise ValueError(f"the text is cut short or damaged, or in another encoding: it is not valid {encoding}")
    if "\0" in text:
        raise ValueError("this is not plain text: it holds a NUL character")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return Text(text, guessed=encoding is None)


def encoding_of(data: bytes, encoding: str | None = None, *, whole: bool = False) -> str | None:
    """The encoding of a file that starts with `data`; None if nothing tells its code page.

    A byte-order mark counts for more than the `encoding` that the user names, and that for more than a guess.
    """
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"unknown encoding {encoding!r}: give a name such as utf-8, cp1251 or shift_jis") from None
    for mark, marked in _MARKS:
        if data.startswith(mark):
            return marked
    if encoding is not None and codecs.lookup(encoding).name != "utf-16":  # which says nothing of the byte order
        return encoding
    if encoding is not None or data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if _decoded(data, "utf-8", whole) is not None:
        return "utf-8"
    for page in _GREEK_PAGES:
        text = (_decoded(data, page, whole) or "").replace("_", "").lower()
        if "μs" in text and ("μo" in text or "μ0" in text):
            return page
    local = locale.getencoding()  # on Windows, the page that the user's own spreadsheet writes
    return local if local.startswith("cp") and _decoded(data, local, whole) is not None else None


def _decoded(data: bytes, encoding: str, whole: bool = True) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
    except UnicodeError:
        return None
