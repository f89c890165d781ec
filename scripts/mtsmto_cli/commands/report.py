from pathlib import Path
from typing import Annotated

import typer

from mtsmto_benchmark.formats import check_writable, write_csv
from mtsmto_benchmark.runs import read_runs
from mtsmto_benchmark.standings import leaderboard, run_rows
from mtsmto_cli.options import AsJson
from mtsmto_cli.output import note, print_json
from mtsmto_cli.printing import print_results
from mtsmto_env.internal import write_atomically


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that benchmark --out has written.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write there instead of into that folder.")] = None,
    as_json: AsJson = False,
) -> None:
    """Turn a benchmark's runs into one self-contained page, report.html, and into runs.csv and leaderboard.csv."""
    runs = read_runs(folder)
    if not runs:
        raise ValueError(f"{folder} holds no finished runs: make some with mtsmto benchmark --out {folder}")
    files = [(out or folder) / name for name in ("report.html", "runs.csv", "leaderboard.csv")]
    check_writable(files[0])

    from mtsmto_benchmark.reporting.page import render_page  # matplotlib is slow to import

    results = list(runs.values())
    board = leaderboard(results)
    write_csv(files[1], run_rows(results))
    write_csv(files[2], board)
    write_atomically(files[0], render_page(runs, board).encode())
    if as_json:
        print_json({"leaderboard": board, "files": list(map(str, files))})
    else:
        print_results(results)
        note(f"Saved {', '.join(map(str, files))}")
