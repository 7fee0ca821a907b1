"""A user's choice of estimator, and its result for one data set."""
