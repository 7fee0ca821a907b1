"""Why one data set has no estimate, and what to try."""

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Shared
from alt_jax.inference.estimators.base import RAISED, Estimates
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.model.counts import failures_by_level
from alt_jax.model.model import causes_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.newton import Outcome


def explain(
    space: Parametrization,
    chunk: Chunk,
    sample: Sample,
    estimates: Estimates,
    solver: str,
    procedure: Procedure,
) -> str:
    maximum, failures = estimates.maximum, estimates.failures[:, 0]
    if maximum.outcome[0] == RAISED:
        return f"{procedure} gave no estimate. {estimates.notes[0]}"
    if maximum.outcome[0] == Outcome.SKIPPED:
        of_cause = space.form.causes and sample.failed[0] and _lacking_cause(space, chunk, sample)
        return (
            of_cause
            or (failures.any() and _lacking_level(space, failures))
            or "The data hold no failure, so the likelihood has no finite maximum."
        )
    values = space.to_params(maximum.point)[:, 0]
    last = ", ".join(f"{name}={x:.3g}" for name, x in zip(space.names, values, strict=True))
    if space.thresholds.any() and procedure.likelihood and np.isneginf(maximum.value[0]):
        return (
            "The likelihood has no interior maximum: it rises without end as the threshold nears "
            f"the first failure (the search ended at {last}). Use estimator=ProductOfSpacings(), "
            "or hold the threshold with fixed=."
        )
    if maximum.outcome[0] == Outcome.UNBOUNDED:
        subject = "likelihood" if procedure.likelihood else f"objective of {procedure}"
        return (
            f"The {subject} has no finite maximum: it keeps rising or stays flat (the search "
            f"ended at {last}). The data say too little about some parameter, as when failures "
            "share one time or one stress level. Hold one with fixed=, or use a simpler model."
        )
    remedy = "Check the model" if solver == "newton" else "Use solver='newton'"
    if procedure.own:
        remedy = f"Check that the objective of {procedure} is finite and smooth"
    return f"The {solver} solver did not converge (it stopped at {last}). {remedy}, or give start=."


def _lacking_cause(space: Parametrization, chunk: Chunk, sample: Sample) -> str:
    for number, (cause, (part, _)) in enumerate(
        zip(causes_of(space.model), space.parts, strict=True)
    ):
        own = (rows.count * (rows.cause == number) for rows in sample.failing())
        if part.alone.any() and not any(map(np.any, own)):
            return (
                f"No failure is known to be from the cause {cause!r}, so its life has no estimate. "
                "Check its name against the data's, leave it out of the model, or hold its "
                "parameters with fixed=."
            )
        if levels := len(part.needs_failure):
            counts = chunk.run(_possible, (number, levels), Shared(space.schedule), sample)
            if text := _lacking_level(part, chunk.fetch(counts)[:, 0], f" from {cause!r}"):
                return text
    return ""


def _possible(static: tuple[int, int], schedule: Schedule, sample: Sample) -> object:
    return failures_by_level(schedule, sample.from_cause(static[0], or_masked=True), static[1])


def _lacking_level(space: Parametrization, failures: np.ndarray, source: str = "") -> str:
    if not len(empty := np.flatnonzero(space.needs_failure & (failures == 0))):
        return ""
    table, level = space.table, space.design.levels[empty[0]]
    shown = space.design.labels.listed(level[None])
    where = f"at level {empty[0] + 1} (stress {shown})"
    if table.starts.shape[1] > 1:
        profile, step = np.argwhere((table.levels == level).all(axis=-1))[0]
        began = table.starts[profile, step]
        where = f"in step {step + 1} (stress {shown}, from time {began:g})"
    return (
        f"There is no failure{source} {where}, so under {space.design.model.link} life there has "
        "no estimate: the likelihood has no finite maximum. Use a regression link such as "
        "LogLinear(), or hold that parameter with fixed=."
    )
