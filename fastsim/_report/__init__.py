"""report.html and its figures, for one run and for the paper's experiments."""

from fastsim._report._paper import write_paper_report
from fastsim._report._run import write_run_report

__all__ = ["write_paper_report", "write_run_report"]
