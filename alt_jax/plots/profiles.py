"""The plot of a test's stress profiles, for its report."""

import numpy as np
from matplotlib.axes import Axes

from alt_jax.life.model import AnyModel
from alt_jax.life.observed.data import Data, stresses_of
from alt_jax.life.observed.wording import labels_of, rows_by_stress, stress_labels, time_label
from alt_jax.plots.groups import MOST_GROUPS
from alt_jax.plots.style import DASHES, Keys, axes, legend, series, wrapped


def stress_over_time(model: AnyModel, data: Data, column: int, ax: Axes | None = None) -> Axes:
    """Plot one stress of each profile of steps against time, for as long as a unit followed it."""
    (table, of_row), members, keys = stresses_of(data), rows_by_stress(data), Keys()
    ax, few = axes(ax), len(members) <= MOST_GROUPS
    for k, (label, rows) in enumerate(
        zip(stress_labels(model, data, members), members, strict=True)
    ):
        profile, end = of_row[rows[0]], np.nanmax([data.time[rows], data.upper[rows]])
        begun = table.starts[profile] < end
        levels, edges = table.levels[profile, begun, column], [*table.starts[profile, begun], end]
        look = {"color": series(k * few)["color"], "linestyle": DASHES[k * few % len(DASHES)]}
        keys[ax.stairs(levels, edges, baseline=None, linewidth=2, **look)] = label
    ax.use_sticky_edges = False
    ax.set(xlim=(0, None), xlabel=wrapped(time_label(data)))
    ax.set_ylabel(wrapped(labels_of(model, data).axis(column), 50))
    if few and len(keys) > 1:
        legend(ax, keys)
    return ax
