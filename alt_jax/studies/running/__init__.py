"""The computation of a study, on threads or on the workers of an executor."""
