"""Probability paper, and the ticks of logarithmic axes."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis

from alt_jax.distributions.extended import core_of
from alt_jax.plots.curves import LifeCurves

# Candidate ticks by priority. One too close to an earlier tick is left out.
_TICKS = (0.1, 0.5, 0.9, *10.0 ** -np.arange(2, 13), *1 - 10.0 ** -np.arange(2, 7))
_TICKS += (0.05, 0.2, 0.02, 0.7, 0.3, 0.95, 0.005, 0.002, 0.0005, 0.0002)


def probability_paper(ax: Axes, lives: list[LifeCurves], least: float, most: float) -> None:
    """Make y the fraction failed, spaced so that constant stress gives a line against ln time."""
    hazards = np.geomspace(1e-16, 36, 4000)
    name, times = _spacing(lives, hazards)
    known = np.isfinite(times) & (times > 0)
    log_hazards, heights = np.log(hazards[known]), np.log(times[known])

    def height(p: Any) -> np.ndarray:
        return np.interp(np.log(-np.log1p(-np.clip(p, 1e-16, 1 - 1e-16))), log_hazards, heights)

    def fraction(y: Any) -> np.ndarray:
        return -np.expm1(-np.exp(np.interp(y, heights, log_hazards)))

    ticks: list[float] = []
    least_gap = (height(most) - height(least)) / 22
    for p in _TICKS:
        if least <= p <= most and (np.abs(height(ticks) - height(p)) > least_gap).all():
            ticks.append(p)
    ax.set_yscale("function", functions=(height, fraction))
    ax.set_yticks(sorted(ticks), [f"{100 * p:.6g}%" for p in sorted(ticks)])
    ax.set(ylim=(least, most), ylabel=f"Fraction failed ({name} paper)")


def _spacing(lives: list[LifeCurves], hazards: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the name of the paper's family, and its times at the cumulative `hazards`.

    The times use the first life's shape, with no threshold or limited population. Causes of
    different families, and a family with no scale, get Weibull paper.
    """
    (problem, point, _), added = lives[0], ("threshold", "fraction")
    family, structure = problem.structure.distribution, problem.structure
    names = {type(core_of(life.problem.structure.distribution)).__name__ for life in lives}
    extra = [x for x in added if x in family.parameters and x not in core_of(family).parameters]
    if len(names) > 1 or structure.driven != "scale" or set(extra) & set(structure.varying):
        return "Weibull", hazards
    plain = point.copy()
    plain[[structure.own.index(name) for name in extra]] = 0.0  # no threshold, and a fraction of 1
    return names.pop(), LifeCurves(problem, plain).time_at(problem.design.levels[:1], hazards)


def label_log_axis(axis: Axis) -> None:
    """Put plain numbers on a short logarithmic axis, where powers of ten are few or crowded."""
    low, high = axis.get_view_interval()
    if high / low < (30 if high > 1e5 and isinstance(axis, XAxis) else 300):
        short = high / low < 10
        axis.set_major_locator(
            ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
            if short
            else ticker.LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter("{x:,.10g}" if 1e5 < high < 1e8 else "{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def mark_shares(ax: Axes, shares: list[float]) -> dict[Any, str]:
    """Draw a line across a probability plot at each share, and return the legend's entries."""
    style: dict[str, Any] = {"color": "0.3", "linestyle": ":", "linewidth": 1}
    return {ax.axhline(p, **style): f"B{100 * p:.10g}" for p in shares}
