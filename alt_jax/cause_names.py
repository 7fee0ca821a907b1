"""The names of causes of failure, which data may give as text or as numbers."""

import numbers
from typing import Any

import pandas as pd

from alt_jax.errors import InputError

# In compiled code, the cause number of a failure whose cause is not known.
MASKED = -1


def cause_name(value: Any, name: str) -> str | None:
    """Return a cause as text, so that 2, 2.0 and "2" agree, or None if it is missing or empty."""
    if isinstance(value, str):
        return str(value) or None
    if pd.isna(value) is True:
        return None
    if isinstance(value, numbers.Real):
        return f"{value:.15g}"
    raise InputError(f"{name} is {value!r:.80}. Name a cause with text or a number.")
