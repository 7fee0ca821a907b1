"""Posteriors, thousands at once: priors, samplers, and estimates under a loss."""
