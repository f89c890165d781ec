from pathlib import Path
from typing import Annotated

import typer

from mtsmto_benchmark.tracks import TRACKS
from mtsmto_cli.leaderboard import print_leaderboard
from mtsmto_cli.options import AsJson
from mtsmto_cli.output import note, print_json

_TRACK_HELP = f"Without DIR, report our published runs of this track: {', '.join(TRACKS)}."
_OUT_HELP = "Write there. Default: into DIR; for several, into report; for none, into report-TRACK."
_DETAILS_HELP = "Show the runs and policies of the N worst instances. Default: 3, or off a track all of up to 36."


def report(
    folder: Annotated[
        list[Path] | None, typer.Argument(metavar="[DIR]...", help="Folders that benchmark --out has written.")
    ] = None,
    track: Annotated[str | None, typer.Option(metavar="NAME", help=_TRACK_HELP)] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT_HELP)] = None,
    details: Annotated[int | None, typer.Option(min=0, metavar="N", help=_DETAILS_HELP)] = None,
    as_json: AsJson = False,
) -> None:
    """Turn a benchmark's runs into one self-contained page, report.html, and into CSV, Markdown, LaTeX and PDF.

    On a track, our published runs stand beside yours. If yours are a part of it, ours are cut to the same runs.
    """
    from mtsmto_benchmark.reporting import make_report  # matplotlib is slow to import

    track = track and track.strip().lower()
    default = Path(f"report-{track}") if not folder else folder[0] if len(folder) == 1 else Path("report")
    made, board = make_report(folder or None, track, out or default, details)
    files = list(map(str, made.files))
    if as_json:
        print_json({"leaderboard": made.leaderboard, "comparisons": made.comparisons, "files": files})
    else:
        print_leaderboard(board)
        note(f"Saved {files[0]}, and beside it {', '.join(file.name for file in made.files[1:])}")
