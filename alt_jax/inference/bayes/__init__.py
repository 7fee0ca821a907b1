"""Bayesian inference for thousands of samples at once: priors, samplers and Bayes estimates."""
