"""The limits on the size of a file and of its table."""

from alt_jax.errors import InputError

LIMITS = {
    "bytes": 250_000_000,
    "bytes when unzipped": 500_000_000,
    "rows": 5_000_000,
    "columns": 20_000,
    "cells": 40_000_000,
}


def check_size(size: int, unit: str) -> None:
    if size > LIMITS[unit]:
        raise InputError(
            f"The file has more than {LIMITS[unit]:,} {unit}, which is the limit. Remove unused "
            "columns, merge equal rows with a count, or load it yourself and pass a DataFrame."
        )


def check_shape(rows: int, columns: int) -> None:
    check_size(rows, "rows")
    check_size(columns, "columns")
    check_size(rows * columns, "cells")
