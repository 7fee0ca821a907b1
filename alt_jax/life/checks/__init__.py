"""Checks of a model's fit: residuals, tests, and nonparametric estimates."""
