"""The expected course of a group whose scheme has no handy integral, found by simulation.

The information is the mean of minus the slope of the simulated scores. That has the same
expectation as their square, and varies far less.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Shared, join
from alt_jax.engine.threads import spans
from alt_jax.errors import InputError
from alt_jax.experiment.groups import horizons_of, profiles_of, rule_of
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Draws, Sampler, durations
from alt_jax.model import likelihood
from alt_jax.model.counts import failures_by_level
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.random import root_key

# So many units in all, within these numbers of tests.
_UNITS, _TESTS = 2**19, (256, 8192)


class Tests(NamedTuple):
    """Many runs of one group. The last axis runs over them."""

    score: np.ndarray  # (coordinates, tests)
    information: np.ndarray  # (coordinates, coordinates, tests)
    failures: np.ndarray  # (steps, tests)
    duration: np.ndarray

    @property
    def expected_information(self) -> np.ndarray:
        """With none in a direction that no score moves in, where the mean is only noise."""
        size = np.sqrt(np.maximum(np.square(self.score).mean(axis=1), 1e-280))[:, None]
        values, vectors = np.linalg.eigh((self.score / size) @ (self.score / size).T)
        seen = vectors[:, values > 1e-11 * self.score.shape[1]]
        onto = size * (seen @ seen.T) / size.T
        return onto @ self.information.mean(axis=-1) @ onto.T


def needs_simulation(space: Parametrization, plan: Plan) -> bool:
    rules = map(rule_of, plan.groups)
    return bool(space.form.causes) or any(
        x.stages or x.own is not None or x.size > 1 for x in rules
    )


def simulate_groups(space: Parametrization, plan: Plan, point: np.ndarray) -> list[Tests]:
    """Every plan gets the same random numbers, so that a search sees little of their noise."""
    table, horizons, found = profiles_of(plan), horizons_of(plan), []
    size = int(np.clip(_UNITS // plan.n, *_TESTS))
    for k, group in enumerate(plan.groups):
        own = space.under(table.take(np.array([k])), horizons[[k]])
        found.append(_simulate(Sampler(own, Plan([group])), point, root_key(k, "planning"), size))
    return found


def _simulate(sampler: Sampler, point: np.ndarray, key: np.ndarray, size: int) -> Tests:
    space, source, tiling = (
        sampler.parametrization,
        sampler.at(point[:, None]),
        Tiling.many(sampler.rows),
    )
    if not tiling.accelerated:  # its arrays are made at the full width
        tiling = tiling._replace(width=min(tiling.width, _TESTS[1] + tiling.lanes))
    steps = np.arange(len(space.schedule.start), dtype=np.int32)[:, None]
    schedule, parts = Shared(space.schedule._replace(level=steps)), []
    for span in spans(size, tiling.width):
        chunk = Chunk(tiling, len(span))
        sample, points, _ = sampler.draw(
            chunk, source, Draws.of_replicates(key).starting_at(span.start)
        )
        found = chunk.fetch(chunk.run(_measure, space.form, schedule, sample, points))
        parts.append(Tests._make([*found, durations(chunk, sample)]))
    if not all(np.isfinite(x).all() for part in parts for x in part):
        raise InputError(
            "At this truth some units never fail, or the scheme gives data that the model cannot. "
            "Check the truth, or give the plan a stop time."
        )
    return join(parts)


def _measure(form: Form, schedule: Schedule, sample: Sample, point: Array) -> tuple[Array, ...]:
    _, score, hessian = likelihood.expansion(form, schedule, sample)(point)
    if schedule.ramps is not None:
        first = (jnp.arange(len(schedule.start)) == 0)[:, None]  # a ramp counts as one level
        return score, -hessian, first * jnp.asarray(sample.failed, float)
    return score, -hessian, failures_by_level(schedule, sample, len(schedule.start))


def covariance_draws(groups: list[Tests], covariance: np.ndarray) -> np.ndarray:
    """Of shape (tests, p, p). Their standard deviation is the covariance's Monte Carlo error."""
    information = np.moveaxis(np.sum([tests.information for tests in groups], axis=0), -1, 0)
    return covariance @ information @ covariance / np.sqrt(len(information))
