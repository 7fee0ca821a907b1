"""What the lab does: plans, censoring, observed data and simulated data."""
