"""Leaderboards, tables and the page, from finished runs."""

from mtsmto_benchmark.reporting.statistics import grouped, leaderboard, run_rows
from mtsmto_benchmark.reporting.tables import (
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
