"""Special functions, derivatives, solvers and random numbers. Nothing here knows of life tests."""
