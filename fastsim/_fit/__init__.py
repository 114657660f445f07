"""Fitting any stack to any operator, with discrete or continuous atoms."""
