"""Lifetime distributions, one file a family."""
