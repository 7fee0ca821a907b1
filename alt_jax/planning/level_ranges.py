"""Stress levels that move within bounds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.model.design import ByLevel
from alt_jax.model.profiles import ProfileTable, as_level
from alt_jax.planning.information import Planner
from alt_jax.planning.levels import label

# The places along a variable's range at which a curve is drawn.
CURVE = np.linspace(0, 1, 121)


class LevelMoves:
    """Each variable is a place between two bounds, and each level that moves is a mix of them."""

    def __init__(self, planner: Planner, bounds: Any) -> None:
        design, steady = planner.space.design, planner.levels.steady
        for link in (x.design for x in planner.space.blocks if isinstance(x.design, ByLevel)):
            raise InputError(
                f"{link.model.link} says nothing of other levels, so they cannot vary. Use a law "
                "such as LogLinear()."
            )
        if not steady:
            raise InputError("The plan has only ramps, so it has no levels to vary.")
        self._design, self._given = design, np.reshape(steady, (len(steady), -1))
        self._low, self._high = self._given.copy(), self._given.copy()
        self._paired = not isinstance(bounds, Mapping)
        # Each variable as a level, a stress, and its weight in every level.
        self._moves: list[tuple[int, int, np.ndarray]] = []
        if self._paired:
            self._low[:], self._high[:] = self._checked(bounds, "bounds")
            for j, column in enumerate(self._given.T):
                if np.ptp(column):
                    place = (column - column.min()) / np.ptp(column)
                    self._moves += [(column.argmin(), j, 1 - place), (column.argmax(), j, place)]
        else:
            for level, pair in bounds.items():
                if (level := as_level(level, "A level in bounds")) not in steady:
                    known = ", ".join(map(label, steady))
                    raise InputError(f"bounds has {label(level)}, but the levels are {known}.")
                k = steady.index(level)
                self._low[k], self._high[k] = self._checked(pair, f"bounds[{label(level)}]")
                self._moves += [(k, j, np.eye(len(steady))[k]) for j in range(len(self._low[k]))]
        if not self._moves:
            raise InputError(f"No level can move with bounds={bounds!r}. Give two or more levels.")
        self.start = np.array([self._place(k, j) for k, j, _ in self._moves])

    def levels(self, x: np.ndarray) -> list[Any]:
        places, moved = np.zeros(self._given.shape), np.zeros(self._given.shape, bool)
        for (_, j, weights), value in zip(self._moves, self._ordered(x), strict=True):
            places[:, j] += weights * value
            moved[:, j] |= weights > 0
        levels = np.where(moved, (1 - places) * self._low + places * self._high, self._given)
        return [as_level(level, "level") for level in levels]

    def sweeps(self, x: np.ndarray) -> Iterator[tuple[str, float, np.ndarray, list[list[Any]]]]:
        x = self._ordered(x)
        for i, (k, j, _) in enumerate(self._moves):
            ends = ((0, x[i ^ 1]), (x[i ^ 1], 1))[i % 2] if self._paired else (0, 1)
            places = np.union1d(ends[0] + CURVE * (ends[1] - ends[0]), x[i])
            options = [self.levels(np.where(np.arange(len(x)) == i, u, x)) for u in places]
            values = np.array([np.ravel(levels[k])[j] for levels in options])
            yield self._name(i), values[places == x[i]][0], values, options

    def notes(self, x: np.ndarray) -> Iterator[str]:
        for i, value in enumerate(self._ordered(x)):
            k, j, _ = self._moves[i]
            if value in (0, 1):
                side, bound = (("lower", self._low), ("upper", self._high))[int(value)]
                yield f"The {self._name(i)} is at its {side} bound, {bound[k, j]:g}."
        levels = self.levels(x)
        places = np.reshape(levels, self._given.shape)
        places = places / np.maximum((self._high - self._low).max(axis=0), 1e-300)
        close = np.abs(places[:, None] - places).max(axis=-1) < 1e-3
        for k in np.flatnonzero(np.triu(close, 1).any(axis=1)).tolist():
            yield f"Two levels have merged at {label(levels[k])}."

    def _name(self, i: int) -> str:
        k, j, _ = self._moves[i]
        name = ("lowest level", "highest level")[i % 2] if self._paired else f"level {k + 1}"
        return f"{name} of stress {j + 1}" if self._given.shape[1] > 1 else name

    def _ordered(self, x: np.ndarray) -> np.ndarray:
        return np.sort(x.reshape(-1, 2)).ravel() if self._paired else x

    def _place(self, k: int, j: int) -> float:
        return (self._given[k, j] - self._low[k, j]) / (self._high[k, j] - self._low[k, j])

    def _checked(self, pair: Any, name: str) -> np.ndarray:
        if not validation.is_sequence(pair) or len(pair) != 2:
            raise InputError(f"To vary levels, {name} must be (lowest, highest), not {pair!r}.")
        table = ProfileTable.of(validation.each(as_level, pair, name))
        self._design.schedule(table, np.inf)  # refuses what the law has no meaning at
        if not (table.levels[0] < table.levels[1]).all():
            raise InputError(f"In {name}, the lowest must be below the highest, not {pair!r}.")
        return table.levels[:, 0]
