"""Plots of residuals, and of a target's profile likelihood, bootstrap or posterior."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from alt_jax import validation
from alt_jax.degradation.model import Degradation
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.interface import Target
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.profile import profile_ends
from alt_jax.inference.intervals.single import IntervalRequest, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.inference.targets.scales import SCALES, ScaleKey
from alt_jax.life.checks.kaplan_meier import staircase
from alt_jax.life.observed.data import Data
from alt_jax.life.observed.wording import rows_by_stress, stress_labels, time_label
from alt_jax.plots.degradation import residuals_over_time
from alt_jax.plots.groups import MOST_GROUPS, positions
from alt_jax.plots.paper import label_log_axis
from alt_jax.plots.style import COLOURS, axes, labelled, legend, literal, series, wrapped
from alt_jax.results.bootstrap import Bootstrap, scale_of
from alt_jax.results.fit import Fit, solution_of
from alt_jax.results.posterior import Posterior, prior_draws, prior_of, target_summary_of
from alt_jax.targets import MeanLife, Quantile


def residuals(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the Cox–Snell residuals against their own cumulative hazard, estimated with no model.

    If the model is right, the points of every stress follow the diagonal. The units of more than
    16 levels or profiles are pooled. Under `Degradation` it plots the readings' standardised
    residuals against time, where they should show no trend and no funnel.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.residuals(fit).get_xlabel()
    'Cox–Snell residual'
    """
    if isinstance(validation.instance(fit, Fit, "fit").model, Degradation):
        return residuals_over_time(fit, ax)
    table = fit.residuals()
    lower, event, upper, count = (
        table[name].to_numpy() for name in ("residual", "event", "upper", "count")
    )
    # A cutoff has an infinite residual, so an interval that ends there has no upper end.
    event = event * ~(np.isposinf(upper) | np.isposinf(lower))
    members = rows_by_stress(fit.data)
    if len(members) > MOST_GROUPS:
        labels, members = ["All units"], [np.concatenate(members)]
    else:
        labels = stress_labels(fit.model, fit.data, members)
    ax, seen, keys = axes(ax), [], {}
    for k, (label, rows) in enumerate(zip(labels, members, strict=True)):
        residual, failed = positions(staircase(*(x[rows] for x in (lower, event, upper, count))))
        if len(residual):
            hazard = -np.log1p(-failed)
            style = {"linestyle": "", "fillstyle": "none", "label": literal(label), **series(k)}
            keys[ax.plot(residual, hazard, **style)[0]] = label
            seen += [*residual[residual > 0], *hazard]
    ends = min(seen, default=0.1) / 1.5, max(seen, default=1.0) * 1.5
    (diagonal,) = ax.plot(ends, ends, color="0.3", linewidth=1, zorder=1, label="Perfect fit")
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    ax.set(xlabel="Cox–Snell residual", ylabel="Cumulative hazard of the residuals")
    label_log_axis(ax.xaxis)
    label_log_axis(ax.yaxis)
    legend(ax, keys | {diagonal: "Perfect fit"})
    return ax


def profile(fit: Fit, target: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the profile likelihood of a target, relative to the maximum, with its interval.

    `target` is a parameter's name, a target, a function of the parameter dict, or a dict with one
    of these under the name to show.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.profile(fit, "scale").get_xlabel()
    'scale'
    """
    solution, named = solution_of(fit), _named(target)
    interval = fit_intervals(solution, IntervalRequest("profile", Confidence.checked(level)), named)
    if missing := missing_ends(interval, "profile"):
        warnings.warn(missing, stacklevel=2)
    fitted = Fitted.of(solution, named)
    critical = Confidence.checked(level).z[1, 0]
    z = np.linspace(-1, 1, 64) * max(3, critical + 0.5)  # an even count leaves out 0
    ends, values = profile_ends(fitted, z)[:, 0, 0], fitted.values[0]
    # Where the signed likelihood root never reaches z, there is no point to draw.
    x = values.back(np.where(np.isfinite(ends), ends, np.nan))
    _refuse_constant(x, named)

    ax = axes(ax)
    ax.plot(x, np.exp(-z * z / 2), color=COLOURS[0], linewidth=2)
    ax.axhline(np.exp(-critical * critical / 2), color="0.3", linestyle=":")
    ax.set(ylim=(0, 1.05), yticks=np.linspace(0, 1, 6), ylabel="Relative profile likelihood")
    _mark(
        ax,
        interval,
        f"{100 * level:g}% profile",
        _logarithmic(values.scale, x),
        _title(named, fit.data),
    )
    return ax


def bootstrap(
    bootstrap: Bootstrap,
    target: Any,
    *,
    method: str = "student-log",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram of a target over the resamples, with its estimate and interval.

    `target` is as in `profile`. `method` and `level` are those of `bootstrap.intervals`.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.bootstrap(fit.bootstrap(999, seed=0), "scale").get_ylabel()
    'Resamples (999 usable of 999)'
    """
    validation.instance(bootstrap, Bootstrap, "bootstrap")
    named = _named(target)
    interval = bootstrap.intervals(method, level=level, targets=named)
    x = bootstrap.estimates(named).to_numpy()[:, 0]
    x = x[np.isfinite(x)]
    _refuse_constant(x, named)
    log = _logarithmic(scale_of(bootstrap, named), x)
    bins = int(np.clip(np.sqrt(len(x)), 10, 60))
    edges = (np.geomspace if log else np.linspace)(x.min(), x.max(), bins + 1)

    ax = axes(ax)
    ax.hist(x, edges.tolist(), color=COLOURS[0], alpha=0.7)
    ax.set_ylabel(f"Resamples ({len(x):,} usable of {len(bootstrap):,})")
    _mark(ax, interval, f"{100 * level:g}% {method}", log, wrapped(next(iter(named))))
    return ax


def posterior(
    posterior: Posterior,
    target: Any,
    *,
    method: str = "credible",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot a target's posterior density beside its prior's, with its estimate and interval.

    `target` is as in `profile`. `method` and `level` are those of `posterior.intervals`.

    >>> import alt_jax as aj
    >>> post = aj.posterior(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]), {})
    >>> aj.plots.posterior(post, "scale").get_xlabel()
    'scale'
    """
    prior, named = prior_of(posterior), _named(target)
    interval = posterior.intervals(method, level, named)
    summary, (given,) = target_summary_of(posterior, named), named.values()
    span = summary.quantiles(np.array([[0.001], [0.999]]))[:, 0]
    _refuse_constant(span, named)
    log = _logarithmic(summary.scale, span)
    forward, back = (np.log10, lambda x: 10**x) if log else (np.asarray, np.asarray)
    bins = int(np.clip(np.sqrt(posterior.effective_size) / 1.5, 10, 80))
    # The grid extends beyond the posterior, to show what the prior allows.
    grid = np.interp(
        np.arange(-(bins // 3), bins + bins // 3 + 1),
        [-bins, 2 * bins],
        forward(span) @ [[2, -1], [-1, 2]],
    )
    edges = back(grid).clip(SCALES[summary.scale].least, SCALES[summary.scale].most)

    def density(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.histogram(values, edges, weights=weight)[0] / (grid[1] - grid[0])

    ax = axes(ax)
    heights = density(summary.natural[0], summary.weight[0])
    ax.stairs(heights, edges, fill=True, color=COLOURS[0], alpha=0.7, label="Posterior")
    prior_style: dict[str, Any] = {"color": COLOURS[2], "linewidth": 2, "label": "Prior"}
    if isinstance(given, str) and given in prior.marginals:
        x = back(np.linspace(forward(edges[0]), forward(edges[-1]), 400))
        ax.plot(x, prior.marginal_density(given, x) * (x * np.log(10) if log else 1), **prior_style)
    elif drawn := prior_draws(posterior, named):
        ax.stairs(density(*drawn), edges, baseline=None, **prior_style)
    else:
        ax.plot([], linestyle="", label="Prior: improper, so not drawn")
    ax.set(ylim=(0, 1.15 * heights.max()), ylabel="Density per decade" if log else "Density")
    _mark(ax, interval, f"{100 * level:g}% {method}", log, _title(named, posterior.data))
    ax.set_xlim(edges[0], edges[-1])
    return ax


def _named(target: Any) -> dict[str, Any]:
    """Return one target as a dict from the name to show to the target."""
    if isinstance(target, Mapping):
        if len(target) != 1:
            raise InputError(f"The plot shows one target, not {len(target)}: {list(target)}.")
        return dict(target)
    if isinstance(target, str | Target):
        return {str(target): target}
    return {getattr(target, "__name__", "target").replace("<lambda>", "target"): target}


def _title(named: dict[str, Any], data: Any) -> str:
    """Return the axis label of a target, with the unit of time if the target is a life."""
    ((name, target),) = named.items()
    timed = isinstance(data, Data) and data.time_label and isinstance(target, Quantile | MeanLife)
    return wrapped(f"{name} ({time_label(data)})" if timed else name)


def _refuse_constant(values: np.ndarray, named: dict[str, Any]) -> None:
    name, values = next(iter(named)), values[np.isfinite(values)]
    if not len(values):
        raise EstimationError(f"The data do not bound {name!r}, so there is nothing to draw.")
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise InputError(f"{name!r} is fixed at {values[0]:g}. Choose a target that is estimated.")


def _logarithmic(scale: ScaleKey, values: np.ndarray) -> bool:
    """Return whether to use a log axis: the scale is "log" and the values span over a factor 4."""
    return scale == "log" and 0 < 4 * np.nanmin(values) < np.nanmax(values)


def _mark(ax: Axes, interval: Any, kind: str, log: bool, label: str) -> None:
    """Mark the estimate and the ends in a one-row table, and add `label` and a legend."""
    estimate, lower, upper = interval.iloc[0]
    # Show enough digits to tell the ends from the estimate.
    digits = next((n for n in range(4, 12) if len({_brief(x, n) for x in interval.iloc[0]}) > 2), 4)
    ax.set_xscale("log" if log else "linear")
    ax.axvline(estimate, color="black", linewidth=1, label=f"Estimate: {_brief(estimate, digits)}")
    ends = [end for end in (lower, upper) if np.isfinite(end) and (end > 0 or not log)]
    style: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--"}
    for end in ends:
        ax.axvline(end, **style)
    ax.plot([], label=f"{kind}: {_brief(lower, digits)} to {_brief(upper, digits)}", **style)
    if log:
        label_log_axis(ax.xaxis)
    ax.set_xlabel(label)
    legend(ax, labelled(ax))


def _brief(value: float, digits: int) -> str:
    if np.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
