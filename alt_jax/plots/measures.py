"""Plots of a study's measures: coverage, any other measure, and power.

Each takes a study's result and, as keywords, values of its columns to keep: `target="shape"`,
`n=[40, 60]`. Bands and bars span 1.96 Monte Carlo standard errors on each side.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.plots.paper import label_log_axis
from alt_jax.plots.selection import Z, groups, labels, make_room, select, title, varying
from alt_jax.plots.style import DASHES, Keys, axes, legend, literal, series, wrapped
from alt_jax.studies.reporting import measures, words
from alt_jax.studies.reporting.results import Measure, Study, by_scenario, keys_of, settings_of

_NEUTRAL = {"bias": [0], "median_bias": [0], "relative_mse": [1]}
_SHARES = ("coverage", "miss_low", "miss_high", "rate")
_BAND: dict[str, Any] = {"color": "0.88", "label": "Monte Carlo band"}
# A positive measure whose largest value is this many times its least gets a logarithmic axis.
_DECADES = 30


def coverage(result: Study, *, ax: Axes | None = None, panels: bool = False, **where: Any) -> Any:
    """Plot each method's coverage by scenario and target, at one level: by default the first.

    A method whose coverage is nominal falls in the grey band 19 times in 20. With `panels`, each
    target has axes of its own, and an array of them is returned.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.coverage(result, target="scale")
    """
    table = select(
        result, validation.instance(result, Study, "result").coverage(), where, ["level"]
    )
    scenario, level = keys_of(by_scenario(result)), table["level"].iloc[0]
    down = varying(table, scenario + ["target"] * (not panels)) or ([] if panels else ["target"])
    row, names = pd.factorize(labels(table, down, in_words=True).map(literal))
    styles = _Styles(result, table, ["method", *varying(table, ["estimator"])], lines=False)
    each = list(groups(table, styles.keys))
    height = len(names) * max(0.25, 0.075 * len(each))
    shifts = {x: 0.7 * ((k + 0.5) / len(each) - 0.5) for k, (x, _) in enumerate(each)}
    figure = _Figure(table.assign(_row=row), ax, panels, 0.9 + height, sharey=True)
    if ax is None and not panels:
        make_room(figure.axes[0], 1.6 + height)
    for ax, own in figure:
        usable = own["usable"].groupby(own["_row"]).max()
        half = Z * np.sqrt(level * (1 - level) / usable.where(usable > 0))
        ax.barh(usable.index, 2 * half, 1.0, level - half, **_BAND)
        ax.axvline(level, color="0.3", linewidth=1)
        for label, rows in groups(own, styles.keys):
            ax.plot(rows["coverage"], rows["_row"] + shifts[label], label=label, **styles.of(rows))
        ax.use_sticky_edges = False
        ax.set_yticks(range(len(names)), names)
        ax.set_yticks(np.arange(1, len(names)) - 0.5, minor=True)
        ax.grid(False, axis="y")
        ax.grid(True, "minor", "y", color="0.75", linewidth=0.5)
        ax.tick_params(axis="y", which="both", length=0)
        ax.set_ylim(len(names) - 0.5, -0.5)
        _in_percent(ax.xaxis)
    keys = styles.legend() | {Patch(color=_BAND["color"]): _BAND["label"]}
    return figure.finish(f"coverage of {100 * level:.10g}% intervals", "", keys, keys_of(result))


def measure(
    result: Study,
    name: Measure = "bias",
    against: str | None = None,
    *,
    ax: Axes | None = None,
    panels: bool = False,
    **where: Any,
) -> Any:
    """Plot a measure of `summary` or `coverage` against a setting: by default the first to vary.

    Colours tell methods or estimators apart, and markers and dashes all else. With `panels`, each
    target has axes of its own, and an array of them is returned. A measure that spans decades gets
    a logarithmic axis.

    >>> import alt_jax as aj
    >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
    >>> result = aj.study(model, plans, {"scale": 1}, replications=500, seed=0)
    >>> ax = aj.plots.measure(result, "mse", against="n")
    """
    nothing = np.zeros(0)
    of_intervals, known = measures.of_intervals(np.zeros((2, 0)), 1.0), dict[str, Any]()
    if "estimator" in settings_of(validation.instance(result, Study, "result")):
        known |= measures.of_comparison(nothing, nothing)
    known |= measures.of_estimates(nothing, nothing, 1.0) | of_intervals
    if not callable(name):
        names = [*(x for x in known if f"{x}_mcse" in known), *measures.FURTHER]
        validation.one_of(name, names, "measure")
    table = result.coverage() if name in of_intervals else result.summary(name)
    chosen, name = select(result, table, where), getattr(name, "__name__", str(name))
    return _lines(result, chosen, name, against, ax, panels)


def power(
    result: Study, against: str | None = None, *, ax: Axes | None = None, **where: Any
) -> Axes:
    """Plot each test's rate of rejection against a setting, at one level: by default the first.

    By default the setting is the last that varies, which is the truth's if any of its does.

    >>> import alt_jax as aj
    >>> truths, tests = aj.grid(dict, scale=[1, 1.5, 2]), {"LR": aj.LikelihoodRatio({"scale": 1})}
    >>> job = aj.Model(aj.Exponential()), aj.constant_stress(10), truths
    >>> ax = aj.plots.power(aj.study(*job, tests=tests, replications=500, seed=0))
    """
    result = by_scenario(validation.instance(result, Study, "result"))
    table, settings = select(result, result.rejections(), where, ["level"]), keys_of(result)
    against = against or (varying(table, settings) or settings)[-1]
    ax = _lines(result, table, "rate", against, ax, panels=False)
    ax.set_ylim(-0.02, 1.02)
    return ax


def _lines(
    result: Study,
    table: pd.DataFrame,
    name: str,
    against: str | None,
    ax: Axes | None,
    panels: bool,
) -> Any:
    """Plot the column `name` against a setting, with a line for each combination of all else."""
    settings = keys_of(result)
    if against is None:
        against = (varying(table, settings) or settings)[0]
    validation.one_of(against, dict.fromkeys([*settings, "scenario"]), "setting")
    others = [
        key for key in settings if against != key and (against != "scenario" or key == "estimator")
    ]
    others += [key for key in ("target", "test", "method", "level") if key in table]
    table = table.dropna(subset=against)
    numeric = table[against].dtype.kind in "iuf"
    x, ticks = (table[against], None) if numeric else pd.factorize(labels(table, [against]))
    apart = [key for key in varying(table, others) if not (panels and key == "target")]
    styles, figure = _Styles(result, table, apart, numeric), _Figure(table.assign(_x=x), ax, panels)
    nominal = table["level"].unique() if "level" in table else np.zeros(0)
    for ax, own in figure:
        for label, rows in groups(own, apart):
            rows = rows.sort_values("_x")
            error = Z * rows[f"{name}_mcse"]
            ax.errorbar(rows["_x"], rows[name], error, capsize=2, label=label, **styles.of(rows))
        if ticks is not None:
            ax.set_xticks(range(len(ticks)), ticks, rotation=30, ha="right")
            ax.set_xlim(-0.5, len(ticks) - 0.5)
        elif table[against].nunique() <= 8:
            ax.set_xticks(table[against].unique())
        for ideal in {"coverage": nominal, "rate": 1 - nominal, **_NEUTRAL}.get(name, []):
            ax.axhline(ideal, color="0.3", linewidth=1)
        values = own[name][np.isfinite(own[name])]
        if name in _SHARES:
            _in_percent(ax.yaxis)
        elif values.min() > 0 and values.max() > _DECADES * values.min() and "bias" not in name:
            ax.set_yscale("log")
            ax.set_ylim(bottom=values.min() / 2)  # a bar may reach below 0
            label_log_axis(ax.yaxis)
    return figure.finish(
        words.of_parameter(against), words.of_measure(name), styles.legend(), others
    )


def _in_percent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")


class _Styles:
    """The look of each series: a colour for its method, test or estimator, and a marker and dashes.

    A colour follows the order of the study, so it is the same in every plot and every selection.
    """

    def __init__(self, result: Study, table: pd.DataFrame, keys: list[str], lines: bool) -> None:
        self.keys, self._table, self._lines = keys, table, lines
        estimators = tuple(dict.fromkeys(settings_of(result).get("estimator", ())))
        self._order = {"method": result.methods, "test": result.tests, "estimator": estimators}
        named = [key for key in self._order if key in table]
        colour = [*(x for x in named if x in keys), *keys, *named][:1]
        rest = sorted((x for x in keys if x not in colour), key=lambda x: x != "target")
        apart = lines and len(rest) > 1 and labels(table, rest[1:]).nunique() <= len(DASHES)
        self._channels = [(colour, ["color", *["marker"] * (not rest)])]
        if apart:
            self._channels += [(rest[:1], ["marker"]), (rest[1:], ["linestyle"])]
        elif rest:
            self._channels += [(rest, ["marker", *["linestyle"] * lines])]

    def of(self, rows: pd.DataFrame) -> dict[str, Any]:
        style = {"linestyle": "-" if self._lines else "", "markersize": 5}
        for keys, parts in self._channels:
            style |= self._look(keys, parts, rows)
        return style

    def legend(self) -> Keys:
        """Return an entry for each colour, marker and dash, and not for each of their mixtures."""
        plain: dict[str, Any] = {
            "color": "0.3",
            "linestyle": "-" if self._lines else "",
            "markersize": 5,
        }

        def entry(keys: list[str], parts: list[str], rows: pd.DataFrame) -> Any:
            look = self._look(keys, parts, rows)
            return Patch(**look) if parts == ["color"] else Line2D([], [], **plain | look)

        return {
            entry(keys, parts, rows): label
            for keys, parts in self._channels
            if {*keys} & {*self.keys}
            for label, rows in groups(self._table, keys, in_words=True)
        }

    def _look(self, keys: list[str], parts: list[str], rows: pd.DataFrame) -> dict[str, Any]:
        if len(keys) == 1 and keys[0] in self._order:  # an event's method may not be the study's
            order, own = [*self._order[keys[0]], *self._table[keys[0]]], rows[keys[0]].iloc[0]
        else:
            order, own = list(labels(self._table, keys)), labels(rows[:1], keys).iloc[0]
        k = list(dict.fromkeys(order)).index(own)
        look = series(k) | {"linestyle": DASHES[k % len(DASHES)]}
        return {part: look[part] for part in parts}


class _Figure:
    """The axes of a plot: one for all rows of a table, or a panel for each target."""

    def __init__(
        self, table: pd.DataFrame, ax: Axes | None, panels: bool, height: float = 2.3, **shared: Any
    ) -> None:
        self._table, self._panels = table, panels
        if not panels:
            self.axes, self._parts = [axes(ax)], [table]
            return
        if ax is not None:
            raise InputError("Panels need a figure of their own, so leave out ax=.")
        self._parts = [rows for _, rows in groups(table, ["target"])]
        count = len(self._parts)
        across = 2 if count == 4 else min(count, 3)
        down = -(-count // across)
        size = max(2.4 * across + 0.6, 4.5), height * down + 1
        grid = pyplot.subplots(
            down, across, squeeze=False, figsize=size, layout="constrained", **shared
        )[1]
        self.axes = list(map(axes, grid.flat[:count]))
        for spare in grid.flat[count:]:
            spare.remove()

    def __iter__(self) -> Iterator[tuple[Axes, pd.DataFrame]]:
        return zip(self.axes, self._parts, strict=True)

    def finish(self, xlabel: str, ylabel: str, keys: Keys, columns: Sequence[str]) -> Any:
        """Add the labels, one legend, and a title with the values that all rows share."""
        ax = self.axes[0]
        if not self._panels:
            ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
            ax.set_title(title(self._table, dict.fromkeys([*columns, "target"])))
            if keys:
                legend(ax, keys)
            return ax
        figure: Any = ax.figure
        across = ax.get_gridspec().ncols  # type: ignore[union-attr]
        for k, (each, rows) in enumerate(self):
            each.set_title(wrapped(words.of_parameter(rows["target"].iloc[0]), 28), fontsize=10)
            each.tick_params(labelsize=9)
            each.set_xlabel(literal(xlabel) * (k + across >= len(self.axes)), fontsize=9)
            each.set_ylabel(literal(ylabel) * (k % across == 0), fontsize=9)
        if shared := title(self._table, [x for x in columns if x != "target"]):
            figure.suptitle(shared, fontsize=10)
        if keys:
            texts = [wrapped(text, 30) for text in keys.values()]
            wide = int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, texts))))
            place = {"loc": "outside lower center", "ncols": max(wide, 1), "frameon": False}
            figure.legend(list(keys), texts, fontsize="small", **place)
        return np.array(self.axes, object)
