"""Special functions, solvers and batched execution. Nothing here knows of life tests."""
