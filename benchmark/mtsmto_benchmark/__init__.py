"""Benchmarks and tracks, their runs, and reports and plots of them."""

import importlib as _importlib
import typing as _typing

from mtsmto_benchmark.entries import Algorithms
from mtsmto_benchmark.results import Result
from mtsmto_benchmark.runs import BenchmarkError, benchmark, load_runs
from mtsmto_benchmark.selection import Instances
from mtsmto_benchmark.standings import Comparison, compare
from mtsmto_benchmark.tracks import Track, load_track, published_runs
from mtsmto_env.moved import keep_importing as _keep_importing

if _typing.TYPE_CHECKING:
    from mtsmto_benchmark.plots import (
        plot_beliefs,
        plot_budgets,
        plot_fit,
        plot_learning,
        plot_parameters,
        plot_policy,
        plot_profile,
        plot_regret,
        plot_tracks,
    )
    from mtsmto_benchmark.reporting import Report, report

__all__ = [
    "Algorithms",
    "BenchmarkError",
    "Comparison",
    "Instances",
    "Report",
    "Result",
    "Track",
    "benchmark",
    "compare",
    "load_runs",
    "load_track",
    "plot_beliefs",
    "plot_budgets",
    "plot_fit",
    "plot_learning",
    "plot_parameters",
    "plot_policy",
    "plot_profile",
    "plot_regret",
    "plot_tracks",
    "published_runs",
    "report",
]

_keep_importing(__name__, {"runs.meter": "entries.earlier_meter"})


def __getattr__(name: str) -> object:
    """Plots and reports are imported on first use: matplotlib is slow to load, and workers need none of it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{'plots' if name.startswith('plot_') else 'reporting'}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
