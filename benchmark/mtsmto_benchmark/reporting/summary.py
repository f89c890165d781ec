"""From runs to its report, and the report's files."""

import contextlib
import dataclasses
import html
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mtsmto_benchmark import plots
from mtsmto_benchmark.formats import check_writable, write_csv
from mtsmto_benchmark.plots.gaps import states_figure
from mtsmto_benchmark.reporting.page import render_page
from mtsmto_benchmark.standings import Folder, Runs, Standings, leaderboard_of, run_rows, standings_of
from mtsmto_env import ProductsInstance, checks
from mtsmto_env.files.storage import write_atomically

_FILES = ("report.html", "runs.csv", "leaderboard.csv")
_FEWEST_FOR_TRENDS = 8  # plants


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """What `report` returns. A notebook shows it as its page.

    Attributes:
        leaderboard: the rows of leaderboard.csv, as dicts.
        runs: those of runs.csv.
        figures: the matplotlib figures across the plants that apply: "budgets", "hidden", "states", "profile" and
            "parameters".
        page: the text of report.html.
        files: the files that were written.

    Example:
        >>> from mtsmto_benchmark import report
        >>> report(track="wide", details=0).leaderboard[0]["policy"]
        'optimum'
    """

    leaderboard: list[dict[str, Any]] = dataclasses.field(repr=False)
    runs: list[dict[str, Any]] = dataclasses.field(repr=False)
    figures: dict[str, Figure] = dataclasses.field(repr=False)
    page: str = dataclasses.field(repr=False)
    files: list[Path]

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles leave the notebook's alone.
        return f'<iframe srcdoc="{html.escape(self.page)}" style="width: 100%; height: 40em; border: 0"></iframe>'


def report(
    folder: Runs | None = None, *, track: str | None = None, out: Folder | None = None, details: int | None = None
) -> Report:
    """Turn a benchmark's runs into one self-contained page, report.html, and into runs.csv and leaderboard.csv.

    The report of a track has our published runs beside yours, marked as published. If yours are only a part of the
    track, the published ones are cut to the same plants, seeds and budgets, and the report says that it is partial.

    Args:
        folder: one that `benchmark` has written, the list of runs that it returns, or a list of several of either.
            Policies are drawn only for the runs in folders.
        track: without a folder, the track whose published runs are reported.
        out: where to write the three files. By default in `folder` if that is one folder, and otherwise nowhere.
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
        ['parameters', 'profile']
    """
    return make_report(folder, track, out, details)[0]


def make_report(
    folder: Runs | None, track: str | None, out: Folder | None, details: int | None
) -> tuple[Report, Standings]:
    """`report`, and the standings that it was made from."""
    if folder is None and track is None:
        raise ValueError("give the folder of a benchmark, or a track to report its published runs")
    details = None if details is None else checks.integer("details", details, 0)
    standings = standings_of(folder, track)
    if not standings.runs:
        raise ValueError(f"the track {track} has no published runs" if track else "there are no runs to report")
    target = folder if out is None and isinstance(folder, str | os.PathLike) else out
    files = [] if target is None else [Path(target, name).expanduser() for name in _FILES]
    for file in files:
        check_writable(file)

    board, rows, figures = leaderboard_of(standings), run_rows(standings), _figures(standings)
    if files:
        write_csv(files[1], rows)
        write_csv(files[2], board)
    page = render_page(standings, board, figures, details)
    if files:
        write_atomically(files[0], page.encode())
    return Report(leaderboard=board, runs=rows, figures=figures, page=page, files=files), standings


def _figures(standings: Standings) -> dict[str, Figure]:
    """Those that apply to these runs."""
    main, figures = standings.main, {}
    has_products = any(isinstance(run.instance, ProductsInstance) for run in main.runs)
    if len({section.budget for section in standings.sections}) > 1:
        figures["budgets"] = plots.plot_budgets(standings)
    if has_products and len(main.plants) > 1 and main.gaps(main.runs):
        figures["states"] = states_figure(standings)
    if main.ranks_by_hidden:
        figures["hidden"] = plots.hidden_figure(standings)
    elif len(main.gaps(runs[0] for runs in main.plants.values())) >= _FEWEST_FOR_TRENDS:
        figures["profile"] = plots.plot_profile(standings)
        with contextlib.suppress(ValueError):  # the four numbers do not describe plants with phases or products
            figures["parameters"] = plots.plot_parameters(standings)
    return figures
