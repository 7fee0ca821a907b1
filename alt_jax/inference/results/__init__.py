"""What users hold: a fit, a batch and a bootstrap, and their summaries."""
