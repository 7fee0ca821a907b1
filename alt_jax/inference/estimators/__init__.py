"""How data become estimates, one estimator a file."""
