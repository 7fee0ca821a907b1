"""The names of causes of failure, which data may give as text or as numbers."""

import numbers
from typing import Any

import pandas as pd

from alt_jax.errors import InputError

# The number of a failure whose cause is not known, in compiled code.
MASKED = -1


def cause_name(value: Any, name: str) -> str | None:
    """As text, so that 2, 2.0 and "2" are one cause. A missing or empty value is None."""
    if isinstance(value, str):
        return str(value) or None
    if pd.isna(value) is True:
        return None
    if isinstance(value, numbers.Real):
        return f"{value:.15g}"
    raise InputError(f"{name} is {value!r:.80}. Name a cause with text or a number.")
