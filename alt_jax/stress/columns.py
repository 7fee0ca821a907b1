"""Stresses that have names, and whose values may be text. Arrays hold a category by its number."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError

_MOST_CATEGORIES_SHOWN = 12


class NamedLevel(dict[str, float | str]):
    """A level by column, as an immutable dict so that plans stay values. Pickles hold this name."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedLevel, (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A level cannot be changed. Make another, as in level | {'volts': 30}.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


Level = float | tuple[float, ...] | NamedLevel


def as_level(value: Any, name: str) -> Level:
    """Return a checked level: one number, a tuple with one for each stress, or a dict by column."""
    if isinstance(value, Mapping) and value:
        check_names(value, name)
        return NamedLevel({str(key): _cell(x, f"{name}[{key!r}]") for key, x in value.items()})
    parts = () if isinstance(value, Mapping) else validation.each(validation.number, value, name)
    if not parts:
        raise InputError(f"{name} is empty; give a stress level.")
    return parts[0] if len(parts) == 1 else parts


def check_names(given: Mapping[Any, Any], name: str) -> None:
    for key in given:
        if not isinstance(key, str) or not key:
            raise InputError(f"The keys of {name} are names of stresses, so text, not {key!r}.")


def _cell(value: Any, name: str) -> float | str:
    if isinstance(value, str) and value.strip():
        return str(value)
    return float(value) if isinstance(value, bool | np.bool_) else validation.number(value, name)


class Columns(NamedTuple):
    """The names of the stresses, if they have any, and each one's categories in sorted order."""

    names: tuple[str, ...] = ()
    categories: tuple[tuple[str, ...], ...] = ()  # none for a column of numbers

    @property
    def text(self) -> list[str]:
        """The names of the stresses that hold categories."""
        return [name for name, labels in zip(self.names, self.categories, strict=True) if labels]

    def decode(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Return the named columns that an array of shape (levels, stresses) stands for."""
        return {
            name: np.array(labels, object)[values.astype(int)] if labels else values
            for name, labels, values in zip(self.names, self.categories, levels.T, strict=True)
        }

    def levels(self, levels: np.ndarray) -> list[Level]:
        """Return the rows of an array of shape (levels, stresses) as a user would give them."""
        if not self.names:
            return [as_level(row, "level") for row in levels]
        rows = zip(*(values.tolist() for values in self.decode(levels).values()), strict=True)
        return list(map(NamedLevel, map(zip, itertools.repeat(self.names), rows)))


UNNAMED = Columns()


def encode(given: Mapping[str, Any], name: str = "stress") -> tuple[np.ndarray, Columns]:
    """Return named columns as an array of shape (rows, stresses), and their `Columns`.

    The columns must have one length. A missing number becomes NaN.
    """
    values, categories = zip(*(_encode(x, f"{name}[{k!r}]") for k, x in given.items()), strict=True)
    return np.column_stack(values), Columns(tuple(map(str, given)), categories)


def _encode(column: Any, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    cells = np.asarray(column) if hasattr(column, "__array__") else np.fromiter(column, object)
    if cells.ndim != 1:
        raise InputError(f"{name} must be a flat column, not of shape {cells.shape}.")
    if cells.dtype.kind not in "OUT":
        return validation.column(column, name), ()
    items = cells.tolist()
    labels = sorted({str(x) for x in items if isinstance(x, str)})
    if not labels:
        numbers = validation.column(items, name)
        if numbers.ndim != 1:
            raise InputError(f"{name} must hold one number a row, not {items[0]!r:.80}.")
        return numbers, ()
    number = {label: k for k, label in enumerate(labels) if label.strip()}
    codes = np.array(
        [number.get(x, np.nan) if isinstance(x, str) else np.nan for x in items], float
    )
    reason = f"the column holds text, such as {labels[-1]!r:.40}, so every row needs a category"
    validation.refuse_rows(np.isnan(codes), cells, name, reason)
    return codes, tuple(labels)


def stack(levels: Sequence[Any], name: str = "stress") -> tuple[np.ndarray, Columns]:
    """Return levels as the rows of an array, and their `Columns`, in the first level's order."""
    first, named = levels[0], isinstance(levels[0], Mapping)
    for level in levels:
        if isinstance(level, Mapping) != named:
            raise InputError(f"Give every level as a dict, or none: there are {first} and {level}.")
        if named and level.keys() != first.keys():
            raise InputError(f"{first} and {level} name different stresses.")
        if not named and np.size(level) != np.size(first):
            raise InputError(f"{first} and {level} hold different numbers of stresses.")
    if not named:
        return np.reshape(levels, (len(levels), -1)), UNNAMED
    as_level(first, name)
    return encode({key: [level[key] for level in levels] for key in first}, name)


def merged(every: Sequence[Columns]) -> Columns:
    """Return the first named set of stresses, with all the categories that any set gives them."""
    named = [dict(zip(*columns, strict=True)) for columns in dict.fromkeys(every) if columns.names]
    if not named:
        return UNNAMED
    labels = ({label for each in named for label in each.get(name, ())} for name in named[0])
    return Columns(tuple(named[0]), tuple(tuple(sorted(each)) for each in labels))


def positions(given: Columns, wanted: Columns) -> list[int]:
    """Return the position of each wanted stress among those given."""
    if not wanted.names:
        raise InputError(
            f"The level names {listed(given.names)}, but the test's stresses have no names. Give a "
            "number or a tuple, or name them: give the data a frame, or the plan dicts."
        )
    for name in given.names:
        validation.one_of(name, wanted.names, "stress column")
    if missing := [name for name in wanted.names if name not in given.names]:
        raise InputError(
            f"A level has no value for {listed(missing)}. Give one for each of "
            f"{listed(wanted.names)}."
        )
    return list(map(given.names.index, wanted.names))


def recode(
    values: np.ndarray, given: Sequence[str], wanted: Sequence[str], name: str
) -> np.ndarray:
    """Convert the codes of one stress from one list of categories to another."""
    if given == wanted:
        return values
    if not wanted:
        raise InputError(f"The stress {name!r} holds numbers, so it cannot be {given[0]!r}.")
    if not given:
        raise InputError(
            f"The stress {name!r} holds text, so it cannot be {values.flat[0]:g}. Give a level as "
            f"a dict by column, in which {name!r} is one of {listed(wanted)}."
        )
    number = {label: k for k, label in enumerate(wanted)}
    codes = np.array([number.get(label, np.nan) for label in given], float)[values.astype(int)]
    if np.isnan(codes).any():
        raise unknown_category(given[int(values[np.isnan(codes)][0])], name, wanted)
    return codes


def unknown_category(found: object, name: str, known: Sequence[object]) -> InputError:
    return InputError(
        f"The test has no category {found!r} of {name!r}, so it says nothing of life there. "
        f"Choose from: {listed(known)}."
    )


def listed(names: Sequence[object]) -> str:
    more = ["…"] if len(names) > _MOST_CATEGORIES_SHOWN else []
    return ", ".join([*map(repr, names[:_MOST_CATEGORIES_SHOWN]), *more])
