"""Plots of the fitted life distribution against the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from alt_jax import validation
from alt_jax.degradation.model import Degradation
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.life.observed.data import is_truncated
from alt_jax.life.observed.wording import labels_of, profile_label, time_label
from alt_jax.life.plan import Plan
from alt_jax.plots.curves import Estimated, LifeCurves, band, completed, life_of, lives_by_cause
from alt_jax.plots.degradation import life_at_use
from alt_jax.plots.groups import Group, groups, positions, thinned
from alt_jax.plots.paper import label_log_axis, mark_shares, probability_paper
from alt_jax.plots.style import COLOURS, Keys, axes, legend, literal, series, stroke, wrapped
from alt_jax.plots.sweep import sweep_of
from alt_jax.plots.units import cause_colour, count_piles, draw_units
from alt_jax.results.fit import Fit, solution_of
from alt_jax.results.posterior import Posterior
from alt_jax.stress.columns import as_level
from alt_jax.stress.labels import printable
from alt_jax.stress.profiles import Mission, ProfileTable, as_use
from alt_jax.targets import Quantile

_BAND_POINTS = 25
_MOST_CHANGES = 40
_CAUSE_DASHES = ((0, (1, 1.5)), (0, (7, 2, 1, 2)), (0, (3, 3)), (0, (7, 2, 1, 2, 1, 2)))
_SHADE: dict[str, Any] = {"color": "black", "alpha": 0.13, "linewidth": 0}


def probability(
    fit: Estimated,
    *,
    use: Any = None,
    cause: Any = None,
    method: str = "profile",
    level: float = 0.95,
    resamples: int = 1999,
    seed: int = 0,
    plan: Plan | None = None,
    quantile: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the fraction failed against time at each stress, on the family's probability paper.

    Points are estimates with no model and lines are the fit. `use`, a level or a profile, adds its
    line and a band: the interval of each quantile, by the other arguments, as in `fit.intervals`.
    A test at one stress has its band without `use`, and a dotted line marks the share `quantile`.
    A posterior is drawn at its centre, with a credible band.
    Competing risks have a line for each cause too, and `cause` draws that one alone. The units of
    more than 16 stresses are moved to one: `use`, or else the middle one. A `Degradation` has
    no failures to plot, so it gets only the line and the band at `use`.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.probability(fit).get_ylabel()
    'Fraction failed (Exponential paper)'
    """
    request = IntervalRequest(method, Confidence.checked(level), resamples, seed, plan)
    asked = [] if quantile is None else [validation.probability(quantile, "quantile")]
    if isinstance(fit, Fit) and isinstance(fit.model, Degradation) and cause is None:
        return life_at_use(fit, use, request, asked, ax)
    life = life_of(fit, cause)
    use = None if use is None else completed(fit, as_use(use, "use"))
    shown = groups(fit, life, use)
    causes = lives_by_cause(fit) if cause is None else []
    drawn = [(life, group) for group in shown]
    # With one stress, colour is free to tell the causes apart, and each gets its own points.
    by_colour = len(shown) == 1 and not np.isfinite(shown[0].records.cutoff).any()
    if causes and by_colour:
        if fit.data.stress is None:
            drawn = [(life, shown[0]._replace(label="All causes"))]
        drawn += [(x, groups(fit, x, use)[0]._replace(label=_alone(x))) for x in causes]
    points = [positions(group.observed) for _, group in drawn]
    alone = use is None and len(life.problem.table.starts) == 1 and not life.problem.table.ramped[0]
    if alone and method == "profile":  # the default, which another estimator does not have
        request = request._replace(method=_method_for(fit, "auto"))
    banded = use is not None or (alone and request.method)
    least, most = _range(
        np.concatenate([*(failed for _, failed in points), asked]), use is not None
    )
    times = np.concatenate([x for _, y in drawn for x in (y.records.time, y.records.upper)])
    times = times[times > 0]
    if banded:
        stress = life.problem.table if use is None else ProfileTable.of([use])
        top = min(most, 0.98 * life.ever_failing(stress))
        p = expit(np.linspace(logit(min(least, top / 10)), logit(top), _BAND_POINTS))
        at_use, lower, upper = band(fit, [Quantile(x, use, cause=cause) for x in p], request)
        near = lower[lower > at_use / 100], upper[upper < at_use * 100]
        times = np.concatenate([times, at_use, *near])
    left, right = times.min() / 1.5, times.max() * 1.5

    ax = axes(ax)
    keys: Keys = {}
    for k, ((each, group), (time, failed)) in enumerate(zip(drawn, points, strict=True)):
        # A falling ramp may have no meaning after the test's end.
        grid = np.geomspace(left, group.end if (group.stress.rates < 0).any() else right, 400)
        (line,) = ax.plot(grid, each.failed(group.stress, grid), **stroke(k))
        (marks,) = ax.plot(time, failed, linestyle="", fillstyle="none", **series(k))
        keys[line, marks] = group.label + ("" if len(group.observed.after) else " (no failure)")
        if not by_colour:
            _draw_causes(ax, causes, group.stress, grid, series(k)["color"])
    if use is not None:
        if not by_colour:
            _draw_causes(ax, causes, ProfileTable.of([use]), at_use, "black")
        (line,) = ax.plot(at_use, p, color="black", linestyle="--")
        ends = (np.clip(end, left / 1e3, right * 1e3) for end in (lower, upper))
        where = profile_label(labels_of(fit.model, fit.data), use)
        keys[ax.fill_betweenx(p, *ends, **_SHADE), line] = f"Use: {where}, {100 * level:g}% band"
    elif banded:
        ends = (np.clip(end, left / 1e3, right * 1e3) for end in (lower, upper))
        keys[ax.fill_betweenx(p, *ends, **_SHADE)] = f"{100 * level:g}% band"
    keys |= mark_shares(ax, asked)
    for k, each in enumerate([] if by_colour else causes):
        keys[ax.plot([], color="0.3", **_cause_style(k))[0]] = _alone(each)
    ax.set(xscale="log", xlim=(left, right), xlabel=wrapped(time_label(fit.data)))
    label_log_axis(ax.xaxis)
    probability_paper(ax, causes or [life], least, most)
    _entitle(ax, life)
    legend(ax, keys, _truncation_note(fit))
    return ax


def _range(fractions: np.ndarray, at_use: bool) -> tuple[float, float]:
    """Return limits for the fraction failed that hold the points and, with a band, the B10 life."""
    if not len(fractions):
        return 0.008, 0.95
    top = fractions.max()
    most = 0.95 if at_use or top > 0.1 else 4 * top
    return min(fractions.min(), 0.016) / 2, max(most, (1 + top) / 2 * (top > 0.9))


def _draw_causes(
    ax: Axes, causes: list[LifeCurves], stress: ProfileTable, time: np.ndarray, colour: str
) -> None:
    for k, life in enumerate(causes):
        ax.plot(time, life.failed(stress, time), color=colour, **_cause_style(k))


def _cause_style(k: int) -> dict[str, Any]:
    return {"linewidth": 1, "linestyle": _CAUSE_DASHES[k % len(_CAUSE_DASHES)]}


def _alone(life: LifeCurves) -> str:
    """Return the label of a cause that acts alone."""
    name = printable(str(life.cause))
    return f"Cause {name} alone" if len(name) < 3 else f"{name} alone"


def _entitle(ax: Axes, life: LifeCurves) -> None:
    """Title the plot with its cause, if it shows only one."""
    if life.cause is not None:
        ax.set_title(wrapped(_alone(life), 50), fontsize="medium")


def _truncation_note(fit: Estimated) -> str | None:
    return "Adjusted for truncation" if is_truncated(fit.data) else None


def survival(fit: Estimated, *, ax: Axes | None = None) -> Axes:
    """Plot the fitted fraction surviving against Kaplan and Meier's, under each level or profile.

    Dotted lines mark changes of stress, and ticks mark censored units. With failures in intervals
    the estimate is Turnbull's, and a box shows where the data leave its path open. The units of
    more than 16 stresses are moved to the middle one.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.survival(fit).get_ylabel()
    'Fraction surviving'
    """
    life = life_of(fit)
    shown, data = groups(fit, life), fit.data
    ax, changed = axes(ax), []
    keys: Keys = {}
    for k, group in enumerate(shown):
        _draw_steps(ax, group, k, marked=len(shown) > len(COLOURS))
        changes = _changes(group.stress, group.end)
        grid = np.union1d(np.linspace(0, group.end, 500), changes)
        style: dict[str, Any] = {"markevery": [len(grid) - 1], "linestyle": "--", **series(k)}
        (line,) = ax.plot(grid, 1 - life.failed(group.stress, grid), linewidth=2, **style)
        if data.stress is not None:
            keys[line] = group.label
        changed += [ax.axvline(change, color="0.3", linestyle=":") for change in changes]
    keys |= dict.fromkeys(changed[:1], "Change of stress")
    estimate = "Turnbull" if np.isfinite(data.upper).any() else "Kaplan–Meier"
    keys[ax.plot([], color="0.3", linewidth=1)[0]] = estimate
    keys[ax.plot([], color="0.3", linewidth=2, linestyle="--")[0]] = "Fitted"
    ax.use_sticky_edges = False
    ax.set(xlim=(0, None), xlabel=wrapped(time_label(data)), ylabel="Fraction surviving")
    legend(ax, keys, _truncation_note(fit))
    return ax


def _draw_steps(ax: Axes, group: Group, k: int, marked: bool) -> None:
    """Draw a group's nonparametric survival curve, with ticks at its censoring times."""
    colour, (entry, first) = series(k)["color"], group.start
    lower, upper, before, after = group.observed
    time = np.concatenate([[entry], np.column_stack([lower, upper]).ravel(), [group.end]])
    alive = 1 - np.append(first, after).repeat(2)
    # Once colours repeat, a marker at its end ties each staircase to its fitted curve.
    ends = [len(time) - 1] if marked else []
    ax.plot(time, alive, linewidth=1, markevery=ends, fillstyle="none", **series(k))
    wide = upper > lower
    box = (upper - lower)[wide], 1 - after[wide]
    ax.bar(lower[wide], (after - before)[wide], *box, align="edge", color=colour, alpha=0.15)
    censored = np.unique(group.records.time[group.records.event == 0])
    censored = censored[thinned(len(censored))]
    height = alive[2 * np.searchsorted(upper, censored, side="right")]
    ax.plot(censored, height, "|", color=colour, markersize=9)


def _changes(profile: ProfileTable, end: float) -> np.ndarray:
    """Return the times before `end` at which the stress jumps, or none if too many to draw."""
    times, period = profile.starts[0], profile.periods[0]
    if np.isfinite(period):
        times = np.add.outer(period * np.arange(_MOST_CHANGES + 2), times).ravel()
    times = times[(times > 0) & (times < end)]
    return times if len(times) <= _MOST_CHANGES else times[:0]


def life_stress(
    fit: Estimated,
    *,
    use: Any = None,
    column: int | str = 0,
    cause: Any = None,
    method: str | None = "auto",
    level: float = 0.95,
    quantile: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the 10, 50 and 90% lives against constant stress, out to the level `use` if given.

    Of several stresses, `column` varies: a name, or a number from 0. The others are held at `use`,
    or else at the lowest tested level, and each unit's time is moved to its equivalent there. Units
    under a stress that changes have no one place on the axis, and are not drawn.

    The lowest line has a band, or that of `quantile`, which takes the place of the nearest line.
    It is by `method` and `level` as in `fit.intervals`. "auto" is "profile",
    or what else the estimator allows, and None draws no band. `cause` draws that cause alone.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    >>> aj.plots.life_stress(fit, use=130, method=None).get_ylabel()
    'Hours'
    """
    life, labels = life_of(fit, cause), labels_of(fit.model, fit.data)
    confidence, held = Confidence.checked(level), life.problem.design.levels[0]
    used = held[None][:0]
    if use is not None:
        use = use if isinstance(use, Mission) else as_level(use, "use")
        table = ProfileTable.of([completed(fit, use)]).in_terms_of(labels.columns)
        used = table.levels[0]
        held = used[0 if table.shares is None else table.shares.argmax()]
    sweep = sweep_of(life, column, held, used)
    # Where too few units ever fail, the lines are for those shares of the ones that do.
    ever_failing = life.ever_failing(sweep.levels)
    fractions = [
        float(f"{p * (1 if ever_failing > 0.91 else ever_failing):.2g}") for p in (0.9, 0.5, 0.1)
    ]
    banded = len(fractions) - 1
    if quantile is not None:
        quantile = validation.probability(quantile, "quantile")
        banded = int(np.abs(logit(fractions) - logit(quantile)).argmin())
        fractions[banded] = quantile
    hazards = -np.log1p(-np.array(fractions))
    lives = life.time_at(sweep.levels, hazards[:, None])
    if method := _method_for(fit, method):
        levels = labels.columns.levels(sweep.levels[sweep.bounded])
        quantiles = [Quantile(fractions[banded], x, cause=cause) for x in levels]
        estimate, lower, upper = band(fit, quantiles, IntervalRequest(method, confidence))

    ax = axes(ax)
    keys: Keys = {}

    def draw(time: np.ndarray, label: str, **style: Any) -> None:
        keys[ax.plot(*sweep.trace(..., time), label=literal(label), **style)[0]] = label

    for p, time, dashes in zip(fractions, lives, (":", "-", "--"), strict=True):
        draw(time, f"{100 * p:g}% failed", color="black", linestyle=dashes)
    for k, each in enumerate(lives_by_cause(fit) if cause is None else []):
        label = f"{100 * fractions[1]:g}% failed, {_alone(each)}"
        draw(each.time_at(sweep.levels, hazards[1]), label, color=cause_colour(k), linewidth=1)
    marks, piles = draw_units(ax, fit, life, sweep)
    sweep.draw_axis(ax, labels)
    ax.set(yscale="log", ylabel=wrapped(time_label(fit.data), 50))
    if method:
        # An end that is far off or infinite runs out of the plot.
        seen = np.concatenate([lower[lower > estimate / 100], upper[upper < estimate * 100]])
        ax.update_datalim([(sweep.x[0], time) for time in seen])
        ax.autoscale_view(scalex=False)
        bottom, top = ax.set_ylim(ax.get_ylim())
        ends = (np.clip(end, bottom / 1e3, top * 1e3) for end in (lower, upper))
        x, low, high = sweep.trace(sweep.bounded, *ends)
        shade = ax.fill_between(x, low, high, **_SHADE)
        own = list(keys)[banded]
        keys[own] += f", {100 * level:g}% band"
        keys = {(shade, line) if line is own else line: text for line, text in keys.items()}
    if use is not None:
        label = f"Use: {profile_label(labels, use) if len(used) > 1 else labels.level(held)}"
        style: dict[str, Any] = {"color": COLOURS[2], "linestyle": "-.", "label": literal(label)}
        lines = [ax.axvline(x, **style) for x in np.unique(sweep.place(used))]
        marks[lines[0]] = label
    label_log_axis(ax.yaxis)
    count_piles(ax, piles)
    _entitle(ax, life)
    legend(ax, keys | marks)
    return ax


def _method_for(fit: Estimated, method: str | None) -> str | None:
    """Return the band's interval method, or None for no band. "auto" suits it to the estimator."""
    if method != "auto":
        return None if method is None else validation.instance(method, str, "method")
    if isinstance(fit, Posterior):
        return "credible"
    solution = solution_of(fit)
    if not solution.free_count:
        return None
    if solution.procedure.likelihood:
        return "profile"
    return "wald-log" if solution.procedure.has_errors and solution.estimates.regular[0] else None
