"""A table of text, and its forms for a paper: Markdown and LaTeX. Users' names stay text in both."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mtsmto_benchmark.formats.text import printable

Cells = Sequence[str]

# LaTeX does not wrap a cell by itself. A line of a heading is "(M1, M2)", or as many words as fit in 11 letters.
_HEADING_LINE = re.compile(r"\(.*?\)|\S[^(]{0,10}(?= |$)|\S+")
_LATEX_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # at the start of a row, they would be arguments of the line break
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
# What pdfLaTeX can set without any package, beyond ASCII.
_LATEX_LETTERS = "ßæÆøØœŒłŁ×°±–—"
_LATEX_ACCENTED = re.compile("[A-Za-z][\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327]")
_GREEK_NAMES = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi omega"
_GREEK = dict(zip("αβγδεζηθικλμνξπρστφω", _GREEK_NAMES.split(), strict=True))


class Table(NamedTuple):
    """Rows of text, in blocks that are shown apart. A block's title may be empty."""

    headings: Cells
    blocks: dict[str, list[Cells]]
    title: str = ""
    left: Sequence[int] = (0,)  # the columns that hold words
    notes: Sequence[str] = ()  # sentences to show beneath it

    @property
    def rows(self) -> list[Cells]:
        return [row for block in self.blocks.values() for row in block]


def markdown(tables: Iterable[Table]) -> str:
    """The tables, each with its title and its notes."""
    paragraphs = []
    for table in tables:
        columns = range(len(table.headings))
        lines = [
            list(map(_markdown_text, table.headings)),
            [":--" if each in table.left else "--:" for each in columns],
        ]
        for title, rows in table.blocks.items():
            if title:
                lines.append([f"*{_markdown_text(title)}*" if each == table.left[0] else "" for each in columns])
            lines += [list(map(_markdown_text, row)) for row in rows]
        if table.title:
            paragraphs.append(f"**{_markdown_text(table.title)}**")
        if table.rows:
            paragraphs.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
        paragraphs += map(_markdown_text, table.notes)
    return "\n\n".join(paragraphs) + "\n"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~&$#]", r"\\\g<0>", printable(text))


def latex(tables: Iterable[Table]) -> str:
    r"""A `tabular` for each table, to `\input` inside a `table`. The notes are comments, from which to write a caption.

    It needs no package. With booktabs it gets its rules, and with graphicx a wide table shrinks to the line.
    """
    lines = [r"\begingroup\small\setlength{\tabcolsep}{4pt}"]
    lines += [rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")]
    lines.append(r"\providecommand{\resizebox}[3]{#3}")
    for table in tables:
        if table.rows:
            lines += [r"\sbox0{%", *_tabular(table)]
            lines.append(r"}\noindent\resizebox{\ifdim\wd0>\linewidth\linewidth\else\wd0\fi}{!}{\usebox0}\par\medskip")
        lines += [f"% {line}" for note in table.notes for line in textwrap.wrap(_latex_text(note), 110)]
    return "\n".join([*lines, r"\endgroup"]) + "\n"


def _tabular(table: Table) -> list[str]:
    sides = ["l" if column in table.left else "r" for column in range(len(table.headings))]

    def across(text: str, font: str) -> str:
        return rf"\multicolumn{{{len(sides)}}}{{l}}{{\{font}{{{_latex_text(text)}}}}} \\"

    def heading(text: str, side: str) -> str:
        parts = r"\\".join(map(_latex_text, _HEADING_LINE.findall(text)))
        return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{parts}\end{{tabular}}"

    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}"]
    if table.title:
        lines.append(across(table.title, "textbf"))
    lines += [r"\toprule", " &\n".join(map(heading, table.headings, sides)) + r" \\"]
    for title, rows in table.blocks.items():
        lines.append(r"\midrule")
        if title:
            lines.append(across(title, "textit"))
        lines += [" & ".join(map(_latex_text, row)) + r" \\" for row in rows]
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _latex_text(text: str) -> str:
    """A letter that pdfLaTeX would stop at is written as its code point."""
    escaped = "".join(map(_latex_letter, unicodedata.normalize("NFC", printable(text))))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _latex_letter(letter: str) -> str:
    is_accented = letter < "\u0180" and _LATEX_ACCENTED.fullmatch(unicodedata.normalize("NFD", letter))
    if letter.isascii() or letter in _LATEX_LETTERS or is_accented:
        return _LATEX_SIGNS.get(letter, letter)
    return rf"$\{_GREEK[letter]}$" if letter in _GREEK else f"{{[}}U+{ord(letter):04X}{{]}}"
