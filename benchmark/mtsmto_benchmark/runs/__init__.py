"""Benchmark runs: what one is, where it is kept, and how it is carried out."""

from mtsmto_benchmark.runs.folder import RunFolder, load_policy, load_table, read_result, read_runs, slug
from mtsmto_benchmark.runs.job import Failure, Job, Outcome, Result, score_policy
from mtsmto_benchmark.runs.local import run_locally
from mtsmto_benchmark.runs.measures import (
    RULE_TITLES,
    SEES_PHASES,
    cap_note,
    describe,
    estimate_data,
    profit_text,
    rules_data,
    score_data,
)
from mtsmto_benchmark.runs.references import is_reference, load_reference, users_code
from mtsmto_benchmark.runs.selection import NamedInstance, Selection, parse_field

__all__ = [
    "RULE_TITLES",
    "SEES_PHASES",
    "Failure",
    "Job",
    "NamedInstance",
    "Outcome",
    "Result",
    "RunFolder",
    "Selection",
    "cap_note",
    "describe",
    "estimate_data",
    "is_reference",
    "load_policy",
    "load_reference",
    "load_table",
    "parse_field",
    "profit_text",
    "read_result",
    "read_runs",
    "rules_data",
    "run_locally",
    "score_data",
    "score_policy",
    "slug",
    "users_code",
]
