"""What we assume: links, stress profiles, cumulative exposure and the log-likelihood."""
