"""Benchmark runs: what one is, how it is carried out, and where it is kept.

`plan` makes jobs and sees them through. `local` or `cluster` hands each to one of the `workers`, whose program is
`serving`, and in which `execution` trains and scores. `folder` writes the outcome, and `stored` reads it again.
"""

from mtsmto_benchmark.entries.algorithms import BUILT_IN, Algorithms, algorithms_of, require_package
from mtsmto_benchmark.entries.user_code import is_reference, load_reference, users_code
from mtsmto_benchmark.formats import RULE_TITLES, SEES_PHASES, cap_note, describe, profit_text
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs.execution import CURVE_POINTS, timed, watcher_for
from mtsmto_benchmark.runs.folder import slug
from mtsmto_benchmark.runs.interface import BenchmarkError, benchmark, carry_out
from mtsmto_benchmark.runs.job import Job
from mtsmto_benchmark.runs.measures import estimate_data, rules_data, score_data
from mtsmto_benchmark.runs.plan import instance_jobs, partial_note, refuse_beside_track, track_jobs
from mtsmto_benchmark.runs.progress import ProgressLines
from mtsmto_benchmark.runs.scores import score_on_plants, score_policy, yardstick_of
from mtsmto_benchmark.runs.stored import load_policy, load_runs, load_table, read_result, read_run, read_runs
from mtsmto_benchmark.selection import Instances, NamedInstance, Selection, parse_field

__all__ = [
    "BUILT_IN",
    "CURVE_POINTS",
    "RULE_TITLES",
    "SEES_PHASES",
    "Algorithms",
    "BenchmarkError",
    "Instances",
    "Job",
    "NamedInstance",
    "ProgressLines",
    "Result",
    "Selection",
    "algorithms_of",
    "benchmark",
    "cap_note",
    "carry_out",
    "describe",
    "estimate_data",
    "instance_jobs",
    "is_reference",
    "load_policy",
    "load_reference",
    "load_runs",
    "load_table",
    "parse_field",
    "partial_note",
    "profit_text",
    "read_result",
    "read_run",
    "read_runs",
    "refuse_beside_track",
    "require_package",
    "rules_data",
    "score_data",
    "score_on_plants",
    "score_policy",
    "slug",
    "timed",
    "track_jobs",
    "users_code",
    "watcher_for",
    "yardstick_of",
]
