"""The HTML reports and the terminal's summary, both made from results.duckdb alone."""

from alloclab.reports.build import build_reports
from alloclab.reports.terminal import terminal_summary

__all__ = ["build_reports", "terminal_summary"]
