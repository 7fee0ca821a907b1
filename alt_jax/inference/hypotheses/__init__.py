"""Tests of hypotheses: the likelihood ratio, and p-values by simulation."""
