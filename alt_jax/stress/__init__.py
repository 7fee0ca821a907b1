"""Stress: its levels and profiles, and the laws and formulas by which it sets a life."""
