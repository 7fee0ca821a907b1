"""Whether a model fits: residuals, tests, and estimates with no model."""
