"""The minimum density power divergence, for counts from inspections."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import Chunk, bucket
from alt_jax.engine.lanes import Lanes, Matrices, Shared
from alt_jax.errors import InputError
from alt_jax.inference.estimator import Estimator
from alt_jax.life.estimators.objectives import Prepared, summed
from alt_jax.life.groups import rule_of
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.competing import Competing, log_hazard
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.model import causes_of
from alt_jax.life.observed.data import Data, stresses_of
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Coordinates, Expansion, partials
from alt_jax.numerics.elementary import expm1, log1mexp
from alt_jax.numerics.linalg import invert
from alt_jax.numerics.newton import Maximum, Outcome
from alt_jax.stress.profiles import ProfileTable
from alt_jax.stress.schedule import Schedule

_NEEDS = "PowerDivergence needs counts from inspections, at which no unit is withdrawn"
_MASKED = "PowerDivergence needs the cause of every failure. Use MaximumLikelihood()."


@dataclass(frozen=True)
class PowerDivergence(Estimator):
    """Minimises the density power divergence between the inspections' shares and their chances.

    `beta` near 0 gives maximum likelihood. A larger one, usually up to 1, resists outlying counts
    and loses some precision. Standard errors are from the sandwich formula. Under competing risks
    each inspection has a count for each cause.

    >>> import alt_jax as aj
    >>> data = aj.Data([0, 1, 2], [1, 1, 0], upper=[1, 2, None], count=[8, 4, 4])
    >>> aj.fit(aj.Model(aj.Exponential()), data, estimator=aj.PowerDivergence(0.5))
    Fit(Exponential(), Free(), PowerDivergence(beta=0.5): scale=1.4427)
    """

    _has_errors = True

    beta: float

    def __post_init__(self) -> None:
        validation.assign(self, beta=validation.positive(self.beta, "beta"))


class _Cells(NamedTuple):
    """The multinomial cells of each cohort: the units that share a stress and inspections.

    A cohort's last time may repeat, as padding.
    """

    time: Lanes  # (inspections, cohorts, lanes)
    count: Any  # the failures at each, cause by cause, and then the survivors
    beta: Lanes


class Divergence:
    """The `Objective` of `PowerDivergence`, with the sandwich covariance."""

    def __init__(self, estimator: PowerDivergence, origin: Plan | Sequence[Data]) -> None:
        self._beta, self._origin = estimator.beta, origin
        if not isinstance(origin, Plan):
            return
        for group, rule in zip(origin.groups, map(rule_of, origin.groups), strict=True):
            if not rule.inspected or any(rule.counts[:-1]) or any(rule.fractions[:-1]):
                raise InputError(f"{_NEEDS}, but the plan has {group.censoring or 'no censoring'}.")

    def prepare(self, problem: LifeProblem, chunk: Chunk, sample: Sample) -> Prepared:
        beta = chunk.filled(np.array([self._beta]))
        causes = causes_of(problem.model)
        if not isinstance(self._origin, Plan):
            cohorts = [list(_cohorts(data, causes)) for data in self._origin]
            profiles, *cells = _observed(problem.table, self._origin, cohorts)
            return Prepared(_expansion, profiles, _Cells._make([*chunk.place(cells), beta]))
        sizes = np.array([len(rule_of(group).times) for group in self._origin.groups])
        number = np.arange(sizes.max())[:, None]
        rows = np.cumsum(sizes) - sizes + np.minimum(number, sizes - 1)
        units = np.array([group.n for group in self._origin.groups], float)
        static, layout = (bucket(int(sizes.sum())), len(causes)), (rows, number < sizes, units)
        *cells, masked = chunk.run(_drawn, static, Shared(layout), sample)
        if causes and chunk.fetch(masked).any():
            raise InputError(_MASKED)
        return Prepared(
            _expansion, np.arange(len(sizes), dtype=np.int32), _Cells._make([*cells, beta])
        )

    def covariance(
        self, problem: LifeProblem, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        point = np.where(found.outcome <= Outcome.BOUNDARY, found.point, 1.0)
        free = problem.domain.free & ~(problem.nonnegative[:, None] & (point == 0))
        given = Shared((problem.schedule, prepared.numbers)), prepared.rows, point, free
        return chunk.fetch(chunk.run(_sandwich, problem.structure, *given))


def _drawn(
    static: tuple[int, int], layout: tuple[Array, Array, Array], sample: Sample
) -> tuple[Array, Array, Array]:
    """Return simulated samples' times and counts by cell, and how many failures are masked.

    The rows of intervals repeat for each simulated cause.
    """
    assert sample.intervals is not None
    (size, causes), (rows, real, units), count = static, layout, sample.intervals.count
    by_cause = jnp.where(real[..., None], count.reshape(-1, size, count.shape[1])[:, rows], 0.0)
    failed = jnp.concatenate(by_cause[:causes]) if causes else total(by_cause)
    survived = units[:, None] - total(total(by_cause))
    masked = by_cause.sum(axis=(0, 1, 2)) - failed.sum(axis=(0, 1))
    return sample.intervals.upper[rows], jnp.concatenate([failed, survived[None]]), masked


class _Cohort(NamedTuple):
    """The counts of observed units that share a stress profile and inspection times."""

    profile: int  # among its data set's
    time: np.ndarray
    failed: np.ndarray  # (causes or 1, inspections)
    survived: float


def _cohorts(data: Data, causes: tuple[str, ...]) -> Iterator[_Cohort]:
    """Yield a data set's cohorts, or raise if its rows are not counts from inspections."""
    between, last = np.isfinite(data.upper), np.fmax(data.time, data.upper)
    if (exact := (data.event == 1) & ~between & (data.count > 0)).any():
        raise InputError(f"{_NEEDS}, but the failure in row {exact.argmax()} has an exact time.")
    table, of_row = stresses_of(data)
    kinds = [data.cause == cause for cause in causes] or [between]
    if (data.count * (between & ~np.any(kinds, axis=0))).any():
        raise InputError(_MASKED)
    used = (between | (data.count > 0)) & (last > 0)

    def cohort(profile: int, rows: np.ndarray, times: np.ndarray) -> _Cohort | None:
        ends = np.append(0.0, times)
        cell = np.searchsorted(ends, data.time[rows])
        whole = np.append(times, np.inf)[cell] == np.where(between, last, np.inf)[rows]
        if not whole[data.count[rows] > 0].all():
            return None
        failed = [np.bincount(cell, (data.count * x)[rows], len(ends))[:-1] for x in kinds]
        return _Cohort(profile, times, np.array(failed), data.count[rows & ~between].sum())

    for k in np.unique(of_row[data.count > 0]):
        rows = used & (of_row == k)
        seen = np.concatenate([data.time[rows], last[rows], *_planned(data, table.take(k[None]))])
        if found := cohort(k, rows, np.setdiff1d(seen, 0)):
            yield found
            continue
        # Units that were each inspected once, as one-shot devices are.
        for time in np.unique(last[rows]):
            mine = rows & (last == time)
            if data.time[mine & between].any():
                raise InputError(
                    f"{_NEEDS}. Each stress needs one list of inspections, or units that were "
                    f"inspected only once, and row {(mine & between).argmax()} fits neither."
                )
            yield from filter(None, [cohort(k, mine, time[None])])


def _planned(data: Data, profile: ProfileTable) -> Iterator[tuple[float, ...]]:
    """Yield the planned inspection times of a profile. One with no failure may leave no row."""
    for group in data.plan.groups if data.plan else ():
        both = ProfileTable.concatenate([profile, ProfileTable.of([group.stress])])
        if rule_of(group).inspected and len(both.distinct()[0].starts) == 1:
            yield rule_of(group).times


def _observed(
    table: ProfileTable, datasets: Plan | Sequence[Data], cohorts: list[list[_Cohort]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay the data sets' cohorts side by side, and return their profiles, times and counts."""
    assert not isinstance(datasets, Plan)
    tables = [table, *(stresses_of(data).table for data in datasets)]
    which = ProfileTable.concatenate(tables).distinct()[1]
    ours, *theirs = np.split(which, np.cumsum([len(x.starts) for x in tables[:-1]]))
    places: dict[tuple[int, int], int] = {}
    placed = []
    for lane, (own, numbers) in enumerate(zip(cohorts, theirs, strict=True)):
        for k, cohort in enumerate(own):
            profile = int(np.argmax(ours == numbers[cohort.profile]))
            rank = sum(other.profile == cohort.profile for other in own[:k])
            placed.append((places.setdefault((profile, rank), len(places)), lane, cohort))
    size = bucket(max(len(cohort.time) for *_, cohort in placed), 8)
    time = np.ones((size, len(places), len(datasets)))
    failed = np.zeros((len(placed[0][2].failed), *time.shape))
    survived = np.zeros_like(time[:1])
    for place, lane, (_, times, counts, survivors) in placed:
        time[:, place, lane] = np.pad(times, (0, size - len(times)), "edge")
        failed[:, : len(times), place, lane], survived[0, place, lane] = counts, survivors
    count = np.concatenate([*failed, survived])
    return np.array([profile for profile, _ in places], np.int32), time, count


def _log_chances(
    structure: ModelStructure,
    schedule: Schedule,
    profiles: Array,
    cells: _Cells,
    point: Coordinates,
) -> tuple[Array, Array]:
    """Return each cell's log-probability, and whether the probability is positive.

    Where it is not, the logarithm is a harmless 0.
    """
    life = lifetime(structure, point, schedule.select(jnp.tile(profiles, len(cells.time))))
    surviving = life.log_survival(cells.time.reshape(-1, len(cells.beta))).reshape(cells.time.shape)
    before = jnp.concatenate([jnp.zeros_like(surviving[:1]), surviving[:-1]])
    later = cells.time > jnp.concatenate([jnp.zeros_like(cells.time[:1]), cells.time[:-1]])
    possible = later & ~(surviving >= before)
    logs = before + log1mexp(jnp.where(possible, surviving - before, -1.0))
    if isinstance(life, Competing):
        earlier = jnp.concatenate([jnp.zeros_like(cells.time[:1]), cells.time[:-1]])
        lower, upper = (x.reshape(-1, len(cells.beta)) for x in (earlier * later, cells.time))
        parts = (functools.partial(log_hazard, each) for each in life.lives)
        shares = [life.log_share(lower, upper, part).reshape(logs.shape) for part in parts]
        logs, possible = (
            jnp.concatenate([logs + x for x in shares]),
            jnp.tile(possible, (len(shares), 1, 1)),
        )
    logs = jnp.concatenate([logs, surviving[-1:]])
    possible = jnp.concatenate([possible, jnp.ones_like(possible[:1])]) & ~(logs == -jnp.inf)
    return jnp.where(possible, logs, 0.0), possible


def _terms(
    structure: ModelStructure,
    schedule: Schedule,
    profiles: Array,
    cells: _Cells,
    point: Coordinates,
) -> Array:
    """Return each cell's term of the objective, (1 + 1/β)·count·(π^β − 1) − n·π^(1 + β).

    Subtracting the 1 avoids a loss of digits as β nears 0.
    """
    (logs, possible), beta = _log_chances(structure, schedule, profiles, cells, point), cells.beta
    excess = jnp.where(possible, expm1(beta * logs), -1.0)
    return (1 + 1 / beta) * cells.count * excess - total(cells.count) * jnp.exp(logs) * (1 + excess)


def _expansion(
    structure: ModelStructure, schedule: Schedule, profiles: Array, cells: _Cells
) -> Expansion:
    terms = functools.partial(_terms, structure, schedule, profiles, cells)
    return summed(terms, total(cells.count) > 0)


def _sandwich(
    structure: ModelStructure,
    numbers: tuple[Schedule, Array],
    cells: _Cells,
    point: Array,
    free: Array,
) -> Array:
    """Return J⁻¹KJ⁻¹, with J = n·Σ π^(1+β)·s·sᵀ and K = n·Cov(π^β·s), for each cell's score s."""
    logs, possible = _log_chances(structure, *numbers, cells, tuple(point))
    scores = partials(lambda u: _log_chances(structure, *numbers, cells, u)[0], tuple(point))[1]
    score, units = jnp.stack(scores), total(cells.count)
    chance, power = jnp.where(possible, jnp.exp(logs), 0.0), jnp.exp(cells.beta * logs)

    def expected(a: Array, b: Array) -> Array:
        terms = jnp.where(units * chance > 0, units * chance * a[:, None] * b, 0.0)
        return terms.sum(axis=(2, 3))

    weighted_score = jnp.where(chance > 0, power * score, 0.0)
    centred = weighted_score - (chance * weighted_score).sum(axis=1, keepdims=True)
    bread, definite = invert(expected(weighted_score, score), free)
    half = (bread[:, :, None] * expected(centred, centred)).sum(axis=1)
    return jnp.where(definite, (half[:, :, None] * bread).sum(axis=1), jnp.nan)
