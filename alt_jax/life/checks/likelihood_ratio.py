"""Likelihood-ratio tests of what a model assumes about stress."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from alt_jax.engine.lanes import Lanes
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.solution import Solution, prepare, solve
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.hypotheses.simulated import SimulatedPValue
from alt_jax.inference.intervals.resampling import ParametricBootstrap, Refitted
from alt_jax.life.checks import null_ratios
from alt_jax.life.design.matrices import MOST_FREE_LEVELS
from alt_jax.life.groups import profiles_of
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.model import CompetingRisks, Model
from alt_jax.life.observed.data import Data, stress_at, stresses_of
from alt_jax.life.observed.infer_plan import plan_for
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.stress.links import AccelerationFactor, Free, HazardFactor


def link_test(fit: Solution, simulated: SimulatedPValue | None) -> Evidence:
    """Test the fitted link against `Free`, which gives each stress level its own scale."""
    model, data = _plain_model(fit, "link_test"), fit.data
    if isinstance(link := model.link, Free | AccelerationFactor | HazardFactor):
        raise InputError(f"{link} is no law of stress to test. Fit one, such as LogLinear().")
    _require_levels(fit)
    problem = of_life_test(fit.problem)
    table = problem.table
    levels, visited = problem.design.levels, _visited(problem, data)
    coefficients = int(problem.free[len(problem.structure.own) :].sum())
    df = int(visited.sum()) - coefficients
    if df < 1:
        raise InputError(
            f"{link} can pass through any lives at {visited.sum()} stress level(s), so it cannot "
            f"be tested. That needs {coefficients + 1} levels or more."
        )
    empty = fit.estimates.failures[:, 0] == 0
    notes = []
    if (empty & visited).any():
        shown = problem.design.labels.listed(levels[empty & visited])
        notes.append(
            f"No failure at stress {shown}: Free() gives endless life there, and df counts it."
        )
    if (~empty).sum() <= coefficients:
        notes.append(
            f"The link can pass through the {(~empty).sum()} level(s) with failures, so a large "
            "p-value says nothing for its form."
        )
    name = f"Likelihood-ratio test of {link} against Free()"
    evidence = _ratio(name, _free_supremum(fit, empty) - fit.log_likelihood, df, notes)
    if simulated is None:
        return evidence
    used = plan_for(data, simulated.plan)
    replay = simulated.replay(fit, used.plan)
    free_model = Model(model.distribution, Free(), model.change)
    free = problem_for_plan(free_model, used.plan, _held_shape(fit), table.columns)
    statistic = functools.partial(null_ratios.of_link, of_life_test(replay.problem), free)
    return _simulated(evidence, simulated, replay, statistic, used.note)


def _free_supremum(fit: Solution, empty: Lanes) -> float:
    """Return the highest log-likelihood under `Free`, with infinite life at the `empty` levels."""
    data, design = fit.data, of_life_test(fit.problem).design
    levels = of_life_test(fit.problem).table.levels
    # Units that met no other level then survive for certain, and add nothing.
    idle: Any = empty[design.rank(levels.reshape(-1, levels.shape[-1]))].reshape(len(levels), -1)
    rows = ~idle.all(axis=1)[stresses_of(data).of_row]
    data = _rows(data, rows, stress_at(data, rows))
    model = Model(design.model.distribution, Free(), design.model.change)
    free = of_life_test(prepare(model, [data], None)[0]).design
    endless = np.fmax(data.time, data.upper).max() * null_ratios.ENDLESS
    held = {
        name: endless if free.driven == "scale" else 1 / endless
        for name, none in zip(free.names, empty[design.rank(free.levels)], strict=True)
        if none
    }
    return _refit(model, data, _held_shape(fit) | held).log_likelihood


def shape_test(fit: Solution, simulated: SimulatedPValue | None) -> Evidence:
    """Test a common shape against a separate shape at each stress level."""
    problem, data = of_life_test(fit.problem), fit.data
    family, table, held = (
        _plain_model(fit, "shape_test").distribution,
        problem.table,
        _held_shape(fit),
    )
    if len(family.parameters) - len(held) < 2:
        raise InputError(f"This fit of {family} has no free shape that could differ by level.")
    if (table.levels != table.levels[:, :1]).any() or table.ramped.any():
        raise InputError(
            "A shape for each level needs every unit to stay at one level, but stress changes in "
            "these data. Use goodness_of_fit."
        )
    _require_levels(fit)
    levels = problem.design.levels
    of_row, alone = problem.design.rank(table.levels[:, 0])[stresses_of(data).of_row], {}
    for k in np.unique(of_row[data.event * data.count > 0]):
        try:
            alone[k] = solve(Model(family), _rows(data, of_row == k), held)
        except EstimationError:
            continue  # named in the notes
    if len(alone) < 2:
        raise InputError(
            f"Only {len(alone)} stress level(s) have failures enough for a shape of their own, and "
            "the test compares two or more. Use goodness_of_fit."
        )
    kept = np.isin(of_row, list(alone))
    model = Model(family, Free() if _scale_of(fit) else AccelerationFactor())
    common = _refit(model, _rows(data, kept, of_row[kept]), held)
    df = sum(one.free_count for one in alone.values()) - common.free_count
    gain = sum(one.log_likelihood for one in alone.values()) - common.log_likelihood
    notes = []
    if len(left_out := np.delete(levels, list(alone), axis=0)):
        stresses = problem.design.labels.listed(left_out)
        notes.append(f"Left out, with no estimate of a shape: stress {stresses}.")
    evidence = _ratio("Likelihood-ratio test of a common shape", gain, df, notes)
    if simulated is None:
        return evidence
    # The hypothesis is the common fit, whose levels are numbered by rank.
    used = plan_for(data, simulated.plan)
    ranks = problem.design.rank(profiles_of(used.plan, table.columns).levels[:, 0])
    groups = zip(used.plan.groups, ranks, strict=True)
    plan = Plan([dataclasses.replace(group, stress=k) for group, k in groups if k in alone])
    replay, single = (
        simulated.replay(common, plan),
        of_life_test(next(iter(alone.values())).problem),
    )
    statistic = functools.partial(null_ratios.of_shape, of_life_test(replay.problem), single)
    return _simulated(evidence, simulated, replay, statistic, used.note)


def _simulated(
    evidence: Evidence,
    simulated: SimulatedPValue,
    replay: ParametricBootstrap,
    statistic: Callable[[Refitted], np.ndarray],
    assumed: str,
) -> Evidence:
    """Replace the chi-squared p-value of `evidence` with one from resamples."""
    observed = float(null_ratios.surprise(evidence.statistic, evidence.df or 0))
    p_value, notes = simulated.p_value(replay, statistic, observed)
    every = (*evidence.notes, *notes, *([assumed] if assumed else []))
    return dataclasses.replace(evidence, p_value=p_value, notes=every)


def _ratio(name: str, gain: float, df: int, notes: Sequence[str]) -> Evidence:
    """Return the chi-squared test of a `gain` in log-likelihood on `df` degrees of freedom."""
    if gain < -1e-6:
        raise EstimationError(
            f"{name}: the wider model's fit ended {-gain:.3g} below the narrower one's, so it is "
            "not the maximum. Use goodness_of_fit."
        )
    statistic = max(2 * float(gain), 0.0)
    return Evidence(name, statistic, df, float(chdtrc(df, statistic)), tuple(notes))


def _plain_model(fit: Solution, test: str) -> Model:
    if isinstance(fit.model, CompetingRisks):
        raise InputError(
            f"{test} is for one cause at a time. Fit that cause's Model to data in which the other "
            "failures are survivors, or rank whole models with compare."
        )
    if fit.model.varying:
        raise InputError(
            f"{test} is for a model with one shape at every stress. Fit it with no varying=, or "
            "rank whole models with compare."
        )
    return fit.model


def _refit(model: Model, data: Data, fixed: dict[str, float]) -> Solution:
    try:
        return solve(model, data, fixed)
    except EstimationError as error:
        raise EstimationError(f"The test needs a fit with {model.link}. {error}") from error


def _require_levels(fit: Solution) -> None:
    """Raise unless the test has few enough stress levels to fit each alone, and no ramp."""
    problem = of_life_test(fit.problem)
    if problem.table.ramped.any() or len(problem.design.levels) > MOST_FREE_LEVELS:
        raise InputError(
            f"The test fits each stress level on its own, so it takes no Ramp and at most "
            f"{MOST_FREE_LEVELS} levels. Use goodness_of_fit, or plots.residuals."
        )


def _visited(problem: LifeProblem, data: Data) -> np.ndarray:
    """Mark the levels at which any unit spent time. A test may stop before its last step."""
    last = np.zeros(len(problem.table.starts))
    np.maximum.at(last, stresses_of(data).of_row, np.fmax(data.time, data.upper) * (data.count > 0))
    reached = problem.design.rank(problem.table.levels[problem.table.starts < last[:, None]])
    return np.isin(np.arange(len(problem.design.levels)), reached)


def _held_shape(fit: Solution) -> dict[str, float]:
    """Return the fixed parameters that mean the same whatever the link."""
    scale, held = _scale_of(fit), fit.problem.fixed
    shapes = [name for name in of_life_test(fit.problem).structure.own if scale and name != scale]
    return {name: value for name, value in held.items() if name in shapes}


def _scale_of(fit: Solution) -> str | None:
    """Return the name of the parameter that `Free` would vary, if there is one.

    `HazardFactor` leaves a family's scale among its own parameters.
    """
    structure = of_life_test(fit.problem).structure
    return structure.driven or ("scale" if "scale" in structure.own else None)


def _rows(data: Data, rows: np.ndarray, stress: Any = None) -> Data:
    names = "time", "event", "upper", "count", "entry", "cutoff"
    columns = {name: getattr(data, name) for name in names}
    return Data(**{name: x[rows] for name, x in columns.items() if x is not None}, stress=stress)
