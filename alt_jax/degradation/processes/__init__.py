"""The mathematics of each degradation process: its likelihood, sampler and life."""
