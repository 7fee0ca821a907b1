"""Batched execution: lanes, tiles, compilation, devices, threads and precision. No mathematics."""
