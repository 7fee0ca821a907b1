"""Observed data in the rows that `aj.pure` gives a plan, for users' methods in JAX."""

from collections.abc import Sequence

import jax
import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.groups import profiles_of
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.observed.data import Data
from alt_jax.life.problem import LifeProblem
from alt_jax.life.sampling.pathwise import Layout
from alt_jax.life.sampling.sampler import LifeSampler
from alt_jax.stress.profiles import ProfileTable

_SUBJECT = "Your method in JAX reads a sample as aj.pure lays it out"


def in_rows_of_plan(problem: LifeProblem, sample: Sample, datasets: Sequence[Data]) -> Sample:
    """Return packed data with each group's rows where simulated samples of their plan have them."""
    plan, *others = {data.plan for data in datasets}
    if sample.truncated:
        raise InputError(f"{_SUBJECT}, which has no entry or cutoff. Use a Python function.")
    if (others or plan is None) and len(problem.table.starts) == 1:
        return sample
    if others or plan is None:
        raise InputError(
            f"{_SUBJECT}, where only the plan tells a row's stress. Give the data one plan, as "
            "plan.observe does, or use a Python function."
        )
    layout = Layout(LifeSampler(problem_for_plan(problem.model, plan), plan))
    both = ProfileTable.concatenate([problem.table, profiles_of(plan)]).distinct()[1]
    of_profile, of_group = np.split(both, [-len(plan.groups)])

    def moved(rows: Rows | None, groups: np.ndarray | None) -> Rows | None:
        wanted, rows = of_group[[] if groups is None else groups], rows or _none(sample)
        # Padding takes a row that is harmless for the same reason, with a count of 0.
        source = np.full((len(wanted), len(datasets)), -1)
        for stress in np.unique(of_group):
            own = (of_profile[rows.profile] == stress) & (rows.count > 0)
            places, (row, lane) = np.flatnonzero(wanted == stress), np.nonzero(own)
            if own.sum(axis=0).max() > len(places):
                raise InputError(f"{_SUBJECT}, and the data have rows that their plan cannot give.")
            source[places[own.cumsum(axis=0)[row, lane] - 1], lane] = row
        found = jax.tree.map(lambda x: np.take_along_axis(x, source, 0), rows)
        return None if groups is None else found._replace(count=found.count * (source >= 0))

    return Sample(*map(moved, sample, layout.groups))


def _none(sample: Sample) -> Rows:
    """Return intervals that hold no unit, for data in which none failed."""
    like = sample.kinds()[0]
    return like._replace(count=0 * like.count, time=0 * like.time, upper=like.time)
