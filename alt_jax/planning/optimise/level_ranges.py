"""Stress levels that move within bounds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.design.formula import refuse_relearning
from alt_jax.life.design.matrices import ByLevel
from alt_jax.planning.expected.information import Planner
from alt_jax.planning.expected.levels import label
from alt_jax.stress.columns import NamedLevel, as_level, stack
from alt_jax.stress.profiles import ProfileTable

# The places along a variable's range at which a curve is drawn.
CURVE = np.linspace(0, 1, 121)


class LevelMoves:
    """The design variables that move stress levels.

    Each variable is a place in [0, 1] between two bounds. A level's place is a weighted sum of
    them. If the levels are `free`, each has a variable of its own for each stress.
    """

    def __init__(self, planner: Planner, bounds: Any, free: bool = False) -> None:
        design, steady = planner.problem.design, planner.levels.steady
        for link in (x.design for x in planner.problem.blocks if isinstance(x.design, ByLevel)):
            raise InputError(
                f"{link.model.link} says nothing of other levels, so they cannot vary. Use a law "
                "such as LogLinear()."
            )
        if not steady:
            raise InputError("The plan has only ramps, so it has no levels to vary.")
        self._problem, self._columns = planner.problem, design.columns
        self._given = self._rows(steady)
        if isinstance(bounds, Mapping) and bounds and all(isinstance(x, str) for x in bounds):
            pairs = {name: _pair(x, f"bounds[{name!r}]") for name, x in bounds.items()}
            bounds = [{name: pair[end] for name, pair in pairs.items()} for end in (0, 1)]
        if free and not isinstance(bounds, Mapping):
            bounds = dict.fromkeys(steady, _pair(bounds, "bounds"))
        self._low, self._high = self._given.copy(), self._given.copy()
        self._paired = not isinstance(bounds, Mapping)
        # Each variable as a level, a stress, and its weight in every level.
        self._moves: list[tuple[int, int, np.ndarray]] = []
        if self._paired:
            for j in self._set_range(slice(None), bounds, "bounds"):
                if np.ptp(column := self._given[:, j]):
                    place = (column - column.min()) / np.ptp(column)
                    lowest, highest = int(column.argmin()), int(column.argmax())
                    self._moves += [(lowest, j, 1 - place), (highest, j, place)]
        else:
            for level, pair in bounds.items():
                level = as_level(level, "A level in bounds")
                if self._columns.names:
                    (level,) = self._columns.levels(self._rows([level]))
                if level not in steady:
                    known = ", ".join(map(label, steady))
                    raise InputError(f"bounds has {label(level)}, but the levels are {known}.")
                k = steady.index(level)
                stresses = self._set_range(slice(k, k + 1), pair, f"bounds[{label(level)}]")
                self._moves += [(k, j, np.eye(len(steady))[k]) for j in stresses]
        if not self._moves:
            raise InputError(f"No level can move with bounds={bounds!r}. Give two or more levels.")
        self.start = np.array([self._place(k, j) for k, j, _ in self._moves])

    def levels(self, x: np.ndarray) -> list[Any]:
        return self._columns.levels(self._moved(x))

    def _moved(self, x: np.ndarray) -> np.ndarray:
        places, moved = np.zeros(self._given.shape), np.zeros(self._given.shape, bool)
        for (_, j, weights), value in zip(self._moves, self._ordered(x), strict=True):
            places[:, j] += weights * value
            moved[:, j] |= weights > 0
        return np.where(moved, (1 - places) * self._low + places * self._high, self._given)

    def sweeps(self, x: np.ndarray) -> Iterator[tuple[str, float, np.ndarray, list[list[Any]]]]:
        """Yield each variable's name, chosen stress, range of stresses, and the levels at each."""
        x = self._ordered(x)
        for i, (k, j, _) in enumerate(self._moves):
            ends = ((0, x[i ^ 1]), (x[i ^ 1], 1))[i % 2] if self._paired else (0, 1)
            places = np.union1d(ends[0] + CURVE * (ends[1] - ends[0]), x[i])
            moved = np.array([self._moved(np.where(np.arange(len(x)) == i, u, x)) for u in places])
            values, options = moved[:, k, j], list(map(self._columns.levels, moved))
            yield self._name(i), values[places == x[i]][0], values, options

    def notes(self, x: np.ndarray) -> Iterator[str]:
        for i, value in enumerate(self._ordered(x)):
            k, j, _ = self._moves[i]
            if value in (0, 1):
                side, bound = (("lower", self._low), ("upper", self._high))[int(value)]
                yield f"The {self._name(i)} is at its {side} bound, {bound[k, j]:g}."
        several = len({j for _, j, _ in self._moves}) > 1
        if self._paired and len(self._given) > 2 and (several or np.allclose(x, self.start)):
            yield (
                "Only the lowest and the highest value of each stress were varied, and the levels "
                "kept their relative places. A better plan may need them to move on their own: "
                "for that, vary 'free_levels', or give bounds={level: (lowest, highest), ...}."
            )
        levels, widths = self.levels(x), (self._high - self._low).max(axis=0)
        places = self._moved(x) / np.where(widths > 0, widths, 1e-100)
        close = np.abs(places[:, None] - places).max(axis=-1) < 1e-3
        for k in np.flatnonzero(np.triu(close, 1).any(axis=1)).tolist():
            yield f"Two levels have merged at {label(levels[k])}."

    def _name(self, i: int) -> str:
        k, j, _ = self._moves[i]
        name = ("lowest level", "highest level")[i % 2] if self._paired else f"level {k + 1}"
        if self._columns.names:
            return f"{name} of {self._columns.names[j]}"
        return f"{name} of stress {j + 1}" if self._given.shape[1] > 1 else name

    def _ordered(self, x: np.ndarray) -> np.ndarray:
        """Sort each pair of variables, so that the lowest level stays below the highest."""
        return np.sort(x.reshape(-1, 2)).ravel() if self._paired else x

    def _place(self, k: int, j: int) -> float:
        return (self._given[k, j] - self._low[k, j]) / (self._high[k, j] - self._low[k, j])

    def _rows(self, levels: Sequence[Any]) -> np.ndarray:
        return ProfileTable.of(levels).in_terms_of(self._columns).levels[:, 0]

    def _set_range(self, levels: slice, pair: Any, name: str) -> list[int]:
        """Set the bounds of some levels, and return the indices of the stresses that may move.

        Stresses that a dict leaves out stay as they are.
        """
        ends, columns = validation.each(as_level, _pair(pair, name), name), self._columns
        stack(ends, name)  # refuses two of different forms
        stresses = list(range(self._given.shape[1]))
        if isinstance(ends[0], NamedLevel) and columns.names:
            stresses = [k for k in stresses if columns.names[k] in ends[0]]
            (first,) = columns.levels(self._given[levels][:1])
            ends = tuple(NamedLevel(first | end) for end in ends)
        low, high = self._rows(ends)
        if text := [columns.names[j] for j in stresses if columns.names and columns.categories[j]]:
            raise InputError(f"{text[0]!r} holds categories, which cannot move. Leave it out.")
        # The design refuses what a law has no meaning at, and C(x) any level between its own.
        table = ProfileTable.constant(np.array([low, high, low + (high - low) / np.pi]), columns)
        self._problem.design.schedule(table, np.inf)
        both = ProfileTable.constant(np.vstack([self._given, table.levels[:, 0]]), columns)
        refuse_relearning(self._problem, [both], "once the levels move")
        if not (low < high)[stresses].all():
            raise InputError(f"In {name}, the lowest must be below the highest, not {pair!r}.")
        self._low[levels, stresses], self._high[levels, stresses] = low[stresses], high[stresses]
        return stresses


def _pair(pair: Any, name: str) -> list[Any]:
    if isinstance(pair, Mapping) or not validation.is_sequence(pair) or len(pair) != 2:
        raise InputError(f"To vary levels, {name} must be (lowest, highest), not {pair!r}.")
    return list(pair)
