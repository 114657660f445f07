"""Geometry, hops and plans: the engine for any cascade of phase layers."""
