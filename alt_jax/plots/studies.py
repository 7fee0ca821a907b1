"""Plots of a study's single replicates. They take keywords as those in `measures` do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.plots import selection
from alt_jax.plots.measures import coverage, measure  # noqa: F401 (old pickles name them here)
from alt_jax.plots.selection import Z, make_room, select, title, varying
from alt_jax.plots.style import COLOURS, axes, labelled, legend, literal, stroke
from alt_jax.studies.reporting.results import Study, keys_of, only

_MOST_INTERVALS = 500


def estimates(result: Study, kind: str = "box", *, ax: Axes | None = None, **where: Any) -> Axes:
    """Plot one target's estimates by scenario, with the truth. The default is the first target.

    `kind` is "box" or "histogram". Estimates over three interquartile ranges beyond the quartiles
    of every scenario are off the axis, whose label counts them.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.estimates(result, "histogram", target="scale")
    """
    validation.one_of(kind, ("box", "histogram"), "kind")
    chosen = select(
        result, validation.instance(result, Study, "result").summary(), where, single=["target"]
    )
    table = _replicates(result, "estimates", chosen, "estimate")
    groups = dict(selection.groups(table, varying(chosen, keys_of(result))))
    values = [rows["estimate"].to_numpy() for rows in groups.values()]
    truths = [rows["truth"].iloc[0] for rows in groups.values()]
    first, third = np.transpose([np.quantile(x, [0.25, 0.75], method="nearest") for x in values])
    fences = (first - 3 * (third - first)).min(), (third + 3 * (third - first)).max()
    shown = table["estimate"].between(*fences) & np.isfinite(table["estimate"])
    inside = np.concatenate([table["estimate"][shown], truths])
    edges = np.histogram_bin_edges(inside, int(np.clip(np.sqrt(max(map(len, values))), 5, 60)))
    fresh, ax = ax is None, axes(ax)
    if kind == "box":
        if fresh:
            make_room(ax, 1.6 + 0.35 * len(groups))
        dots = {"marker": ".", "markersize": 3, "markeredgecolor": "0.5"}
        rows = np.arange(len(groups))
        ax.boxplot(
            [x[np.isfinite(x)] for x in values],
            positions=rows,
            orientation="horizontal",
            widths=0.6,
            flierprops=dots,
            medianprops={"color": COLOURS[0], "linewidth": 2},
        )
        ax.vlines(truths, rows - 0.5, rows + 0.5, COLOURS[1], "--", label="truth")
        ax.set_yticks(rows, list(groups))
        ax.set_ylim(len(groups) - 0.5, -0.5)
    else:
        for k, (label, x) in enumerate(zip(groups, values, strict=True)):
            density = np.histogram(x, edges)[0] / len(x) / np.diff(edges)
            ax.stairs(density, edges, label=label, linewidth=1.5, **stroke(k))
        for k, truth in enumerate(dict.fromkeys(truths)):
            ax.axvline(truth, color="0.3", linestyle="--", label="" if k else "truth")
        ax.set_ylabel("density")
    margin = 0.03 * (edges[-1] - edges[0])
    beyond = "" if shown.all() else f" ({(~shown).sum():,} beyond the axis)"
    label = f"estimate of {literal(table['target'].iloc[0])}{beyond}"
    ax.set(xlim=(edges[0] - margin, edges[-1] + margin), xlabel=label)
    return _finish(ax, chosen, keys_of(result))


def zip_plot(result: Study, *, ax: Axes | None = None, **where: Any) -> Axes:
    """Plot the intervals of one scenario, estimator, target, method and level.

    By default it is the first of each. The intervals are ranked by how nearly they miss the truth,
    so the misses start at the coverage (Morris, White and Crowther 2019). Up to 500 are drawn,
    evenly spaced in rank.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.zip_plot(result, n=10, method="wald")
    """
    chosen = select(
        result,
        validation.instance(result, Study, "result").coverage(),
        where,
        single=["scenario", "estimator", "target", "method", "level"],
    )
    table = _replicates(result, "intervals", chosen, "lower").dropna(subset="upper")
    lower, upper, truth = table[["lower", "upper", "truth"]].to_numpy().T
    xlabel, estimated = (
        chosen["target"].iloc[0],
        _replicates(result, "estimates", chosen.drop(columns=["method", "level"]), "estimate"),
    )
    if "future" in estimated and estimated["future"].notna().any():
        # An event's future value differs by replicate, so each interval is drawn relative to it.
        future = estimated.set_index("replicate")["future"][table["replicate"]].to_numpy()
        lower, upper, truth = lower - future, upper - future, np.zeros(len(future))
        xlabel = f"{xlabel}, less its future value"
    covers = (lower <= truth) & (truth <= upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        nearness = np.nan_to_num(np.abs(2 * truth - lower - upper) / (upper - lower))
    order = np.lexsort((nearness, ~covers))
    ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_INTERVALS)).round().astype(int)
    drawn, height = order[ranks], (ranks + 0.5) / len(order)
    # A few very wide intervals, or unbounded ones, run off the axis.
    ends = np.concatenate([lower, upper, truth[:1]])
    low, high = np.quantile(ends[np.isfinite(ends)], [0.02, 0.98])
    low, high = np.histogram_bin_edges([low, high, truth[0]], 1)
    limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    ax, row = axes(ax), chosen.iloc[0]
    for kept, colour, label in (covers, COLOURS[5], "covers"), (~covers, COLOURS[1], "misses"):
        left, right = (end[drawn][kept[drawn]].clip(*limits) for end in (lower, upper))
        ax.hlines(height[kept[drawn]], left, right, colour, linewidth=0.8, label=label)
    error, label = Z * row["coverage_mcse"], f"coverage {row['coverage']:.1%}"
    ax.axhspan(row["coverage"] - error, row["coverage"] + error, color="0.85", label=label)
    ax.axhline(row["level"], color="0.3", linewidth=1, label="nominal")
    ax.axvline(truth[0], color="0.3", linestyle="--", label="truth")
    ax.set(xlim=limits, ylim=(0, 1), xlabel=literal(xlabel), ylabel="rank of the interval")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, chosen, [*keys_of(result), "method", "level"])


def _replicates(result: Study, name: str, chosen: pd.DataFrame, needed: str) -> pd.DataFrame:
    """Return the replicates of the `chosen` rows, with the truth, where `needed` is not missing."""
    part = only(result, set(chosen["scenario"]))
    keys = [key for key in ("scenario", "estimator", "target") if key in chosen]
    more = [key for key in ("method", "level") if key in chosen]
    rows = chosen[keys + more].merge(part.summary()[[*keys, "truth"]])
    table = getattr(part, name)().merge(rows).dropna(subset=needed)
    if table.empty:
        raise InputError(f"No replicate has {name} here. The study's statuses() say why.")
    return table


def _finish(ax: Axes, table: pd.DataFrame, keys: Sequence[str]) -> Axes:
    """Add the legend, and a title that gives the values of `keys` that all rows share."""
    ax.set_title(title(table, keys))
    if entries := labelled(ax):
        legend(ax, entries)
    return ax
