"""report.html and its figures, for one run and for the paper's experiments.

Only the modules that draw import Matplotlib, and they are loaded where they are used.
"""

from fastsim._report._painters import painters_for
from fastsim._report._paper import write_paper_report
from fastsim._report._run import write_run_report

__all__ = ["painters_for", "write_paper_report", "write_run_report"]
