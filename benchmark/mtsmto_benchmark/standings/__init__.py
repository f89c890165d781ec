"""Leaderboards and tables, from finished runs."""

from mtsmto_benchmark.standings.caveats import HIDDEN_NOTE, caveats
from mtsmto_benchmark.standings.sections import Section, Standings, grouped, median_run
from mtsmto_benchmark.standings.statistics import beats, leaderboard, leaderboard_of, run_rows, section_rows
from mtsmto_benchmark.standings.tables import (
    Table,
    column_key,
    comparison_table,
    headline_table,
    hidden_table,
    leaderboard_tables,
    seed_table,
)

__all__ = [
    "HIDDEN_NOTE",
    "Section",
    "Standings",
    "Table",
    "beats",
    "caveats",
    "column_key",
    "comparison_table",
    "grouped",
    "headline_table",
    "hidden_table",
    "leaderboard",
    "leaderboard_of",
    "leaderboard_tables",
    "median_run",
    "run_rows",
    "section_rows",
    "seed_table",
]
