"""From data to estimates: fits, targets, intervals, the bootstrap and model checks."""
