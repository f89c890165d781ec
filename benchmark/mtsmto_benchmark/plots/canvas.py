"""Figures that need no window and no pyplot, and how they become files."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from mtsmto_benchmark.formats import printable
from mtsmto_env.files.storage import write_atomically


class _NotebookFigure(Figure):
    """A figure that is ready for a notebook and for a paper."""

    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only after pyplot has drawn one."""
        return picture(self)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """With TrueType fonts in a PDF or PostScript file. Publishers refuse matplotlib's default, Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of that size in inches."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
    """A legend below the figure. The labels may be users' names, and stay text."""
    legend = figure.legend(
        handles, list(map(printable, labels)), loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def picture(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the text beside the picture has the name in full
        undated = {"CreationDate": None} if kind == "pdf" else None  # so that equal runs give equal files
        figure.savefig(buffer, format=kind, dpi=120, metadata=undated)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, picture(figure, path.suffix[1:].lower()))
