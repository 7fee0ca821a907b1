"""The log-likelihood of a life test, and quicker ways to its derivatives."""
