"""The markers of a test's units on the plot of life against stress."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from alt_jax.life.model import causes_of
from alt_jax.life.observed.data import stresses_of
from alt_jax.plots.curves import Estimated, LifeCurves
from alt_jax.plots.groups import causes_of_rows
from alt_jax.plots.style import COLOURS, Keys, literal
from alt_jax.plots.sweep import StressSweep
from alt_jax.stress.labels import printable

_MOST_MARKS = 500
_MOST_COUNTS = 40
_ROOM = np.array([0.035, 0.035])  # the width and height a count needs, as shares of the axes
_CAUSE_MARKERS = "osDPX*"

Pile = tuple[np.ndarray, np.ndarray, str]  # distinct points, the units at each, and their colour


def cause_colour(number: int) -> str:
    """Return a cause's colour, which is never that of censored units or of the use condition."""
    colours = COLOURS[:1] + COLOURS[3:6]
    return colours[number % len(colours)]


def draw_units(
    ax: Axes, fit: Estimated, life: LifeCurves, sweep: StressSweep
) -> tuple[Keys, list[Pile]]:
    """Mark the units under constant stress, and return their legend entries and counts by point.

    Each time is moved to its equivalent with the other stresses at their held values.
    """
    data, (table, of_row) = fit.data, stresses_of(fit.data)
    constant = (table.levels == table.levels[:, :1]).all(axis=(1, 2)) & ~table.ramped
    time = np.fmax(data.time, data.upper)
    rows = np.flatnonzero(constant[of_row] & (data.count > 0) & (time > 0))
    levels, time = table.levels[of_row[rows], 0], time[rows]
    if (moves := (sweep.moved(levels) != levels).any(axis=1)).any():
        hazard = life.tested_hazard(of_row[rows[moves]], time[moves])
        time[moves] = life.time_at(sweep.moved(levels[moves]), hazard)
    points = np.column_stack([sweep.place(levels), time])
    keys, piles = {}, []
    for label, kind, colour, marker in _kinds(fit, life):
        if (chosen := kind[rows] & np.isfinite(time) & (time > 0)).any():
            distinct, which = np.unique(points[chosen], axis=0, return_inverse=True)
            piles.append((distinct, np.bincount(which.ravel(), data.count[rows[chosen]]), colour))
            kept = distinct[:: math.ceil(len(distinct) / _MOST_MARKS)]
            style: dict[str, Any] = {"color": colour, "fillstyle": "none", "label": literal(label)}
            keys[ax.plot(*kept.T, marker, **style)[0]] = label
    return keys, piles


def _kinds(fit: Estimated, life: LifeCurves) -> Iterator[tuple[str, np.ndarray, str, str]]:
    """Yield a label, a mask of rows, a colour and a marker for each outcome of a unit."""
    data, cause, names = fit.data, causes_of_rows(fit), causes_of(fit.model)
    failed, in_interval = data.event == 1, np.isfinite(data.upper)
    outcomes = [("Failed", failed, COLOURS[0], "o")]
    if names:
        outcomes = [
            (f"Failed from {printable(name)}", cause == name, cause_colour(k), marker)
            for k, (name, marker) in enumerate(zip(names, itertools.cycle(_CAUSE_MARKERS)))
            if life.cause in (None, name)
        ]
        outcomes.append(("Failed, cause unknown", failed & ~cause.astype(bool), "0.4", "h"))
    for label, kind, colour, marker in outcomes:
        yield label, kind & ~in_interval, colour, marker
        yield f"{label} by then", kind & in_interval, colour, "v"
    others = ~np.any([kind for _, kind, _, _ in outcomes], axis=0)
    yield "Censored, or other cause" if life.cause else "Censored", others, COLOURS[1], "^"


def count_piles(ax: Axes, piles: list[Pile]) -> None:
    """Write the number of units beside each point that has several. Set the axes' limits first."""
    to_axes = ax.transScale + ax.transLimits
    for survivors in (True, False):
        side = [pile for pile in piles if (pile[2] == COLOURS[1]) == survivors]
        if not side:
            continue
        points, counts = (np.concatenate([pile[k] for pile in side]) for k in (0, 1))
        colour = side[0][2] if len({pile[2] for pile in side}) == 1 else "0.3"
        places, unlabelled = to_axes.transform(points), np.ones(len(points), bool)
        for k in np.argsort(-counts, kind="stable")[:_MOST_COUNTS]:
            if counts[k] < 2 or not unlabelled[k]:
                continue
            near = unlabelled & (np.abs(places - places[k]) < _ROOM).all(axis=1)
            unlabelled &= ~near
            # Survivors that overlap are summed, so that none is lost. Failures count only ties.
            together = (points == points[k])[:, : 1 if survivors else 2].all(axis=1)
            ax.annotate(
                f"{counts[near & together].sum():,.0f}",
                points[k],
                (5 if survivors else -5, 0),
                textcoords="offset points",
                ha="left" if survivors else "right",
                va="center",
                color=colour,
                fontsize="small",
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )
