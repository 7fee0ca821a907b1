"""Observed life data, and the plan that they suggest."""
