"""The calls that users make and the results they hold: fits, bootstraps, posteriors, summaries."""
