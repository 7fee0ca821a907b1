"""The stress of a data set's rows, from whichever form it was given in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.stress.columns import UNNAMED, Columns, check_names, encode, stack
from alt_jax.stress.profiles import Cyclic, ProfileTable, Ramp, Steps, as_profile


class Stresses(NamedTuple):
    """The distinct profiles of a data set, and which of them each row follows."""

    table: ProfileTable
    of_row: np.ndarray


def read_stress(stress: Any, rows: int) -> tuple[Any, Stresses]:
    """Return the stress as `Data` shows it, and as a table of distinct profiles."""
    if named := _named_columns(stress, rows):
        return _of_levels(*encode(named))
    if isinstance(stress, tuple) or not validation.is_sequence(stress):
        profile = None if stress is None else as_profile(stress)
        table = ProfileTable.of([Steps([]) if profile is None else profile])
        return profile, Stresses(table, np.zeros(rows, np.int32))

    items = np.asarray(stress) if hasattr(stress, "__array__") else list(stress)
    _check_length(items, rows, "stress")
    plain = isinstance(items, np.ndarray) and items.dtype != object
    if not plain and any(isinstance(item, Steps | Ramp | Cyclic) for item in items):
        return _of_profiles(items)
    if not plain and any(isinstance(item, Mapping) for item in items):
        return _of_levels(*stack(list(items)))
    if all(isinstance(item, str) for item in items):
        raise InputError(
            f"stress[0] is {str(items[0])!r}, which is not a number. Categories need a name: give "
            "a frame, or a dict such as {'supplier': [...]}."
        )
    levels = validation.column(items if plain else list(items), "stress").reshape(rows, -1)
    return _of_levels(levels, UNNAMED)


def _named_columns(stress: Any, rows: int) -> dict[str, Any]:
    """Return the columns of a frame, a dict or a named column, by name. Anything else has none."""
    if isinstance(stress, Mapping):
        if not any(map(validation.is_sequence, stress.values())):
            return {}
        check_names(stress, "stress")
        given = {k: x if validation.is_sequence(x) else [x] * rows for k, x in stress.items()}
        named = {k: x if hasattr(x, "__array__") else list(x) for k, x in given.items()}
    else:
        frame = hasattr(stress, "columns")
        names = list(stress.columns) if frame else [getattr(stress, "name", None)]
        if not all(isinstance(x, str) and x for x in names) or len(set(names)) < len(names):
            return {}
        named = {name: stress[name] if frame else stress for name in names}
        if not all(map(_holds_cells, named.values())):
            return {}
    for name, column in named.items():
        _check_length(column, rows, f"stress[{name!r}]")
    return named


def _holds_cells(column: Any) -> bool:
    """Return whether a column holds one number or category in each row.

    It may instead hold a whole level or a profile in each, as those of `to_frame` do.
    """
    cells = np.asarray(column)
    if cells.ndim != 1 or cells.dtype != object:
        return cells.ndim == 1
    whole = Steps | Ramp | Cyclic | Mapping | tuple | list | np.ndarray
    return not any(issubclass(kind, whole) for kind in set(map(type, cells)))


def _check_length(items: Any, rows: int, name: str) -> None:
    if len(items) != rows:
        raise InputError(
            f"{name} has {len(items)} rows, but time has {rows}. For one level of several "
            "stresses, give a tuple."
        )


def _of_levels(levels: np.ndarray, columns: Columns) -> tuple[np.ndarray, Stresses]:
    """Return the result of `read_stress` for a constant level in each row."""
    shown = levels[:, 0] if levels.shape[1] == 1 else levels
    missing = ~np.isfinite(levels).all(axis=1)
    validation.refuse_rows(missing, shown, "stress", "every row needs a stress")
    table, of_row = ProfileTable.constant(levels, columns).distinct()
    if columns.text:
        shown = np.fromiter(columns.levels(table.levels[:, 0]), object)[of_row]
    return shown, Stresses(table, of_row)


def _of_profiles(items: Any) -> tuple[np.ndarray, Stresses]:
    """Return the result of `read_stress` for a profile in each row."""
    stored = np.fromiter((as_profile(x, f"stress[{i}]") for i, x in enumerate(items)), object)
    # Hashing a logged profile takes long, so an object that many rows share is hashed once.
    objects = {id(profile): profile for profile in stored}
    position = {profile: k for k, profile in enumerate(dict.fromkeys(objects.values()))}
    of_object = {key: position[profile] for key, profile in objects.items()}
    table, which = ProfileTable.of(list(position)).distinct()
    return stored, Stresses(table, which[[of_object[id(profile)] for profile in stored]])
