"""From runs to their report, and the report's files."""

import contextlib
import dataclasses
import html
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mtsmto_benchmark import plots
from mtsmto_benchmark.formats import check_writable, csv_bytes, latex, markdown
from mtsmto_benchmark.plots.gaps import states_figure
from mtsmto_benchmark.reporting.page import render_page
from mtsmto_benchmark.standings import (
    Folder,
    Leaderboard,
    Runs,
    Standings,
    caveats_of,
    comparisons_table,
    leaderboard_tables,
    partial_note,
    run_rows,
    standings_of,
)
from mtsmto_env import checks
from mtsmto_env.files.storage import write_atomically

_PAGE = "report.html"
_FEWEST_FOR_TRENDS = 8  # plants


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """What `report` returns. A notebook shows it as its page.

    Attributes:
        leaderboard: the rows of leaderboard.csv, as dicts.
        runs: those of runs.csv.
        comparisons: a dict for each comparison, with the fields of a `Comparison`, its "budget", and Holm's
            "adjusted_p_value", which its verdict and sentence follow. An infinite end of an interval is None.
        figures: the matplotlib figures across the plants that apply: "learning", "budgets", "hidden", "states",
            "profile" and "parameters".
        page: the text of report.html.
        files: the files that were written.

    Example:
        >>> from mtsmto_benchmark import report
        >>> report(track="wide", details=0).leaderboard[0]["policy"]
        'optimum'
    """

    leaderboard: list[dict[str, Any]] = dataclasses.field(repr=False)
    runs: list[dict[str, Any]] = dataclasses.field(repr=False)
    comparisons: list[dict[str, Any]] = dataclasses.field(repr=False, default_factory=list)
    figures: dict[str, Figure] = dataclasses.field(repr=False)
    page: str = dataclasses.field(repr=False)
    files: list[Path]

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles leave the notebook's alone.
        return f'<iframe srcdoc="{html.escape(self.page)}" style="width: 100%; height: 40em; border: 0"></iframe>'


def report(
    folder: Runs | None = None, *, track: str | None = None, out: Folder | None = None, details: int | None = None
) -> Report:
    """Turn a benchmark's runs into one self-contained page, report.html, and into tables and figures for a paper.

    The other files are runs.csv, leaderboard.csv, the leaderboard and the comparisons as Markdown and LaTeX, and each
    figure as PDF. The report of a track has our published runs beside yours, cut to the same plants, seeds and budgets.

    Args:
        folder: one that `benchmark` has written, the list of runs that it returns, or a list of several of either.
            A run that is given twice counts once. Policies are drawn only for the runs in folders.
        track: without a folder, the track whose published runs are reported.
        out: where to write the files. By default in `folder` if that is one folder, and otherwise nowhere.
        details: how many instances, the worst, get their runs and policies shown. By default 3; but all of them if
            they are at most 36 and not a track's.

    Returns:
        The `Report`, with the rows, the figures and the page.

    Raises:
        ValueError: if there are no runs, one cannot be read, they cannot be compared or are not of `track`, or the
            files cannot be written.

    Example:
        >>> from mtsmto_benchmark import report
        >>> published = report(track="wide", details=0)
        >>> sorted(published.figures)
        ['learning', 'parameters', 'profile']
    """
    return make_report(folder, track, out, details)[0]


def make_report(
    folder: Runs | None, track: str | None, out: Folder | None, details: int | None
) -> tuple[Report, Leaderboard]:
    """`report`, and the leaderboard that it was made from."""
    if folder is None and track is None:
        raise ValueError("give the folder of a benchmark, or a track to report its published runs")
    details = None if details is None else checks.integer("details", details, 0)
    standings = standings_of(folder, track)
    if not standings.runs:
        raise ValueError(f"the track {track} has no published runs" if track else "there are no runs to report")
    target = folder if out is None and isinstance(folder, str | os.PathLike) else out
    page_file = None if target is None else Path(target, _PAGE).expanduser()
    check_writable(page_file)

    board, rows, figures = Leaderboard(standings), run_rows(standings), _figures(standings)
    files = [] if page_file is None else [page_file, *_write_beside(page_file, board, rows, figures)]
    page = render_page(board, figures, details)  # last, since drawing the policies takes longest
    if page_file is not None:
        write_atomically(page_file, page.encode())
    made = Report(
        leaderboard=board.rows, runs=rows, comparisons=board.comparisons, figures=figures, page=page, files=files
    )
    return made, board


def _write_beside(page: Path, board: Leaderboard, rows: list[dict[str, Any]], figures: dict[str, Figure]) -> list[Path]:
    """Write all files but the page, and return them."""
    *others, last = leaderboard_tables(board)
    # These tables travel without the page, so they carry its caveats.
    caveats = filter(None, (partial_note(board.standings), *caveats_of(board.standings)))
    comparisons = comparisons_table(board)
    tables = {
        "leaderboard": [*others, last._replace(notes=[*last.notes, *caveats])],
        "comparisons": [comparisons._replace(notes=comparisons.notes or ["No two agents can be compared."])],
    }
    contents = {"runs.csv": csv_bytes(rows), "leaderboard.csv": csv_bytes(board.rows)}
    for name, its_tables in tables.items():
        contents |= {f"{name}.md": markdown(its_tables).encode(), f"{name}.tex": latex(its_tables).encode()}
    contents |= {f"{name}.pdf": plots.picture(figure, "pdf") for name, figure in figures.items()}
    files = {page.with_name(name): content for name, content in contents.items()}
    for file in files:
        check_writable(file)
    for file, content in files.items():
        write_atomically(file, content)
    return list(files)


def _figures(standings: Standings) -> dict[str, Figure]:
    """Those that apply to these runs."""
    main, figures = standings.main, {}
    plants_with_gap = len(main.gaps(runs[0] for runs in main.plants.values()))
    if main.is_online or (plants_with_gap and any(run.curve for run in main.runs)):
        figures["learning"] = plots.plot_learning(standings)
    if len({section.budget for section in standings.sections}) > 1:
        figures["budgets"] = plots.plot_budgets(standings)
    if main.has_products and len(main.plants) > 1 and plants_with_gap:
        figures["states"] = states_figure(standings)
    if main.ranks_by_hidden:
        figures["hidden"] = plots.hidden_figure(standings)
    elif plants_with_gap >= _FEWEST_FOR_TRENDS:
        figures["profile"] = plots.plot_profile(standings)
        with contextlib.suppress(ValueError):  # the four numbers do not describe plants with phases or products
            figures["parameters"] = plots.plot_parameters(standings)
    return figures
