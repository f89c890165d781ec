"""Benchmarks, their runs, reports and plots."""

__all__: list[str] = []
