"""Benchmark runs, from the request to the stored result.

`plan` makes jobs, and `interface` sees them through. The `workers` do each in a process of its own, where `execution`
has `calling` train the entry, and scores its policy. `folder` writes the outcome, and `stored` reads it again.
"""

from mtsmto_benchmark.runs.calling import CURVE_POINTS, timed, watcher_for
from mtsmto_benchmark.runs.folder import slug
from mtsmto_benchmark.runs.interface import BenchmarkError, benchmark, carry_out
from mtsmto_benchmark.runs.job import TABLE_FILE, Job
from mtsmto_benchmark.runs.plan import instance_jobs, partial_note, track_jobs
from mtsmto_benchmark.runs.progress import ProgressLines
from mtsmto_benchmark.runs.stored import RESULT_FILE, load_policy, load_runs, load_table, read_run

__all__ = [
    "CURVE_POINTS",
    "RESULT_FILE",
    "TABLE_FILE",
    "BenchmarkError",
    "Job",
    "ProgressLines",
    "benchmark",
    "carry_out",
    "instance_jobs",
    "load_policy",
    "load_runs",
    "load_table",
    "partial_note",
    "read_run",
    "slug",
    "timed",
    "track_jobs",
    "watcher_for",
]
