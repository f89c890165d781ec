"""From a folder of runs to its report, and the report's files."""

import contextlib
import dataclasses
import html
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mtsmto_benchmark import plots
from mtsmto_benchmark.formats import check_writable, write_csv
from mtsmto_benchmark.reporting.page import render_page
from mtsmto_benchmark.runs import read_runs
from mtsmto_benchmark.standings import Standings, leaderboard_of, run_rows
from mtsmto_env import checks
from mtsmto_env.files.storage import write_atomically

_FILES = ("report.html", "runs.csv", "leaderboard.csv")
_FEWEST_FOR_TRENDS = 8  # plants

_Folder = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """What `report` returns. A notebook shows it as its page.

    Attributes:
        leaderboard: the rows of leaderboard.csv, as dicts.
        runs: those of runs.csv.
        figures: the matplotlib figures across the plants that apply: "budgets", "hidden", "profile" and "parameters".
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
    folder: _Folder | None = None, *, track: str | None = None, out: _Folder | None = None, details: int | None = None
) -> Report:
    """Turn a benchmark's runs into one self-contained page, report.html, and into runs.csv and leaderboard.csv.

    The report of a track has our published runs beside yours, marked as published.

    Args:
        folder: one that `benchmark` has written.
        track: without a folder, the track whose published runs are reported.
        out: where to write the three files. By default in `folder`, and without one nowhere.
        details: how many instances, the worst, get their runs and policies shown. By default 3; but all of them if
            they are at most 36 and not a track's.

    Returns:
        The `Report`, with the rows, the figures and the page.

    Raises:
        ValueError: if there are no runs, one cannot be read, they are not of `track`, or the files cannot be written.

    Example:
        >>> from mtsmto_benchmark import report
        >>> published = report(track="wide", details=0)
        >>> sorted(published.figures)
        ['parameters', 'profile']
    """
    return make_report(folder, track, out, details)[0]


def make_report(
    folder: _Folder | None, track: str | None, out: _Folder | None, details: int | None
) -> tuple[Report, Standings]:
    """`report`, and the standings that it was made from."""
    if folder is None and track is None:
        raise ValueError("give the folder of a benchmark, or a track to report its published runs")
    details = None if details is None else checks.integer("details", details, 0)
    stored = {} if folder is None else read_runs(folder)
    if folder is not None and not stored:
        raise ValueError(f"{folder} holds no finished runs: make some with mtsmto benchmark --out {folder}")
    standings = Standings(({**run.as_dict(), "place": place} for place, run in stored.items()), track)
    if not standings.runs:
        raise ValueError(f"the track {track} has no published runs")
    target = folder if out is None else out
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
    main, figures = standings.main, {}
    if standings.track is not None and len(standings.track.budgets) > 1:
        figures["budgets"] = plots.plot_budgets(standings)
    if main.ranks_by_hidden:
        figures["hidden"] = plots.hidden_figure(main, standings.agents)
    elif len(main.gaps(runs[0] for runs in main.plants.values())) >= _FEWEST_FOR_TRENDS:
        figures["profile"] = plots.plot_profile(standings)
        with contextlib.suppress(ValueError):  # the four numbers do not describe plants with phases
            figures["parameters"] = plots.plot_parameters(standings)
    return figures
