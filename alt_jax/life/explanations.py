"""Messages that explain why a life test has no estimate, where its failures show the reason."""

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.inference.estimates import Estimates
from alt_jax.life.likelihood.counts import failures_by_level
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import causes_of
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.newton import Outcome
from alt_jax.stress.schedule import Schedule


def why_no_estimate(
    problem: LifeProblem, chunk: Chunk, sample: Sample, estimates: Estimates, last: str
) -> str:
    """Return why one sample has no estimate, or "". `last` describes where the search ended."""
    maximum, failures = estimates.maximum, estimates.failures[:, 0]
    if maximum.outcome[0] == Outcome.SKIPPED:
        of_cause = (
            problem.structure.causes and sample.failed[0] and _lacking_cause(problem, chunk, sample)
        )
        return (
            of_cause
            or (failures.any() and _lacking_level(problem, failures))
            or "The data hold no failure, so the likelihood has no finite maximum."
        )
    if problem.thresholds.any() and np.isneginf(maximum.value[0]):
        return (
            "The likelihood has no interior maximum: it rises without end as the threshold nears "
            f"the first failure (the search ended at {last}). Use estimator=ProductOfSpacings(), "
            "or hold the threshold with fixed=."
        )
    return ""


def _lacking_cause(problem: LifeProblem, chunk: Chunk, sample: Sample) -> str:
    """Return a message on the first cause that lacks a failure that it needs, or ""."""
    for number, (cause, (part, _)) in enumerate(
        zip(causes_of(problem.model), problem.parts, strict=True)
    ):
        own = (rows.count * (rows.cause == number) for rows in sample.failing())
        if part.alone.any() and not any(map(np.any, own)):
            return (
                f"No failure is known to be from the cause {cause!r}, so its life has no estimate. "
                "Check its name against the data's, leave it out of the model, or hold its "
                "parameters with fixed=."
            )
        if levels := len(part.needs_failure):
            counts = chunk.run(_possible, (number, levels), Shared(problem.schedule), sample)
            if text := _lacking_level(part, chunk.fetch(counts)[:, 0], f" from {cause!r}"):
                return text
    return ""


def _possible(static: tuple[int, int], schedule: Schedule, sample: Sample) -> object:
    """Count by level the failures that may be from a cause. `static` is (cause, levels)."""
    return failures_by_level(schedule, sample.from_cause(static[0], or_masked=True), static[1])


def _lacking_level(problem: LifeProblem, failures: Lanes, source: str = "") -> str:
    """Return a message on the first level that needs a failure and has none, or ""."""
    if not len(empty := np.flatnonzero(problem.needs_failure & (failures == 0))):
        return ""
    table, level = problem.table, problem.design.levels[empty[0]]
    shown = problem.design.labels.listed(level[None])
    where = f"at level {empty[0] + 1} (stress {shown})"
    if table.starts.shape[1] > 1:
        profile, step = np.argwhere((table.levels == level).all(axis=-1))[0]
        began = table.starts[profile, step]
        where = f"in step {step + 1} (stress {shown}, from time {began:g})"
    return (
        f"There is no failure{source} {where}, so under {problem.design.model.link} life there has "
        "no estimate: the likelihood has no finite maximum. Use a regression link such as "
        "LogLinear(), or hold that parameter with fixed=."
    )
