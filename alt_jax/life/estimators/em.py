"""The EM algorithm: fill in the censored lives by quadrature, maximise, and repeat."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax import limits
from alt_jax.cause_names import MASKED
from alt_jax.distributions.extended import has_fraction
from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Lanes, Points, Shared
from alt_jax.engine.tiles import choose
from alt_jax.errors import InputError
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.competing import Competing
from alt_jax.life.likelihood.general import log_likelihood
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.model import models_in
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import expand
from alt_jax.numerics.elementary import expm1, log_given
from alt_jax.numerics.linalg import times
from alt_jax.numerics.newton import Domain, NewtonState, Outcome, ascend
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.stress.schedule import MOST_SHORT_STEPS, Schedule

_NODES, _WEIGHTS = unit_rule(0.2)
_MOST_ROUNDS = 5000
# A bound on an iteration's squared step, in standard errors. EM converges slowly, so it is tiny.
_TOLERANCE = 1e-14
_BYTES_A_NODE = 400


def run_em(
    problem: LifeProblem, tiling: Tiling, sample: Sample, start: Points
) -> tuple[Points, Lanes]:
    """Return the points at which EM ends, and its numbers of evaluations."""
    _check(problem, sample, tiling.lanes)
    given = Shared(problem.schedule), Shared(problem.domain), sample, start
    return run(_expectation_maximisation, problem.structure, tiling, *given)


def _check(problem: LifeProblem, sample: Sample, lanes: int) -> None:
    schedule = problem.schedule
    if sample.truncated or any(has_fraction(x.distribution) for x in models_in(problem.model)):
        raise InputError(
            "solver='em' gives every unit a life, so it takes no truncated data and no "
            "LimitedPopulation. Use solver='newton'."
        )
    if schedule.period is not None or schedule.long:
        raise InputError(
            "solver='em' integrates each censored life step by step, and so takes no cyclic "
            f"profile and no more than {MOST_SHORT_STEPS} steps. Use solver='newton'."
        )
    nodes = sample.rows * len(schedule.start) * len(_NODES) * lanes * len(problem.parts) ** 2
    limits.check_memory(_BYTES_A_NODE * nodes, "solver='em'", "Use solver='newton'.")


class _EMState(NamedTuple):
    """The state of each lane between iterations of EM."""

    point: Points
    evaluations: Array
    running: Array


def _expectation_maximisation(
    structure: ModelStructure, schedule: Schedule, domain: Domain, sample: Sample, start: Array
) -> tuple[Points, Array]:
    """Return each lane's last point, and its evaluations of the complete-data log-likelihood."""

    def iterate(state: tuple[Array, _EMState]) -> tuple[Array, _EMState]:
        rounds, old = state
        complete = Sample(_completed(structure, schedule, sample, old.point), None, None)
        evaluate = functools.partial(
            expand, functools.partial(log_likelihood, structure, schedule, complete)
        )
        found = lax.while_loop(
            lambda climb: climb.running.any(),
            lambda climb: choose(
                climb.running, ascend(climb, evaluate(climb.trial), domain), climb
            ),
            NewtonState.starting_at(old.point, ~old.running),
        ).result
        # By Fisher's identity, the M-step's first gradient is the score of the observed data.
        score = jnp.where(domain.at_bound(found.point), 0.0, found.first_gradient)
        moved = total(score * times(found.covariance, score)) > _TOLERANCE
        going = moved & (found.outcome <= Outcome.BOUNDARY)
        new = _EMState(found.point, old.evaluations + found.evaluations, going)
        return rounds + 1, choose(old.running, new, old)

    none = jnp.zeros(start.shape[1], jnp.int32)
    _, last = lax.while_loop(
        lambda state: (state[0] < _MOST_ROUNDS) & state[1].running.any(),
        iterate,
        (jnp.array(0), _EMState(start, none, none == 0)),
    )
    return last.point, last.evaluations


def _completed(
    structure: ModelStructure, schedule: Schedule, sample: Sample, point: Points
) -> Rows:
    """Do the E-step: return exact failures, with fractional counts, that stand for the sample."""
    censored = (rows for rows in (sample.survivors, sample.intervals) if rows is not None)
    parts = [(rows, _filled_in(structure, schedule, rows, point)) for rows in censored]
    if (exact := sample.failures) is not None:
        parts.append((exact, Rows(exact.time, exact.count.astype(float), exact.profile)))
    whole = [_by_cause(structure, schedule, point, *x) if structure.causes else x[1] for x in parts]
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *whole)


def _by_cause(
    structure: ModelStructure, schedule: Schedule, point: Points, seen: Rows, nodes: Rows
) -> Rows:
    """Divide each row's units among its quadrature nodes and the causes that it may have."""
    life = lifetime(structure, tuple(point), schedule.select(nodes.profile))
    assert isinstance(life, Competing)
    numbers = jnp.arange(len(structure.causes))[:, None, None]
    shares = jnp.exp(life.log_hazard(nodes.time, numbers) - life.log_hazard(nodes.time))
    count = jnp.where(nodes.count > 0, nodes.count * shares, 0.0)
    count = count.reshape(len(numbers), -1, *seen.time.shape)
    if seen.cause is not None:
        count *= (seen.cause == MASKED) | (seen.cause == numbers[:, None])
    count = jnp.where(seen.count > 0, seen.count * count / count.sum(axis=(0, 1)), 0.0)
    columns = jnp.broadcast_arrays(nodes.time, count.reshape(shares.shape), nodes.profile, numbers)
    time, count, profile, cause = (x.reshape(-1, point.shape[1]) for x in columns)
    return Rows(time, count, profile, cause=cause)


def _filled_in(structure: ModelStructure, schedule: Schedule, rows: Rows, point: Points) -> Rows:
    """Return quadrature nodes over each censored row's possible lives, as weighted failures.

    Each step of stress has its own nodes, since the density jumps at a change.
    """
    steps = schedule.select(rows.profile)
    upper = jnp.inf if rows.upper is None else rows.upper

    def hazard(time: Array) -> Array:
        inner = (time > 0) & jnp.isfinite(time)
        life = lifetime(structure, tuple(point), steps)
        return jnp.where(inner, -life.log_survival(jnp.where(inner, time, 1.0)), time)

    kinks = [start + lag for start in steps.start[1:] for lag in steps.delays]
    edges = [jnp.clip(x, rows.time, upper) for x in (steps.start[0], *kinks, jnp.inf)]
    hazards = jnp.stack([hazard(edge) for edge in edges])
    begun, mass = hazards[:-1], -expm1(hazards[:-1] - hazards[1:])
    share = jnp.exp(hazards[0] - begun) * mass / -expm1(hazards[0] - hazards[-1])
    nodes, weights = (x[:, None, None, None] for x in (_NODES, _WEIGHTS))
    # The rule is symmetric, so the nodes in reverse are their complements.
    at = begun - log_given(1 - mass + mass * nodes[::-1], mass * nodes)
    count = jnp.where((share > 0) & (rows.count > 0), rows.count * share * weights, 0.0)
    at = jnp.where(count > 0, at, 1.0).reshape(-1, point.shape[1])
    profile = jnp.broadcast_to(rows.profile, count.shape).reshape(at.shape)
    time = lifetime(structure, tuple(point), schedule.select(profile)).life(at)
    return Rows(time, count.reshape(at.shape), profile)
