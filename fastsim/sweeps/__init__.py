"""Designs over a grid of config keys, seeds and channel draws, here or on a Dask cluster.

`__all__` is public. The other names are for the command line, and may change.
"""

from fastsim.sweeps._cluster import cluster_executor
from fastsim.sweeps._request import make_request as make_request
from fastsim.sweeps._result import SweepPoint, SweepResult
from fastsim.sweeps._sweep import run_sweep as run_sweep
from fastsim.sweeps._sweep import sweep
from fastsim.sweeps._text import summary_lines as summary_lines

__all__ = ["SweepPoint", "SweepResult", "cluster_executor", "sweep"]
