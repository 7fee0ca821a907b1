"""Censoring schemes, which say when units leave a test."""
