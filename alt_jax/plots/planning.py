"""Plots of an optimal plan, and of a demonstration test."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from alt_jax import validation
from alt_jax.planning.demonstration import Demonstration
from alt_jax.planning.optimise.optimum import FACTORS, Optimum, search_of
from alt_jax.plots import style
from alt_jax.plots.paper import label_log_axis
from alt_jax.targets import Hazard, Quantile, Reliability

_AXES = {
    "free_levels": "Stress",
    "change_times": "Change time",
    "levels": "Stress",
    "allocation": "Share of the units",
}


def criterion(optimum: Optimum, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the criterion along each change time, level or share of `optimal_plan`'s result.

    `against` is one of the things that varied, by default the first. A marker shows the optimum,
    and a curve is dotted where it breaks a constraint. The numbers are `Optimum.curve`'s.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(100, [5], levels=[1, 2])
    >>> best = aj.optimal_plan(model, plan, {"a": 3, "b": 1}, criterion="D", vary="change_times")
    >>> aj.plots.criterion(best).get_xlabel()
    'Change time'
    """
    table = validation.instance(optimum, Optimum, "optimum").curve(against)
    ax = style.axes(ax)
    for k, (name, line) in enumerate(table.groupby("variable", sort=False)):
        look, chosen = style.series(k), np.flatnonzero(line["chosen"]).tolist()
        allowed = line["criterion"].where(line["feasible"])
        ax.plot(line["value"], allowed, label=style.literal(name), markevery=chosen)[0].update(look)
        ax.plot(line["value"], line["criterion"], ":", color=look["color"])
    if not table["feasible"].all():
        ax.plot([], [], ":", color="grey", label="breaks a constraint")
    start = optimum.criterion * optimum.efficiency
    if optimum.efficiency < 10:
        ax.axhline(start, color="grey", linestyle="--", linewidth=1, label="starting plan")
    # The criterion is unbounded at the ends, which would flatten the curve near the optimum.
    top = optimum.criterion * max(3.0, 1.1 * min(optimum.efficiency, 10))
    top = min(top, 1.05 * max(table["criterion"].max(), start))
    bottom = min(table["criterion"].min(), start)
    ax.set_ylim(bottom - 0.05 * (top - bottom), top)
    ax.set(xlabel=_AXES[against or search_of(optimum).variables.kinds[0]], ylabel=_name(optimum))
    style.legend(ax, style.labelled(ax))
    return ax


def sensitivity(
    optimum: Optimum, factors: Sequence[float] = FACTORS, *, ax: Axes | None = None
) -> Axes:
    """Plot the plan's criterion if one parameter is truly each of `factors` times its guess.

    A dashed line shows the best plan had that truth been known, so the gap is the cost of the wrong
    guess. The numbers are `Optimum.sensitivity`'s.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(100, [5], levels=[1, 2])
    >>> best = aj.optimal_plan(model, plan, {"a": 3, "b": 1}, criterion="D", vary="change_times")
    >>> aj.plots.sensitivity(best).get_xlabel()
    'True value / guess'
    """
    table = validation.instance(optimum, Optimum, "optimum").sensitivity(factors)
    ax = style.axes(ax)
    for k, (name, line) in enumerate(table.groupby("parameter", sort=False)):
        look, line = style.series(k), line.sort_values("factor")
        text = "life, exp(a)" if name == "a" else style.literal(name)
        ax.plot(line["factor"], line["criterion"], label=text)[0].update(look)
        ax.plot(line["factor"], line["best"], "--", color=look["color"], linewidth=1)
    ax.plot([], [], "--", color="grey", linewidth=1, label="best plan for that truth")
    ax.set(xscale="log", xlabel="True value / guess", ylabel=_name(optimum))
    ticks = np.unique(table["factor"])
    ticks = ticks[:: 1 + len(ticks) // 10]
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    style.legend(ax, style.labelled(ax))
    return ax


def demonstration(test: Demonstration, *, ax: Axes | None = None) -> Axes:
    """Plot the chance of passing a demonstration test against the true value of its target.

    >>> import alt_jax as aj
    >>> asked = aj.Model(aj.Exponential()), aj.MeanLife(), 5000
    >>> aj.plots.demonstration(aj.demonstration(*asked, confidence=0.9, units=20)).get_xlabel()
    'True mean life'
    """
    target, required = validation.instance(test, Demonstration, "test").target, test.required
    at_required = float(test.chance_of_passing(required))
    chances = expit(np.linspace(logit(min(at_required / 2, 0.02)), logit(0.98), 80))
    ax = style.axes(ax)
    ax.plot(test.value_that_passes(chances), chances, color=style.COLOURS[0], linewidth=2)
    (mark,) = ax.plot(required, at_required, "o", color=style.COLOURS[1])
    if isinstance(target, Reliability):
        name = f"share that survives {target.time:,.10g}"
        ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
    else:
        life = f"B{100 * target.p:.10g} life" if isinstance(target, Quantile) else "mean life"
        name = "failure rate" if isinstance(target, Hazard) else life
        ax.set_xscale("log")
        label_log_axis(ax.xaxis)
    ax.set(ylim=(0, 1), xlabel=f"True {name}", ylabel="Chance of passing")
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.legend(ax, {mark: f"Just as required: passes {at_required:.1%} of the time"})
    return ax


def _name(optimum: Optimum) -> str:
    chosen = search_of(optimum).goal.criterion
    return f"{chosen} criterion" if chosen in ("D", "A") else "Variance on the working scale"
