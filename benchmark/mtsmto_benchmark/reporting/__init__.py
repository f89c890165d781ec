"""The report of a benchmark. Importing this loads matplotlib, which is slow."""

from mtsmto_benchmark.reporting.summary import Report, make_report, report

__all__ = ["Report", "make_report", "report"]
