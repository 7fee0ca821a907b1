"""Plots of a degradation test: the paths, the life at use, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.special import expit, logit, ndtr, ndtri

from alt_jax import validation
from alt_jax.degradation import units
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.readings import Readings, is_inexact, ordered_rows, rows_of, unit_numbers
from alt_jax.distributions.exponential import Exponential
from alt_jax.errors import InputError
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.life.model import Model
from alt_jax.life.observed.wording import (
    labels_of,
    profile_label,
    rows_by_stress,
    stress_labels,
    time_label,
)
from alt_jax.plots.curves import band
from alt_jax.plots.groups import MOST_GROUPS
from alt_jax.plots.paper import label_log_axis, mark_shares
from alt_jax.plots.style import Keys, axes, legend, series, stroke, wrapped
from alt_jax.results.fit import Fit, solution_of
from alt_jax.stress.labels import printable
from alt_jax.stress.profiles import as_use
from alt_jax.targets import Quantile

_FRACTIONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.95)
_BAND_POINTS, _CURVE_POINTS = 15, 200
# With more readings, markers would hide the paths, and a vector image would be huge.
_MOST_MARKED = 2000


def paths(fit: Fit | Readings, *, ax: Axes | None = None) -> Axes:
    """Plot each unit's readings against time, with a colour for each stress.

    Given a fit, it adds the limit and the usual path at each stress. A triangle is a reading that
    the true value is above.

    >>> import alt_jax as aj
    >>> readings = aj.Readings([1, 2, 1, 2], [1, 2, 2, 4], unit=[1, 1, 2, 2], value_label="Wear")
    >>> aj.plots.paths(readings).get_ylabel()
    'Wear'
    """
    fitted = None if isinstance(fit, Readings) else validation.instance(fit, Fit, "fit")
    readings = fit if fitted is None else fitted.data
    if not isinstance(readings, Readings):
        raise InputError("paths draws Readings, or the fit of a Degradation to them.")
    ax, keys, order = axes(ax), Keys(), ordered_rows(readings)
    groups, inexact = _by_stress(readings, fitted), is_inexact(readings)
    for k, (label, members) in enumerate(groups):
        rows, colour = order[np.isin(order, members)], series(k)["color"]
        points = np.column_stack([readings.time[rows], readings.value[rows]])
        each = np.split(points, np.flatnonzero(np.diff(unit_numbers(readings)[rows])) + 1)
        many = len(order) > _MOST_MARKED
        lines = LineCollection(each, colors=colour, linewidths=0.6, alpha=0.45, rasterized=many)
        ax.add_collection(lines)
        size = 0 if many and len(each) < len(rows) else 3.5
        look: dict[str, Any] = {"linestyle": "", "color": colour, "alpha": 0.7, "rasterized": many}
        (marks,) = ax.plot(
            *points[~inexact[rows]].T, marker="o", markersize=size, markeredgewidth=0, **look
        )
        ax.plot(*points[inexact[rows]].T, marker="^", fillstyle="none", markersize=5, **look)
        keys[ax.plot([], linewidth=2.2, **stroke(k))[0] if fitted or many else marks] = label
        if fitted and len(rows) and label != _POOLED:
            time = np.linspace(0, 1, _CURVE_POINTS) ** 2 * points[:, 0].max()
            usual = units.usual_path(solution_of(fitted), rows[0], time)
            ax.plot(time, usual, linewidth=2.2, zorder=3, **stroke(k))
    if fitted:
        limit = fitted.model.limit
        keys[ax.axhline(limit, color="black", linestyle="--", linewidth=1)] = f"Limit, {limit:.10g}"
    value = printable(readings.value_label or "Reading")
    ax.set(xlabel=wrapped(time_label(rows_of(readings))), ylabel=wrapped(value))
    legend(ax, keys)
    return ax


_POOLED = "All stresses"


def _by_stress(readings: Readings, fit: Fit | None) -> list[tuple[str, np.ndarray]]:
    """Return the label and the rows of each stress, or of all together if there are many."""
    members = rows_by_stress(rows_of(readings))
    if len(members) > MOST_GROUPS:
        return [(_POOLED, np.concatenate(members))]
    link = _problem(fit).clock.model if fit else Model(Exponential())
    return list(zip(stress_labels(link, rows_of(readings), members), members, strict=True))


def _problem(fit: Fit) -> DegradationProblem:
    problem = solution_of(fit).problem
    assert isinstance(problem, DegradationProblem)
    return problem


def life_at_use(
    fit: Fit, use: Any, request: IntervalRequest, asked: list[float], ax: Axes | None
) -> Axes:
    """Plot the fraction that has met the limit at `use`, with the interval of each quantile."""
    use = None if use is None else as_use(use, "use")
    if use is None and len(_problem(fit).table.starts) > 1:
        raise InputError("The test has several stresses, so give use=, the one to draw.")
    ticks = np.union1d(_FRACTIONS, [x for x in asked if not _FRACTIONS[0] < x < _FRACTIONS[-1]])
    p = expit(np.linspace(logit(ticks[0]) - 0.2, logit(ticks[-1]) + 0.2, _BAND_POINTS))
    # Some units of a destructive test start beyond the limit, and some paths never get there.
    p = p[units.have_a_life(solution_of(fit), [Quantile(x, use) for x in p])]
    if not len(p):
        raise InputError("Under this fit, no quantile of life is both positive and finite.")
    life, lower, upper = band(fit, [Quantile(x, use) for x in p], request)
    ends = np.concatenate([life, lower[lower > life / 100], upper[upper < life * 100]])
    left, right, ax = ends.min() / 1.15, ends.max() * 1.15, axes(ax)
    (line,) = ax.plot(life, p, color="black")
    clipped = (np.clip(end, left / 10, right * 10) for end in (lower, upper))
    shade = ax.fill_betweenx(p, *clipped, color="black", alpha=0.13, linewidth=0)
    rows, level = rows_of(fit.data), request.confidence.level
    where = "" if use is None else profile_label(labels_of(_problem(fit).clock.model, rows), use)
    keys: Keys = {(shade, line): f"{where and f'Use: {where}, '}{100 * level:g}% band"}
    if left < (last := _problem(fit).horizon.max()) < right:
        keys[ax.axvline(last, color="0.4", linestyle=":")] = "Last reading"
    ax.set(xscale="log", xlim=(left, right), xlabel=wrapped(time_label(rows)))
    label_log_axis(ax.xaxis)
    ax.set_yscale("function", functions=(lambda y: ndtri(np.clip(y, 1e-9, 1 - 1e-9)), ndtr))
    ax.set_yticks(ticks, [f"{100 * x:g}%" for x in ticks])
    ax.set(ylim=(p[0], p[-1]), ylabel="Fraction past the limit (lognormal paper)")
    legend(ax, keys | mark_shares(ax, asked))
    return ax


def residuals_over_time(fit: Fit, ax: Axes | None) -> Axes:
    """Plot the standardised residuals against time, where they should show no trend or funnel."""
    table, ax, keys = fit.residuals(), axes(ax), Keys()
    many = len(table) > _MOST_MARKED
    for k, (label, rows) in enumerate(_by_stress(fit.data, fit)):
        look = {"linestyle": "", "fillstyle": "none", "markersize": 4, **series(k)}
        points = table.iloc[rows]
        keys[ax.plot(points.time, points.residual, rasterized=many, **look)[0]] = label
    if len(bounds := table[is_inexact(fit.data)]):
        arrows: dict[str, Any] = {
            "linestyle": "",
            "marker": r"$\uparrow$",
            "markersize": 13,
            "color": "0.3",
        }
        keys[ax.plot(bounds.time, bounds.residual, **arrows)[0]] = "Only a lower bound"
    ax.axhline(0, color="0.3", linewidth=1, zorder=1)
    for z in ndtri([0.025, 0.975]):
        line = ax.axhline(z, color="0.3", linewidth=1, linestyle=":", zorder=1)
    ax.set(xlabel=wrapped(time_label(rows_of(fit.data))), ylabel="Standardised residual")
    legend(ax, keys | {line: "95% should lie within"})
    return ax
