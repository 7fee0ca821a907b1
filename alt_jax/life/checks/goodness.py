"""A bootstrap test of how far the residuals are from a unit exponential sample."""

import numpy as np

from alt_jax.engine.lanes import Lanes, Points, unshare
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.hypotheses.simulated import SimulatedPValue
from alt_jax.inference.intervals.resampling import Refitted
from alt_jax.inference.solvers.supremum import supremum
from alt_jax.life.lifetime.curves import cumulative_hazard
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.observed.infer_plan import plan_for, with_plan
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.numerics.distances import anderson_darling
from alt_jax.numerics.newton import Outcome


def goodness_of_fit(fit: Solution, resamples: int, seed: int, plan: Plan | None) -> Evidence:
    """Test the fit by the Anderson–Darling statistic, with a parametric bootstrap's p-value."""
    simulated = SimulatedPValue.checked(resamples, seed, plan)
    used = plan_for(fit.data if plan is None else with_plan(fit.data, plan), None)
    replay = simulated.replay(fit, used.plan)

    def distances(found: Refitted) -> np.ndarray:
        problem, (chunk, sample, _, estimates) = of_life_test(replay.problem), found
        maximum, worst = estimates.maximum, Outcome.BOUNDARY
        if fit.procedure.likelihood:  # the residuals have a limit as the supremum is neared
            maximum, worst = supremum(problem, chunk, sample, estimates), Outcome.UNBOUNDED
        sample, point, outcome = chunk.fetch((sample, maximum.point, maximum.outcome))
        return _distances(problem, sample, point, outcome <= worst)

    observed = float(
        _distances(of_life_test(fit.problem), fit.sample, fit.point, np.ones(1, bool))[0]
    )
    p_value, notes = simulated.p_value(replay, distances, observed, fit.procedure)
    # Where every unit ran to failure, there is no rule to assume.
    if used.note and any(group.censoring for group in used.plan.groups):
        notes.append(used.note)
    return Evidence("Anderson-Darling test of the model", observed, None, p_value, tuple(notes))


def _distances(problem: LifeProblem, sample: Sample, point: Points, fitted: Lanes) -> np.ndarray:
    """Return the statistic of each sample at its own point, or NaN where it is not `fitted`."""
    parts = []
    for rows in sample.kinds():
        used = rows.count.any(axis=1)
        count = rows.count[used] * fitted
        profile = unshare(rows.profile).reshape(len(used), -1)[used]
        times = np.stack([x[used] for x in (rows.time, rows.upper) if x is not None])
        hazards = cumulative_hazard(problem, point, profile, times * (count > 0))
        failed = -np.expm1(-hazards)
        upper = np.ones_like(count) if rows is sample.survivors else failed[-1]
        parts.append((failed[0], upper, count))
    distances = anderson_darling(*map(np.concatenate, zip(*parts, strict=True)))
    return np.where(fitted, distances, np.nan)
