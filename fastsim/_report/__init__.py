"""report.html and its figures, for one run and for the paper's experiments."""

from fastsim._report._run import write_run_report

__all__ = ["write_run_report"]
