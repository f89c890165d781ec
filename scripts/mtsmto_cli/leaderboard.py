"""The results of a benchmark as tables on the terminal."""

import itertools
from collections.abc import Iterable

from rich.cells import cell_len

from mtsmto_benchmark.formats import SEES_PHASES, Cells, Table, printable
from mtsmto_benchmark.results import AnyRun, Result
from mtsmto_benchmark.selection import NamedInstance
from mtsmto_benchmark.standings import (
    Leaderboard,
    Standings,
    caveats_of,
    comparisons_table,
    hidden_table,
    knowledge_table,
    leaderboard_tables,
    partial_note,
    runs_table,
    seed_table,
)
from mtsmto_cli.output import print_table, say, terminal_width
from mtsmto_cli.printing import print_heading

_GAP = 3  # letters between two columns


def print_results(runs: Iterable[Result | AnyRun]) -> None:
    """The runs of a benchmark, beside the published ones if it is a track."""
    print_leaderboard(Leaderboard(Standings(runs)))


def print_leaderboard(board: Leaderboard) -> None:
    """Every run if there is one instance, and otherwise the leaderboard. The comparisons come last."""
    standings = board.standings
    caveats, main = caveats_of(standings), standings.main
    runs = [run for section in standings.sections for run in section.runs]
    tables: list[Table | None]
    if standings.track is None and len({run.name for run in runs}) == 1:
        print_heading(NamedInstance(runs[0].name, runs[0].instance))
        key = "Profit is per unit of time, and the gap is the share of the optimum that a policy gives up."
        table = runs_table(runs)
        tables = [table._replace(notes=[key, *table.notes])]
        caveats = [line for line in caveats if line != SEES_PHASES]  # the heading has said that
    else:
        if standings.track is not None:
            say(f"Track {standings.track.name}: {standings.track.question}")
        if partial := partial_note(standings):
            say(partial)
        tables = [*leaderboard_tables(board), seed_table(main), hidden_table(main)]
    for table in filter(None, (*tables, knowledge_table(board.rows))):
        _print(table)
    for line in caveats:
        say(line)
    _print(comparisons_table(board))


def _print(table: Table) -> None:
    if table.title:
        say()
        say(f"{table.title}:")
    rows: list[Cells] = []
    for title, block in table.blocks.items():
        if rows:
            rows.append([""] * len(table.headings))
        if title:
            rows.append([f"{title}:" if column == table.left[0] else "" for column in range(len(table.headings))])
        rows += block
    if rows:
        _print_in_parts(table, rows)
    if table.notes:
        say()
    for line in table.notes:
        say(line)


def _print_in_parts(table: Table, rows: list[Cells]) -> None:
    """On a narrow terminal, words wrap. Figures cannot, so those that do not fit go into a further table."""
    columns = list(zip(*rows, strict=True))
    if (
        sum(_width(heading, *cells) + _GAP for heading, cells in zip(table.headings, columns, strict=True))
        < terminal_width()
    ):
        print_table(table.headings, rows, table.left)
        return
    widths = [_width(*heading.split(), *cells) for heading, cells in zip(table.headings, columns, strict=True)]
    names = list(itertools.takewhile(table.left.__contains__, range(table.left[0], len(columns))))
    parts = [list(range(names[-1] + 1))]
    for column in range(names[-1] + 1, len(columns)):
        fits = sum(widths[each] + _GAP for each in parts[-1]) + widths[column] <= terminal_width()
        if not (fits or column in table.left or parts[-1][-1] in names):
            parts.append(names.copy())
        parts[-1].append(column)
    for part in parts:
        print_table(
            [table.headings[column] for column in part],
            [[row[column] for column in part] for row in rows],
            [place for place, column in enumerate(part) if column in table.left],
            [widths[column] for column in part],
        )


def _width(*texts: str) -> int:
    return max(1, *(cell_len(printable(text)) for text in texts))
