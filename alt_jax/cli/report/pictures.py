"""The plots of an analysis, each with a caption that says what it shows."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from alt_jax import plots
from alt_jax.cli.report import answers, english
from alt_jax.cli.report.analysis import Analysis
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.inference.intervals.single import IntervalRequest
from alt_jax.life.model import causes_of
from alt_jax.life.observed.data import stresses_of
from alt_jax.life.observed.wording import time_label
from alt_jax.plots.paper import label_log_axis
from alt_jax.plots.profiles import stress_over_time
from alt_jax.plots.style import COLOURS, axes, literal, wrapped
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit
from alt_jax.results.posterior import Posterior
from alt_jax.stress.labels import printable
from alt_jax.targets import Acceleration, Hazard, Quantile, Reliability


class Picture(NamedTuple):
    """A plot that `draw(ax=...)` makes. `file` is its name under --plots, or is empty."""

    title: str
    caption: str
    draw: Callable[..., Any]
    file: str = ""


def pictures(found: Analysis) -> Iterator[Picture]:
    for picture in _chosen(found):
        yield picture._replace(draw=functools.partial(_with_unit, found, picture.draw))


def _with_unit(found: Analysis, draw: Callable[..., Any], ax: Axes) -> None:
    """Draw a plot, and add --time-unit to its axis of time if the data's heading lacks it."""
    draw(ax=ax)
    heading, unit = wrapped(time_label(found.rows)), found.given.time_unit
    for axis in (ax.xaxis, ax.yaxis):
        if unit and axis.get_label_text() == heading and unit.lower() not in heading.lower():
            axis.set_label_text(f"{heading} ({literal(printable(unit))})")


def _chosen(found: Analysis) -> Iterator[Picture]:
    result = found.result
    if isinstance(result, NoMaximum):
        yield from _without_a_fit(found, result)
    elif found.is_degradation and isinstance(result, Fit):
        yield from _of_readings(found, result)
    else:
        yield from _of_targets(found, result) if isinstance(result, Posterior) else ()
        yield from _of_lives(found, result)
    table = stresses_of(found.rows).table
    if table.starts.shape[1] > 1:
        for column in (k for k in range(table.levels.shape[-1]) if np.ptp(table.levels[..., k])):
            draw = functools.partial(stress_over_time, found.clock.model, found.rows, column)
            caption = "Each line ends where its last unit failed or left the test."
            yield Picture(f"{found.labels.axis(column)} over time", caption, draw)


def _band(found: Analysis) -> tuple[dict[str, Any], str]:
    """Return the arguments of a band, and a sentence on it. Calibrating it would be too slow."""
    method = "profile" if found.method == CALIBRATED else found.method
    level, differs = found.given.level, method != found.method or found.given.side != "both"
    words = f"The band joins two-sided {100 * level:.10g}% intervals from {english.method(method)}"
    words += ", so its edge is not the answer's bound." if differs else "."
    return {"method": method, "level": level}, words


def _quantile(found: Analysis) -> dict[str, Any]:
    asked = [x.p for x in found.targets.values() if isinstance(x, Quantile)]
    return {"quantile": asked[0]} if asked else {}


def _of_lives(found: Analysis, result: Fit | Posterior) -> Iterator[Picture]:
    (band, on_band), labels = _band(found), found.labels
    several = len(stresses_of(found.rows).table.starts) > 1
    centre = "the posterior's centre" if isinstance(result, Posterior) else "the fit"
    at_use = {"use": found.use, **band, **_quantile(found)}
    on_use = f" {on_band}" * (found.use is not None or not several)
    caption = f"Lines are {centre}. If the model is right, each set of points follows its line."
    draw = functools.partial(plots.probability, result, **at_use)
    yield Picture("Probability plot", caption + on_use, draw, "probability")
    # At one stress, the plot of the whole unit has each cause's points already.
    for cause in causes_of(result.model) if several else ():
        caption = f"As if no other cause acted: their failures count as censored.{on_use}"
        title = f"Probability plot of the cause {printable(cause)}"
        yield Picture(title, caption, functools.partial(draw, cause=cause))
    tested = found.clock.design.levels
    for k in range(tested.shape[1] * (found.rows.stress is not None)):
        if found.use is not None or np.ptp(tested[:, k]):
            steady = (found.clock.table.levels == found.clock.table.levels[:, :1]).all(axis=(1, 2))
            caption = (
                f"Lines are the times by which each share fails, at constant stress. {on_band}"
            )
            caption += " A number counts the units at one point." * bool(steady.any())
            caption += " Times are moved to the held values of the other stresses." * bool(
                steady.any() and labels.units[1:]
            )
            draw = functools.partial(plots.life_stress, result, column=k, **at_use)
            yield Picture(f"Life against {labels.axis(k)}", caption, draw, "life_stress" * (k == 0))
    caption = f"Dashed lines are {centre}. If the model is right, the steps follow them."
    yield Picture("Survival", caption, functools.partial(plots.survival, result), "survival")
    if not isinstance(result, Posterior):
        caption = "If the model is right, the points follow the diagonal."
        yield Picture("Residuals", caption, functools.partial(plots.residuals, result), "residuals")


def _of_targets(found: Analysis, result: Posterior) -> Iterator[Picture]:
    """Yield the posterior of each target that has a sentence, and of each free parameter."""
    named = {k: x for k, x in found.targets.items() if not isinstance(x, Acceleration | Hazard)}
    named |= {name: name for name in found.problem.names if name not in result.fixed}
    bounds: dict[str, Any] = {"method": found.method, "level": found.given.level}
    for name, target in named.items():
        shown = english.parameter(name)
        draw = functools.partial(plots.posterior, result, {shown: target}, **bounds)
        subject = shown if isinstance(target, str) else answers.subject_of(found, target)
        caption = (
            f"The values of {subject} that the data and the prior allow, with a two-sided interval."
        )
        yield Picture(f"Posterior of {shown}", caption, draw, f"posterior_{name}")


def _of_readings(found: Analysis, fit: Fit) -> Iterator[Picture]:
    band, on_band = _band(found)
    caption = "Thin lines join each unit's readings. Thick lines are the usual path, as fitted."
    yield Picture("Readings", caption, functools.partial(plots.paths, fit), "paths")
    draw = functools.partial(plots.probability, fit, use=found.use, **band, **_quantile(found))
    caption = f"The time by which each share meets the limit. {on_band}"
    yield Picture(f"Life{answers.condition(found)}", caption, draw, "probability")
    caption = "If the model is right, they show no trend and no funnel."
    yield Picture("Residuals", caption, functools.partial(plots.residuals, fit), "residuals")


def _without_a_fit(found: Analysis, result: NoMaximum) -> Iterator[Picture]:
    """Yield the lower bound on reliability against time, if only the scale is unknown."""
    data, level = found.rows, found.given.level
    at_one_stress = found.use is not None or len(stresses_of(data).table.starts) == 1
    if data.count @ data.event or found.problem.free.sum() > 1 or not at_one_stress:
        return
    request = IntervalRequest(
        found.method, Confidence.checked(level, "lower"), found.given.resamples
    )

    def draw(ax: Axes) -> None:
        shares = np.geomspace(1e-4, 0.5, 12)
        named = {str(p): Quantile(p, found.use) for p in shares}
        times = result.intervals(request, named).lower
        axes(ax).loglog(times, 100 * shares, color=COLOURS[0], linewidth=2)
        ax.fill_between(times, 100 * shares, 1e-3, color=COLOURS[0], alpha=0.12, linewidth=0)
        for asked in (x for x in found.targets.values() if isinstance(x, Reliability)):
            ax.axvline(asked.time, color="0.3", linestyle=":")
        ax.set(xlim=(times.min(), times.max()), ylim=(1e-2, 50), xlabel=wrapped(time_label(data)))
        ax.set_ylabel(literal("Share failed, at most"))
        ax.yaxis.set_major_formatter("{x:g}%")
        label_log_axis(ax.xaxis)

    caption = f"With {100 * level:.10g}% confidence, the share that has failed lies below the line."
    yield Picture(f"What the test shows{answers.condition(found)}", caption, draw, "bound")
