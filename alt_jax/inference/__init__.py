"""Estimates and intervals for any model that follows `interface`, whatever its kind."""
