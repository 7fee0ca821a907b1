"""The prediction of future failures."""
