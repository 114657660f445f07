"""Designs over a grid of config keys, seeds and channel draws, here or on a Dask cluster."""

from fastsim.sweeps._cluster import cluster_executor
from fastsim.sweeps._result import SweepPoint, SweepResult
from fastsim.sweeps._sweep import sweep

__all__ = ["SweepPoint", "SweepResult", "cluster_executor", "sweep"]
