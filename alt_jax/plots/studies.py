"""Plots of a simulation study.

Each takes a study's result and, as keywords, values of its columns to keep: `target="shape"`,
`n=[40, 60]`. Bands and bars span 1.96 Monte Carlo standard errors on each side.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.plots.style import COLOURS, axes, literal, series, stroke
from alt_jax.serialise import as_text
from alt_jax.studies.reporting import measures
from alt_jax.studies.reporting.results import Study, keys_of, only, settings_of

_Z = 1.96
_MOST_INTERVALS = 500
_NAMES = ("scenario", "estimator", "target", "method")
_NEUTRAL = {"bias": [0], "relative_mse": [1]}
_WORDS = {
    "mse": "MSE",
    "relative_mse": "MSE relative to the first estimator's",
    "rab": "relative absolute bias",
    "empirical_se": "empirical standard error",
    "mean_se": "mean standard error",
}


def coverage(result: Study, *, ax: Axes | None = None, **where: Any) -> Axes:
    """Plot each method's coverage by scenario and target, at one level: by default the first.

    A method whose coverage is nominal falls in the grey band 19 times in 20.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.coverage(result, target="scale")
    """
    table = _select(result, "coverage", where, single=["level"])
    keys, level = [*keys_of(result), "target"], table["level"].iloc[0]
    row, labels = pd.factorize(_labels(table, _varying(table, keys) or ["target"]))
    methods = list(_groups(table.assign(_row=row), ["method"]))
    fresh, ax = ax is None, axes(ax)
    if fresh:
        _make_room(ax, 1.6 + len(labels) * max(0.25, 0.07 * len(methods)))
    usable = table["usable"].groupby(row).max()
    half = _Z * np.sqrt(level * (1 - level) / usable.where(usable > 0))
    ax.barh(usable.index, 2 * half, 1.0, level - half, color="0.88", label="Monte Carlo band")
    ax.axvline(level, color="0.3", linewidth=1)
    for k, (label, rows) in enumerate(methods):
        shift = 0.6 * ((k + 0.5) / len(methods) - 0.5)
        style: dict[str, Any] = series(k)
        ax.plot(rows["coverage"], rows["_row"] + shift, linestyle="", label=label, **style)
    ax.use_sticky_edges = False
    ax.set_yticks(range(len(labels)), labels)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel=f"coverage of {100 * level:.10g}% intervals")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, table, keys)


def measure(
    result: Study,
    name: str = "bias",
    against: str | None = None,
    *,
    ax: Axes | None = None,
    **where: Any,
) -> Axes:
    """Plot a measure of `summary` or `coverage` against a setting: by default the first to vary.

    There is a line for each combination of the other settings, targets and methods.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.measure(result, "mse", against="n")
    """
    nothing = np.zeros(0)
    columns = dict.fromkeys(measures.of_estimates(nothing, nothing, 1.0), "summary")
    if "estimator" in settings_of(validation.instance(result, Study, "result")):
        columns |= dict.fromkeys(measures.of_comparison(nothing, nothing), "summary")
    columns |= dict.fromkeys(measures.of_intervals(np.zeros((2, 0)), 1.0), "coverage")
    validation.one_of(name, (x for x in columns if f"{x}_mcse" in columns), "measure")
    table, settings = _select(result, columns[name], where), keys_of(result)
    if against is None:
        against = (_varying(table, settings) or settings)[0]
    validation.one_of(against, dict.fromkeys([*settings, "scenario"]), "setting")
    others = [key for key in settings if against not in (key, "scenario")]
    others += [key for key in ("target", "method", "level") if key in table]
    table, ax = table.dropna(subset=against), axes(ax)
    numeric = table[against].dtype.kind in "iuf"
    x, ticks = (table[against], None) if numeric else pd.factorize(_labels(table, [against]))
    for k, (label, rows) in enumerate(_groups(table.assign(_x=x), _varying(table, others))):
        rows = rows.sort_values("_x")
        style: dict[str, Any] = series(k) | {"linestyle": "-" if numeric else ""}
        error = _Z * rows[f"{name}_mcse"]
        ax.errorbar(rows["_x"], rows[name], error, capsize=2, label=label, **style)
    if ticks is not None:
        ax.set_xticks(range(len(ticks)), ticks, rotation=30, ha="right")
    elif table[against].nunique() <= 8:
        ax.set_xticks(table[against].unique())
    for ideal in table["level"].unique() if name == "coverage" else _NEUTRAL.get(name, []):
        ax.axhline(ideal, color="0.3", linewidth=1)
    ax.set(xlabel=literal(against), ylabel=_WORDS.get(name, name.replace("_", " ")))
    return _finish(ax, table, others)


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
    chosen = _select(result, "summary", where, single=["target"])
    table = _replicates(result, "estimates", chosen, "estimate")
    groups = dict(_groups(table, _varying(chosen, keys_of(result))))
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
            _make_room(ax, 1.6 + 0.35 * len(groups))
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
    chosen = _select(
        result, "coverage", where, single=["scenario", "estimator", "target", "method", "level"]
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
    error, label = _Z * row["coverage_mcse"], f"coverage {row['coverage']:.1%}"
    ax.axhspan(row["coverage"] - error, row["coverage"] + error, color="0.85", label=label)
    ax.axhline(row["level"], color="0.3", linewidth=1, label="nominal")
    ax.axvline(truth[0], color="0.3", linestyle="--", label="truth")
    ax.set(xlim=limits, ylim=(0, 1), xlabel=literal(xlabel), ylabel="rank of the interval")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, chosen, [*keys_of(result), "method", "level"])


def _select(
    result: Study, name: str, where: Mapping[str, Any], single: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the rows of the study's table `name` that match `where`.

    In each column of `single`, only the first value is kept.
    """
    table = getattr(validation.instance(result, Study, "result"), name)()
    if table.empty:
        raise InputError(f"The study's {name} table is empty, so there is nothing to plot.")
    keys = [key for key in (*settings_of(result), "target", "method", "level") if key in table]
    for key, wanted in where.items():
        column = table[validation.one_of(key, keys, "column")]
        present = {as_text(value): value for value in column.dropna().unique().tolist()}
        texts = validation.each(lambda value, _: as_text(value), wanted, key) or (None,)
        table = table[column.isin([present[validation.one_of(x, present, key)] for x in texts])]
    for key in filter(keys.__contains__, single):
        if key in where and table[key].nunique() > 1:
            raise InputError(f"This plot shows one {key} at a time, not {where[key]!r}.")
        table = table[table[key] == table[key].iloc[0]]
    return table.reset_index(drop=True)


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


def _varying(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if table[key].nunique(dropna=False) > 1]


def _labels(table: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Return a label for each row, made of its values in the columns `keys`."""

    def label(row: Sequence[Any]) -> str:
        parts = (
            value if key in _NAMES else f"{key}={as_text(value)}"
            for key, value in zip(keys, row, strict=True)
            if not pd.isna(value)
        )
        return literal(", ".join(parts))

    rows = zip(*(table[key].tolist() for key in keys), strict=True)
    return pd.Series(list(map(label, rows)) if keys else "", table.index)


def _groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the label and the rows of each combination of values in the columns `keys`."""
    groups = table.groupby(list(keys), sort=False, dropna=False) if keys else [((), table)]
    return ((_labels(rows[:1], keys).iloc[0], rows) for _, rows in groups)


def _make_room(ax: Axes, inches: float) -> None:
    """Resize the figure to be `inches` high, and at least 3."""
    ax.figure.set_size_inches(8, max(inches, 3))  # type: ignore[union-attr]


def _finish(ax: Axes, table: pd.DataFrame, keys: Sequence[str]) -> Axes:
    """Add the legend, and a title that gives the values of `keys` that all rows share."""
    shared = [key for key in keys if key not in _varying(table, keys)]
    if table["scenario"].iloc[0] == "default":
        shared = [key for key in shared if key != "scenario"]
    ax.set_title(_labels(table[:1], shared).iloc[0])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
