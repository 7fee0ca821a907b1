"""A study's tables and their exports."""
