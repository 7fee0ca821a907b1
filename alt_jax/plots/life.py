"""The fitted life distribution against the data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit, logit

from alt_jax import validation
from alt_jax.engine.threads import progress_bar
from alt_jax.errors import InputError
from alt_jax.experiment.data import stresses_of
from alt_jax.experiment.plan import Plan
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.single import Request, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.inference.results.fit import Fit, solution_of
from alt_jax.inference.targets.curves import cumulative_hazard, life_at
from alt_jax.inference.targets.quantities import Quantile
from alt_jax.model.links import InversePower
from alt_jax.model.model import laws_of
from alt_jax.model.profiles import ProfileTable, as_level, as_profile
from alt_jax.plots.groups import Group, groups, positions, stress_label, thinned, units
from alt_jax.plots.paper import label_log_axis, probability_paper
from alt_jax.plots.style import COLOURS, axes, series, stroke

_BAND_POINTS = 25
_MOST_CHANGES = 40


def probability(
    fit: Fit,
    *,
    use: Any = None,
    method: str = "profile",
    level: float = 0.95,
    resamples: int = 1999,
    seed: int = 0,
    plan: Plan | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fraction failed against time at each stress, on the family's probability paper.

    Points are estimates with no model and lines are the fit. `use`, a level or a profile, adds its
    line and a band: the interval of each quantile, by the other arguments, as in `fit.intervals`.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.probability(fit).get_ylabel()
    'Fraction failed (Exponential paper)'
    """
    shown = groups(validation.instance(fit, Fit, "fit"))
    points = [positions(group.observed) for group in shown]
    fractions = np.concatenate([failed for _, failed in points])
    least, most = fractions.min(initial=0.016) / 2, (1 + fractions.max(initial=0.9)) / 2
    times = np.concatenate([fit.data.time, fit.data.upper])
    times = times[times > 0]
    if use is not None:
        use = as_profile(use, "use")
        p = expit(np.linspace(logit(least), logit(most), _BAND_POINTS))
        request = Request(method, Confidence.checked(level), resamples, seed, plan)
        life, lower, upper = _band(fit, p, use, request)
        times = np.concatenate([times, life, lower[lower > life / 100], upper[upper < life * 100]])
    left, right = times.min() / 1.5, times.max() * 1.5

    ax = axes(ax)
    keys: dict[Any, str] = {}
    for k, (group, (time, failed)) in enumerate(zip(shown, points, strict=True)):
        # A falling ramp may have no meaning after the test's end.
        falls = (stresses_of(fit.data).table.rates[group.number] < 0).any()
        grid = np.geomspace(left, _end(fit, group) if falls else right, 400)
        (line,) = ax.plot(grid, 1 - _surviving(fit, group, grid), **stroke(k))
        (marks,) = ax.plot(time, failed, linestyle="", fillstyle="none", **series(k))
        keys[line, marks] = (
            group.label if len(group.observed.after) else f"{group.label} (no failure)"
        )
    if use is not None:
        (line,) = ax.plot(life, p, color="black", linestyle="--")
        ends = (np.clip(end, left / 1e3, right * 1e3) for end in (lower, upper))
        band = ax.fill_betweenx(p, *ends, color="black", alpha=0.13, linewidth=0)
        keys[band, line] = f"Use: {stress_label(fit, use)}, {100 * level:g}% band"
    ax.set(xscale="log", xlim=(left, right), xlabel="Time")
    label_log_axis(ax.xaxis)
    probability_paper(ax, fit, least, most)
    # The lines cross the whole plot, and leave room for a short legend only.
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    ax.legend(keys, keys.values(), fontsize="small", **(beside if len(keys) > 5 else {}))
    return ax


def _band(fit: Fit, p: np.ndarray, use: Any, request: Request) -> np.ndarray:
    """The estimates and the ends of the quantiles at `use`. A missing end leaves a gap."""
    # The probability is a traced number, so all of these share one compilation.
    quantiles = ({f"B{100 * x:.3g}": Quantile(x, use)} for x in p)
    tables = []
    with progress_bar(len(p), unit="quantile") as bar:
        for named in quantiles:
            tables.append(fit_intervals(solution_of(fit), request, named))
            bar.update()
    table = pd.concat(tables)
    if missing := missing_ends(table, request.method):
        gaps = table.isna().any(axis=1).sum()
        warnings.warn(f"{missing} The band lacks {gaps} of its {len(p)} points.", stacklevel=3)
    return table.to_numpy().T


def _surviving(fit: Fit, group: Group, time: np.ndarray) -> np.ndarray:
    space, point = solution_of(fit).parametrization, solution_of(fit).point
    return np.exp(-cumulative_hazard(space, point, group.number, time))


def _end(fit: Fit, group: Group) -> float:
    return np.fmax(fit.data.time, fit.data.upper)[group.rows].max()


def survival(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The fitted fraction surviving against Kaplan and Meier's, under each level or profile.

    Dotted lines mark changes of stress, and ticks mark censored units. With failures in intervals
    the estimate is Turnbull's, and a box shows where the data leave its path open.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> aj.plots.survival(fit).get_ylabel()
    'Fraction surviving'
    """
    shown, data = groups(validation.instance(fit, Fit, "fit")), fit.data
    ax, keys = axes(ax), {}
    for k, group in enumerate(shown):
        colour, end = series(k)["color"], _end(fit, group)
        lower, upper, before, after = group.observed
        time = np.concatenate([[0], np.column_stack([lower, upper]).ravel(), [end]])
        alive = 1 - np.append(0, after).repeat(2)
        # Once colours repeat, a marker at its end ties each staircase to its fitted curve.
        ends = [len(time) - 1] if len(shown) > len(COLOURS) else []
        ax.plot(time, alive, linewidth=1, markevery=ends, fillstyle="none", **series(k))
        wide = upper > lower
        box = (upper - lower)[wide], 1 - after[wide]
        ax.bar(lower[wide], (after - before)[wide], *box, align="edge", color=colour, alpha=0.15)
        left = np.unique(data.time[group.rows][data.event[group.rows] == 0])
        left = left[thinned(len(left))]
        height = alive[2 * np.searchsorted(upper, left, side="right")]
        ax.plot(left, height, "|", color=colour, markersize=9)

        changes = _changes(stresses_of(data).table, group.number, end)
        grid = np.union1d(np.linspace(0, end, 500), changes)
        style: dict[str, Any] = {"markevery": [len(grid) - 1], "linestyle": "--", **series(k)}
        (line,) = ax.plot(grid, _surviving(fit, group, grid), linewidth=2, **style)
        if len(shown) > 1 or data.stress is not None:
            keys[group.label] = line
        for change in changes:
            keys["Change of stress"] = ax.axvline(change, color="0.3", linestyle=":")
    estimate = "Turnbull" if np.isfinite(data.upper).any() else "Kaplan–Meier"
    (keys[estimate],) = ax.plot([], color="0.3", linewidth=1)
    (keys["Fitted"],) = ax.plot([], color="0.3", linewidth=2, linestyle="--")
    ax.use_sticky_edges = False
    ax.set(xlim=(0, None), xlabel="Time", ylabel="Fraction surviving")
    ax.legend(keys.values(), keys, fontsize="small")
    return ax


def _changes(table: ProfileTable, profile: int, end: float) -> np.ndarray:
    """When the stress jumps before `end`, unless that is too often to draw."""
    times, period = table.starts[profile], table.periods[profile]
    if np.isfinite(period):
        times = np.add.outer(period * np.arange(_MOST_CHANGES + 2), times).ravel()
    times = times[(times > 0) & (times < end)]
    return times if len(times) <= _MOST_CHANGES else times[:0]


def life_stress(fit: Fit, *, use: Any = None, column: int = 0, ax: Axes | None = None) -> Axes:
    """The 10, 50 and 90% lives against constant stress, out to the level `use` if it is given.

    Of several stresses, number `column` (from 0) varies. The others are held at `use`, or else at
    the lowest tested level, and each unit's time is moved to its equivalent there. Units under a
    stress that changes have no one place on the axis, and are not drawn.

    >>> import alt_jax as aj
    >>> fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    >>> aj.plots.life_stress(fit, use=130).get_xlabel()
    'Temperature (°C)'
    """
    space = solution_of(fit).parametrization
    point, tested = solution_of(fit).point, space.design.levels
    laws, stresses = laws_of(fit.model, tested.shape[1]), tested.shape[1]
    if (column := validation.whole(column, "column", least=0)) >= stresses:
        raise InputError(f"column is {column}, but the {stresses} stress(es) count from 0.")
    held = tested[0] if use is None else np.ravel(as_level(use, "use"))
    space.design.schedule(ProfileTable.constant(held[None]), np.inf)  # refuses an unfit level
    x = np.union1d(tested[:, column], held[column])
    if len(x) < 2:
        raise InputError(
            f"The data have one stress level, {x[0]:g}, so life against stress is a point. Use "
            "plots.probability."
        )
    if not laws and stresses > 1:
        raise InputError(
            f"{fit.model.link} does not say how life depends on one of several stresses. Use a law "
            "such as LogLinear(), or plots.probability."
        )

    def lives(stress: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        levels = np.where(np.arange(stresses) == column, stress[:, None], held)
        return life_at(space, point, ProfileTable.constant(levels), hazard)

    wide = bool(laws) and isinstance(laws[column], InversePower) and x[-1] > 5 * x[0]
    if laws:
        drawn = x = (np.geomspace if wide else np.linspace)(x[0], x[-1], 100)
    else:
        # Nothing is known between the levels, so each gets a short bar.
        drawn, x = np.add.outer(x, np.ptp(x) * np.array([-0.04, 0.04, np.nan])).ravel(), x.repeat(3)
    ax = axes(ax)
    for p, dashes in ((0.9, ":"), (0.5, "-"), (0.1, "--")):
        life = lives(x, -np.log1p(-np.array([p])))
        ax.plot(drawn, life, "black", linestyle=dashes, label=f"{p:.0%} failed")
    _draw_units(ax, fit, column, lives)
    if use is not None:
        label = f"Use: {stress_label(fit, held)}"
        ax.axvline(held[column], color=COLOURS[2], linestyle="-.", label=label)
    ax.set(xscale="log" if wide else "linear", yscale="log", ylabel="Time")
    ax.set_xlabel(_stress_title(units(fit), column, held))
    for axis in (ax.xaxis, ax.yaxis) if wide else (ax.yaxis,):
        label_log_axis(axis)
    ax.legend(fontsize="small")
    return ax


def _draw_units(ax: Axes, fit: Fit, column: int, lives: Any) -> None:
    data, table, residuals = fit.data, stresses_of(fit.data).table, fit.residuals()
    steady = (table.levels == table.levels[:, :1]).all(axis=(1, 2)) & ~table.ramped
    drawn = (
        steady[stresses_of(data).of_row] & (data.count > 0) & (np.fmax(data.time, data.upper) > 0)
    )
    between = np.isfinite(data.upper)
    kinds = {
        "Failed": ((data.event == 1) & ~between, "residual", COLOURS[0], "o"),
        "Failed by then": (between, "upper", COLOURS[0], "v"),
        "Censored": (data.event == 0, "residual", COLOURS[1], "^"),
    }
    for label, (kind, end, colour, marker) in kinds.items():
        rows = np.flatnonzero(kind & drawn)
        if len(rows):
            hazard = residuals[end].to_numpy()[rows]
            kept = np.argsort(hazard)[thinned(len(rows))]
            stress = table.levels[stresses_of(data).of_row[rows[kept]], 0, column]
            style: dict[str, Any] = {"color": colour, "fillstyle": "none", "label": label}
            ax.plot(stress, lives(stress, hazard[kept]), marker, **style)


def _stress_title(unit: list[str], column: int, held: np.ndarray) -> str:
    name = "Stress" if len(unit) == 1 else f"Stress {column + 1}"
    others = [
        f", with stress {k + 1} at {value:.10g} {unit[k]}".rstrip()
        for k, value in enumerate(held)
        if k != column
    ]
    return (f"Temperature ({unit[column]})" if unit[column] else name) + "".join(others)
