"""Leaderboards and tables, from finished runs."""

from mtsmto_benchmark.standings.statistics import grouped, leaderboard, run_rows
from mtsmto_benchmark.standings.tables import (
    COMPARISON_HEADINGS,
    LEADERBOARD_HEADINGS,
    caveats,
    comparison_rows,
    leaderboard_rows,
)

__all__ = [
    "COMPARISON_HEADINGS",
    "LEADERBOARD_HEADINGS",
    "caveats",
    "comparison_rows",
    "grouped",
    "leaderboard",
    "leaderboard_rows",
    "run_rows",
]
