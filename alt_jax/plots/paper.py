"""Axes for lives and probabilities."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from alt_jax.inference.results.fit import Fit, solution_of
from alt_jax.inference.targets.curves import life_at
from alt_jax.model.profiles import ProfileTable

# In the order in which they get a place on the axis.
_TICKS = (0.1, 0.5, 0.9, *10.0 ** -np.arange(2, 13), *1 - 10.0 ** -np.arange(2, 7))
_TICKS += (0.05, 0.2, 0.02, 0.7, 0.3, 0.95, 0.005, 0.002, 0.0005, 0.0002)


def probability_paper(ax: Axes, fit: Fit, least: float, most: float) -> None:
    """Make y the fraction failed, spaced so that constant stress gives a line against ln time.

    That spacing is ln life at the fitted shape. A family with no scale gets Weibull's.
    """
    space, name = solution_of(fit).parametrization, type(fit.model.distribution).__name__
    hazards = lives = np.geomspace(1e-16, 36, 4000)
    if space.form.driven == "scale":
        table = ProfileTable.constant(space.design.levels[:1])
        lives = life_at(space, solution_of(fit).point, table, hazards)
    else:
        name = "Weibull"
    known = np.isfinite(lives) & (lives > 0)
    log_hazards, heights = np.log(hazards[known]), np.log(lives[known])

    def height(p: Any) -> np.ndarray:
        return np.interp(np.log(-np.log1p(-np.clip(p, 1e-16, 1 - 1e-16))), log_hazards, heights)

    def fraction(y: Any) -> np.ndarray:
        return -np.expm1(-np.exp(np.interp(y, heights, log_hazards)))

    ticks: list[float] = []
    room = (height(most) - height(least)) / 22
    for p in _TICKS:
        if least <= p <= most and (np.abs(height(ticks) - height(p)) > room).all():
            ticks.append(p)
    ax.set_yscale("function", functions=(height, fraction))
    ax.set_yticks(sorted(ticks), [f"{100 * p:.6g}%" for p in sorted(ticks)])
    ax.set(ylim=(least, most), ylabel=f"Fraction failed ({name} paper)")


def label_log_axis(axis: Axis) -> None:
    """Plain numbers on a short logarithmic axis, where powers of ten would be few or crowded."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        short = high / low < 5
        axis.set_major_locator(
            ticker.MaxNLocator(6) if short else ticker.LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
