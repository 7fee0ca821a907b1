"""The x axis of life against stress: which levels lie along it, and how they are spaced."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.design.matrices import ByLevel, Design
from alt_jax.plots.curves import LifeCurves
from alt_jax.plots.paper import label_log_axis
from alt_jax.plots.style import literal, wrapped
from alt_jax.stress.labels import Labels, printable

_POINTS = 97
_BOUNDED_EVERY = 8
_MOST_SLOTS = 50


class Spacing(NamedTuple):
    """An axis scale: linear, logarithmic, or −1/(stress − zero) as in Arrhenius's law."""

    scale: str = "linear"  # matplotlib's name
    zero: float = -np.inf

    def forward(self, x: Any) -> np.ndarray:
        if self.scale == "linear":
            return np.asarray(x)
        above = np.maximum(x - self.zero, 1e-100)
        return np.log(above) if self.scale == "log" else -1 / above

    def back(self, y: Any) -> np.ndarray:
        if self.scale == "linear":
            return np.asarray(y)
        return np.exp(y) if self.scale == "log" else self.zero - 1 / np.minimum(y, -1e-100)


_SPACINGS = (Spacing(), Spacing("log", 0), *(Spacing("function", x) for x in (0, -273.15, -459.67)))


class StressSweep(NamedTuple):
    """The stress levels along the x axis of a plot of life against stress.

    Stress number `column` varies, and the others are `held`. If `column` is None, all vary.
    """

    design: Design
    column: int | None
    held: np.ndarray
    levels: np.ndarray  # the levels at which lives are drawn
    spacing: Spacing | None  # None if the link gives no life between the levels

    @property
    def x(self) -> np.ndarray:
        return self.place(self.levels)

    @property
    def bounded(self) -> np.ndarray:
        """The indices of the levels at which a confidence interval is computed."""
        return np.arange(0, len(self.levels), _BOUNDED_EVERY if self.spacing else 1)

    def place(self, levels: np.ndarray) -> np.ndarray:
        """Return the position of each level on the x axis."""
        return self.design.rank(levels) if self.column is None else levels[:, self.column]

    def moved(self, levels: np.ndarray) -> np.ndarray:
        """Return the levels with every stress but `column` set to its held value."""
        if self.column is None:
            return levels
        return np.where(np.arange(len(self.held)) == self.column, levels, self.held)

    def trace(self, positions: Any, *values: np.ndarray) -> list[np.ndarray]:
        """Return x and the values to plot at `positions`: a curve, or a short bar at each level."""
        x = self.x[positions]
        if self.spacing:
            return [x, *values]
        half = min(0.06 * np.ptp(x), 0.3 * np.diff(x).min())
        bars = np.add.outer(x, [-half, half, np.nan]).ravel()
        return [bars, *(y.repeat(3) for y in values)]

    def draw_axis(self, ax: Axes, labels: Labels) -> None:
        spacing, x = self.spacing or Spacing(), self.x
        if spacing.scale == "function":
            ax.set_xscale("function", functions=(spacing.forward, spacing.back))
        else:
            ax.set_xscale(spacing.scale)
        ends = spacing.forward(x[[0, -1]])
        margin = np.ptp(ends) * (0.08 if self.spacing else 0.15)
        ax.set_xlim(*spacing.back(ends + np.array([-margin, margin])))
        if spacing.scale == "log":
            label_log_axis(ax.xaxis)
        if names := self._tick_names(labels):
            crowded = len(names) * max(map(len, names)) > 40
            slant: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
            slant["fontsize"] = "small" if len(names) < 20 else "xx-small"
            brief = (name if len(name) < 30 else f"{name[:14]}…{name[-14:]}" for name in names)
            ax.set_xticks(x, list(map(literal, brief)), **(slant if crowded else {}))
        ax.set_xlabel(wrapped(self._title(labels)))

    def _tick_names(self, labels: Labels) -> list[str]:
        if self.column is None:
            return list(map(labels.level, self.levels))
        kinds = labels.columns.categories[self.column] if labels.columns.names else ()
        if kinds:
            return [printable(kinds[int(x)]) for x in self.x]
        apart = not self.spacing and np.diff(self.x).min() > np.ptp(self.x) / 12
        return [f"{x:.10g}" for x in self.x] if apart else []

    def _title(self, labels: Labels) -> str:
        if self.column is None:
            return ", ".join(map(labels.axis, range(len(self.held))))
        others = [_held(labels, self.held, k) for k in range(len(self.held)) if k != self.column]
        return labels.axis(self.column) + (f", with {' and '.join(others)}" if others else "")


def _held(labels: Labels, level: np.ndarray, k: int) -> str:
    """Return a phrase that gives the value at which stress number `k` is held."""
    names, categories = labels.columns
    if names and categories[k]:
        return f"{printable(names[k])} at {printable(categories[k][int(level[k])])}"
    name = printable(names[k]) if names else f"stress {k + 1}"
    return f"{name} at {level[k]:.10g} {printable(labels.units[k])}".rstrip()


def sweep_of(life: LifeCurves, given: int | str, held: np.ndarray, used: np.ndarray) -> StressSweep:
    """Choose the levels along the stress column `given`, with the other stresses `held`.

    They are a fine grid if the link gives a curve, or else that stress's tested values. A link such
    as `Free` gets every tested level. They reach out to the levels that are `used`.
    """
    design = life.problem.design
    column, tested = _column(design, given), design.levels
    if min(tested.shape) > 1 and any(isinstance(x.design, ByLevel) for x in life.problem.blocks):
        return StressSweep(design, None, held, tested, None)
    x = np.union1d(tested[:, column], used[:, column])
    if len(x) < 2:
        raise InputError(
            f"The data have one stress level of {design.labels.axis(column)}, so life against it "
            "is a point. Use plots.probability."
        )

    def along(values: np.ndarray, spacing: Spacing | None) -> StressSweep:
        sweep = StressSweep(design, column, held, tested, spacing)
        sweep = sweep._replace(levels=sweep.moved(values[:, None]))
        design.schedule(life.table(sweep.levels), np.inf)
        return sweep

    if not (design.columns.names and design.columns.categories[column]):
        with contextlib.suppress(InputError):
            spacing = _straightest(design, along(np.linspace(x[0], x[-1], _POINTS), None))
            first, last = spacing.forward(x[[0, -1]])
            grid = spacing.back(np.linspace(first, last, _POINTS))
            grid[[0, -1]] = x[[0, -1]]
            return along(grid, spacing)
    if len(x) > _MOST_SLOTS:
        raise InputError(
            f"{design.labels.axis(column)} has {len(x)} separate values, and this plot can tell "
            f"{_MOST_SLOTS} apart. Use plots.probability."
        )
    return along(x, None)


def _column(design: Design, given: int | str) -> int:
    names, count = design.columns.names, design.levels.shape[1]
    if isinstance(given, str) and names:
        return names.index(validation.one_of(given, names, "stress column"))
    if (column := validation.whole(given, "column", least=0)) >= count:
        raise InputError(f"column is {column}, but the {count} stress(es) count from 0.")
    return column


def _straightest(design: Design, sweep: StressSweep) -> Spacing:
    """Return the spacing in which the link's terms are lines, or else parabolas or cubics."""
    terms = design.rows(sweep.levels)[0]
    for degree in (1, 2, 3):
        for spacing in (x for x in _SPACINGS if x.zero < sweep.x[0]):
            y = spacing.forward(sweep.x)
            powers = np.vander((y - y.mean()) / np.ptp(y), degree + 1)
            if np.allclose(powers @ np.linalg.lstsq(powers, terms)[0], terms, rtol=0, atol=1e-9):
                return spacing
    return Spacing()
