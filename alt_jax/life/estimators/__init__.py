"""Estimators that only life tests have."""
