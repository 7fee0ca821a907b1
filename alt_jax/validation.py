"""Checks of users' arguments, which return them in one canonical form."""

import dataclasses
import difflib
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from alt_jax.errors import InputError

T = TypeVar("T")


def is_sequence(value: Any) -> bool:
    """Return whether a value is a list, an array or a column, and not a single value."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return False
    return isinstance(value, Iterable)


def number(value: Any, name: str) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and abs(value) <= sys.float_info.max):  # an int may be too large for a float
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    checked = number(value, name)
    if checked <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return checked


def nonnegative(value: object, name: str) -> float:
    checked = number(value, name)
    if checked < 0:
        raise InputError(f"{name} must not be negative, but is {value}.")
    return checked


def probability(value: Any, name: str) -> float:
    checked = number(value, name)
    if not 0 < checked < 1:
        raise InputError(f"{name} must be a fraction strictly between 0 and 1, not {value}.")
    return checked


def whole(value: Any, name: str, least: int = 1) -> int:
    if number(value, name) % 1 or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value}.")
    return int(value)


def each(check: Callable[[Any, str], T], values: Any, name: str) -> tuple[T, ...]:
    """Check every item of a list. One value counts as a list of one."""
    if not is_sequence(values):
        return (check(values, name),)
    return tuple(check(value, f"{name}[{i}]") for i, value in enumerate(values))


def increasing_times(values: Any, name: str) -> tuple[float, ...]:
    times = each(positive, values, name)
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"{name} must increase, but {later:g} follows {earlier:g}.")
    return times


def one_of(value: Any, choices: Iterable[str], name: str) -> str:
    """Return `value` if it is among `choices`, or raise an error that suggests the closest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(known)}.")


def instance(value: Any, kind: type[T], name: str) -> T:
    if isinstance(value, kind):
        return value
    if isinstance(value, type) and issubclass(value, kind):
        raise InputError(f"{name} is the class {value.__name__}; write {value.__name__}(...).")
    raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.80}.")


def column(values: Any, name: str) -> np.ndarray:
    """Copy a list or a NumPy, pandas or polars column to floats, with NaN for missing values."""
    array = np.asarray(values if hasattr(values, "__array__") else _as_objects(values))
    if np.ma.is_masked(values):
        array = np.ma.filled(values.astype(float), np.nan)
    if array.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations; convert them to numbers, as hours.")
    if array.dtype.kind in "biuf":
        return array.astype(float)
    cells = [_cell(cell, name, index) for index, cell in np.ndenumerate(array)]
    return np.array(cells, dtype=float).reshape(array.shape)


def _as_objects(values: Any) -> np.ndarray:
    items = list(values) if is_sequence(values) else values
    try:
        array = np.array(items)
    except ValueError:  # ragged: _cell names the row
        return np.array(items, dtype=object)
    return array if array.dtype.kind in "biuf" else np.array(items, dtype=object)


def _cell(cell: Any, name: str, index: tuple[int, ...]) -> float:
    if cell is None or type(cell).__name__ == "NAType":
        return math.nan
    if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex):
        return float(cell)  # type: ignore[arg-type]
    where = f"{name}[{index[0]}]" if index else name
    raise InputError(f"{where} is {cell!r}, which is not a number.")


def refuse_rows(bad: np.ndarray, values: np.ndarray, name: str, reason: str) -> None:
    """Raise for the first bad row, naming its position and value."""
    if bad.any():
        row = int(np.argmax(bad))
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        error = InputError(f"{name}[{row}] is {values[row]}{others}: {reason}.")
        # The file reader uses this to restate the error with the row's place in the file.
        vars(error)["_place"] = name, row, f"{others}: {reason}."
        raise error


def assign(frozen: Any, **fields: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def given_fields(value: Any) -> dict[str, Any]:
    """Return a dataclass's fields, less the optional ones that are at their defaults."""
    return {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if not (field.metadata.get("optional") and getattr(value, field.name) == field.default)
    }


def brief_repr(value: Any) -> str:
    shown = (f"{name}={item!r}" for name, item in given_fields(value).items())
    return f"{type(value).__name__}({', '.join(shown)})"


def have_equal_attributes(first: Any, second: Any) -> bool:
    """Return whether two objects have one class and equal attributes, which may hold arrays."""
    return type(first) is type(second) and _are_equal(vars(first), vars(second))


def _are_equal(first: Any, second: Any) -> bool:
    """Compare two values item by item, with NaN equal to NaN."""
    if first is second:
        return True
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_are_equal(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    try:
        return np.array_equal(first, second, equal_nan=True)
    except TypeError:  # they are not numbers
        return np.array_equal(first, second)


def repr_of_attributes(value: Any) -> str:
    """Return a repr that lists an object's attributes, for classes that users subclass."""
    shown = (f"{name}={item!r}" for name, item in vars(value).items())
    return f"{type(value).__name__}({', '.join(shown)})"
