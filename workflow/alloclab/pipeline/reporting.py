"""The job that writes the reports, and the summary for the terminal."""

from allocators.core.files import write_atomically
from alloclab.pipeline import paths
from alloclab.reports import build_reports, terminal_summary
from alloclab.results.database import open_read_only


def write_reports() -> None:
    with open_read_only(paths.DATABASE) as database:
        write_atomically(paths.SUMMARY, terminal_summary(database, paths.REPORTS))
        build_reports(database, paths.REPORTS)
