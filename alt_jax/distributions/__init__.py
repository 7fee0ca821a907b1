"""Lifetime distributions, with a file for each family."""
