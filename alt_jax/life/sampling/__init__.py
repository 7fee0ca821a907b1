"""Simulated life tests."""
