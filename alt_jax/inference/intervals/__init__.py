"""Confidence and credible intervals: the methods, and the searches and resampling they need."""
