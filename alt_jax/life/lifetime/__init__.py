"""The distribution of a unit's life under a stress profile."""
