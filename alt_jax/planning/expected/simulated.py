"""Expected information, failures and duration by simulation, for schemes with no handy integral.

The information is the mean of minus the Hessian of the simulated log-likelihoods. That has the same
expectation as the outer product of the score, and varies far less.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Shared, join
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.inference.draws import Draws
from alt_jax.life.groups import horizons_of, profiles_of, rule_of
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood import general
from alt_jax.life.likelihood.counts import failures_by_level
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem
from alt_jax.life.sampling.sampler import LifeSampler, durations
from alt_jax.numerics.random import root_key
from alt_jax.stress.schedule import Schedule

# The total number of units to simulate, and the least and most tests.
_UNITS, _TESTS = 2**19, (256, 8192)


class SimulatedRuns(NamedTuple):
    """The score, observed information, failures and duration of simulated tests of one group."""

    score: np.ndarray  # (coordinates, tests)
    information: np.ndarray  # (coordinates, coordinates, tests)
    failures: np.ndarray  # (steps, tests)
    duration: np.ndarray

    @property
    def expected_information(self) -> np.ndarray:
        """The mean information, projected onto the scores' span, outside which it is only noise."""
        size = np.sqrt(np.maximum(np.square(self.score).mean(axis=1), 1e-280))[:, None]
        values, vectors = np.linalg.eigh((self.score / size) @ (self.score / size).T)
        basis = vectors[:, values > 1e-11 * self.score.shape[1]]
        projection = size * (basis @ basis.T) / size.T
        return projection @ self.information.mean(axis=-1) @ projection.T


def needs_simulation(problem: LifeProblem, plan: Plan) -> bool:
    rules = map(rule_of, plan.groups)
    return bool(problem.structure.causes) or any(
        x.stages or x.own is not None or x.size > 1 for x in rules
    )


def simulate_groups(problem: LifeProblem, plan: Plan, point: np.ndarray) -> list[SimulatedRuns]:
    """Simulate many tests of each group of the plan, at `point`.

    Every plan gets the same random numbers, so that a search sees little of their noise.
    """
    table, horizons, found = profiles_of(plan), horizons_of(plan), []
    size = int(np.clip(_UNITS // plan.n, *_TESTS))
    for k, group in enumerate(plan.groups):
        own = problem.under(table.take(np.array([k])), horizons[[k]])
        found.append(
            _simulate(LifeSampler(own, Plan([group])), point, root_key(k, "planning"), size)
        )
    return found


def _simulate(sampler: LifeSampler, point: np.ndarray, key: np.ndarray, size: int) -> SimulatedRuns:
    problem, source, tiling = (
        sampler.problem,
        sampler.at(point[:, None]),
        Tiling.many(sampler.rows),
    )
    if not tiling.accelerated:  # its arrays are made at the full width
        tiling = tiling._replace(width=min(tiling.width, _TESTS[1] + tiling.lanes))
    steps = np.arange(len(problem.schedule.start), dtype=np.int32)[:, None]
    schedule, parts = Shared(problem.schedule._replace(level=steps)), []
    for span in spans(size, tiling.width):
        chunk = Chunk(tiling, len(span))
        sample, points, _ = sampler.draw(
            chunk, source, Draws.of_replicates(key).starting_at(span.start)
        )
        found = chunk.fetch(chunk.run(_measure, problem.structure, schedule, sample, points))
        parts.append(SimulatedRuns._make([*found, durations(chunk, sample)]))
    if not all(np.isfinite(x).all() for part in parts for x in part):
        raise InputError(
            "At this truth some units never fail, or the scheme gives data that the model cannot. "
            "Check the truth, or give the plan a stop time."
        )
    return join(parts)


def _measure(
    structure: ModelStructure, schedule: Schedule, sample: Sample, point: Array
) -> tuple[Array, ...]:
    """Return each sample's score, observed information and failures by step."""
    _, score, hessian = general.expansion(structure, schedule, sample)(point)
    if schedule.ramps is not None:
        first = (jnp.arange(len(schedule.start)) == 0)[:, None]  # a ramp counts as one level
        return score, -hessian, first * jnp.asarray(sample.failed, float)
    return score, -hessian, failures_by_level(schedule, sample, len(schedule.start))


def covariance_draws(groups: list[SimulatedRuns], covariance: np.ndarray) -> np.ndarray:
    """Return each test's first-order effect on the covariance, of shape (tests, p, p).

    They are scaled so that their standard deviation is the covariance's Monte Carlo error.
    """
    information = np.moveaxis(np.sum([tests.information for tests in groups], axis=0), -1, 0)
    return covariance @ information @ covariance / np.sqrt(len(information))
