"""Degradation tests: life from readings that drift towards a limit."""
