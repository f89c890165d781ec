"""Leaderboards, comparisons and tables, from finished runs.

`sources` gathers the runs, and `sections` sets them beside the published ones. `headlines` and `paired` are the
statistics, on plain arrays. `statistics`, `comparisons` and `leaderboard` apply them to the runs, and `tables`,
`plant_tables` and `caveats` make text of the results.
"""

from mtsmto_benchmark.standings.caveats import HIDDEN_NOTE, caveats_of, partial_note
from mtsmto_benchmark.standings.comparisons import Comparison, compare
from mtsmto_benchmark.standings.leaderboard import Leaderboard, Ranking, published_headlines
from mtsmto_benchmark.standings.plant_tables import decisions_table, hidden_table, runs_table, seed_table
from mtsmto_benchmark.standings.sections import (
    BLACK_BOX,
    Scored,
    Section,
    Standings,
    grouped,
    median_run,
    rule_of,
    rule_titles,
)
from mtsmto_benchmark.standings.sources import Folder, Runs, standings_of
from mtsmto_benchmark.standings.statistics import beats, run_rows
from mtsmto_benchmark.standings.tables import comparisons_table, knowledge_table, leaderboard_tables, static_rule_name

__all__ = [
    "BLACK_BOX",
    "HIDDEN_NOTE",
    "Comparison",
    "Folder",
    "Leaderboard",
    "Ranking",
    "Runs",
    "Scored",
    "Section",
    "Standings",
    "beats",
    "caveats_of",
    "compare",
    "comparisons_table",
    "decisions_table",
    "grouped",
    "hidden_table",
    "knowledge_table",
    "leaderboard_tables",
    "median_run",
    "partial_note",
    "published_headlines",
    "rule_of",
    "rule_titles",
    "run_rows",
    "runs_table",
    "seed_table",
    "standings_of",
    "static_rule_name",
]
