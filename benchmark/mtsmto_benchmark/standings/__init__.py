"""Leaderboards and tables, from finished runs.

`sources` gathers the runs, `sections` sets them beside the published ones, `statistics` makes rows of numbers, and
`tables` and `caveats` make text of those.
"""

from mtsmto_benchmark.standings.caveats import HIDDEN_NOTE, caveats_of, partial_note
from mtsmto_benchmark.standings.sections import BLACK_BOX, Scored, Section, Standings, grouped, median_run, rule_titles
from mtsmto_benchmark.standings.sources import Folder, Runs, standings_of
from mtsmto_benchmark.standings.statistics import SEARCHED, beats, leaderboard, leaderboard_of, run_rows, section_rows
from mtsmto_benchmark.standings.tables import (
    NOT_STATED,
    Table,
    comparison_table,
    headline_table,
    hidden_table,
    knowledge_table,
    leaderboard_tables,
    seed_table,
    static_rule_name,
)

__all__ = [
    "BLACK_BOX",
    "HIDDEN_NOTE",
    "NOT_STATED",
    "SEARCHED",
    "Folder",
    "Runs",
    "Scored",
    "Section",
    "Standings",
    "Table",
    "beats",
    "caveats_of",
    "comparison_table",
    "grouped",
    "headline_table",
    "hidden_table",
    "knowledge_table",
    "leaderboard",
    "leaderboard_of",
    "leaderboard_tables",
    "median_run",
    "partial_note",
    "rule_titles",
    "run_rows",
    "section_rows",
    "seed_table",
    "standings_of",
    "static_rule_name",
]
