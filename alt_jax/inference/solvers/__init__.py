"""Searches for the maximum of a likelihood, for many samples at once."""
