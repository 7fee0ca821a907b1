"""The log-likelihood of any life test: Σ count·ln f, ln S or ln(S(lower) − S(upper)) over rows.

A failure from a known cause takes that cause's share, and a truncated row is divided by its chance
of being on record.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.cause_names import MASKED
from alt_jax.engine.arrays import total
from alt_jax.engine.compilation import materialise, traced_once
from alt_jax.engine.lanes import Lanes, Shared, is_shared
from alt_jax.engine.tiles import Part, for_little_work, inline
from alt_jax.inference.interface import Likelihood
from alt_jax.life.lifetime.base import Cause, Lifetime, ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.lifetime.competing import Competing
from alt_jax.life.likelihood import (
    constant_stress,
    equivalent_age,
    inspections,
    many_coefficients,
    step_stress,
)
from alt_jax.life.likelihood.counts import ceilings
from alt_jax.life.likelihood.sample import (
    NARROW,
    ROW_BLOCK,
    Blocks,
    NarrowIntervals,
    Rows,
    Sample,
    Unmasked,
)
from alt_jax.numerics.derivatives import (
    Coordinates,
    Expansion,
    Quadratic,
    unpack,
    weighted,
    weighted_sums,
    zero_sums,
)
from alt_jax.numerics.elementary import log, log1mexp
from alt_jax.stress.schedule import Schedule

# While ln S changes by less than this, and by less than this share of itself, the density is so
# nearly linear that the midpoint rule holds to about 1e-9.
_SLIGHT_CHANGE = 1e-4
# The relative rounding error in reducing a time to its place in a cycle.
_ROUNDING = 1e-15


def _log_interval(life: Lifetime, rows: Rows) -> Array:
    """Return ln(S(lower) − S(upper)) for each row."""
    from_zero = rows.time == 0
    lower = life.log_survival(jnp.where(from_zero, rows.upper, rows.time))
    lower = jnp.where(from_zero, 0.0, lower)
    # An empty interval may have no probability, and ln 0 would poison reverse-mode derivatives.
    change = jnp.where(rows.count > 0, life.log_survival(rows.upper) - lower, -1.0)
    if not isinstance(rows, NarrowIntervals):
        return lower + log1mexp(change)
    # In a narrow interval that difference is mostly rounding error, and so are its derivatives.
    by_density, holds = _log_midpoint_rule(life, rows)
    narrow = rows.upper - rows.time < NARROW * rows.upper
    narrow &= holds & (-change <= _SLIGHT_CHANGE * jnp.minimum(-lower, 1.0))
    return jnp.where(narrow, by_density, lower + log1mexp(jnp.where(narrow, -1.0, change)))


def _log_midpoint_rule(life: Lifetime, rows: Rows) -> tuple[Array, Array]:
    """Return ln ∫ f by the midpoint rule, and whether it holds: stress may change only once."""
    schedule, width = life.schedule, rows.upper - rows.time

    def log_density(end: Lanes, length: Lanes) -> Array:
        # A middle that rounds down to the start could belong to the step before.
        middle = end - length / 2
        return life.log_density(jnp.where(middle > end - length, middle, end))

    if len(schedule.start) == 1 and schedule.period is None:
        return log_density(rows.upper, width) + log(width), jnp.ones(width.shape, bool)
    after = jnp.minimum(width, schedule.since_change(rows.upper))
    before = width - after
    late = log_density(rows.upper, after)
    early = log_density(jnp.where(before > 0, rows.upper - after, rows.upper), before)
    holds = before <= schedule.until_change(rows.time) + _ROUNDING * rows.upper
    return late + log(after + before * jnp.exp(early - late)), holds


def _log_failure(life: Lifetime, rows: Rows) -> Array:
    if isinstance(life, Competing):
        return life.log_hazard(rows.time, rows.cause) + life.log_survival(rows.time)
    if rows.rival is None:
        return life.log_density(rows.time)
    return jnp.where(rows.rival, life.log_survival(rows.time), life.log_density(rows.time))


def _log_survivor(life: Lifetime, rows: Rows) -> Array:
    return life.log_survival(rows.time)


def _log_failure_between(life: Lifetime, rows: Rows) -> Array:
    if not isinstance(life, Competing):
        return _log_interval(life, rows)
    cause = jnp.where(rows.count > 0, rows.cause, MASKED)
    share = life.log_share(rows.time, rows.upper, lambda time: life.log_hazard(time, cause))
    return _log_interval(life, rows) + share


def _log_whole_hazard(life: Lifetime, rows: Rows) -> Array:
    assert isinstance(life, Competing)
    return life.log_hazard(rows.time)


def _log_share(life: Lifetime, rows: Rows) -> Array:
    """Return the log of the share of the hazard that each failure's cause has at its time."""
    assert isinstance(life, Competing)
    return life.log_hazard(rows.time, rows.cause) - life.log_hazard(rows.time)


def _less_log_recorded(life: Lifetime, rows: Rows) -> Array:
    """Return the term that allows for truncation: −ln(S(entry) − S(cutoff))."""
    harmless, recorded = rows.time if rows.upper is None else rows.upper, jnp.zeros(())
    if rows.entry is not None:
        late = rows.entry > 0
        recorded = jnp.where(late, life.log_survival(jnp.where(late, rows.entry, harmless)), 0.0)
    if rows.cutoff is not None:
        cut = jnp.isfinite(rows.cutoff)
        change = life.log_survival(jnp.where(cut, rows.cutoff, harmless)) - recorded
        recorded += jnp.where(cut, log1mexp(jnp.where(cut, change, -1.0)), 0.0)
    return -recorded


Term = Callable[[Lifetime, Rows], Array]
_TERMS: tuple[Term, ...] = _log_failure, _log_survivor, _log_failure_between


def _parts(sample: Sample) -> Iterator[tuple[Term, Rows]]:
    """Yield each term of the log-likelihood with the rows over which it is summed."""
    yield from ((term, rows) for term, rows in zip(_TERMS, sample, strict=True) if rows is not None)
    yield from _truncations(sample)


def _truncations(sample: Sample) -> list[tuple[Term, Rows]]:
    return [(_less_log_recorded, rows) for rows in sample.kinds() if sample.truncated]


def _blocks(structure: ModelStructure, term: Term, rows: Rows, lanes: int | None = None) -> Blocks:
    # A row that takes a quadrature fills the cache by itself, and no padding should get one.
    costly = structure.causes and term is _log_failure_between
    return Blocks(rows, lanes, height=1 if costly else None)


def _terms(
    structure: ModelStructure, schedule: Schedule, term: Term, rows: Rows, point: Coordinates
) -> Array:
    return term(lifetime(structure, point, schedule.select(rows.profile)), rows)


def log_likelihood(
    structure: ModelStructure, schedule: Schedule, sample: Sample, point: Coordinates
) -> Array:
    """Return the log-likelihood in each lane."""
    sums = jnp.zeros(())
    for term, rows in _parts(sample):
        terms = _terms(structure, schedule, term, rows, point)
        sums += jnp.where(rows.count > 0, rows.count * terms, 0.0).sum(axis=0)
    return sums


def value(structure: ModelStructure, schedule: Schedule, sample: Sample, point: Array) -> Array:
    """Return the log-likelihood quickly, with no derivatives. One sample may serve all lanes."""

    def of_block(term: Term, block: Rows) -> Array:
        return total(weighted(block.count, _terms(structure, schedule, term, block, tuple(point))))

    sums = jnp.zeros_like(point[0])
    for term, rows in _parts(sample):
        sums = _blocks(structure, term, rows, len(sums)).add(
            sums, functools.partial(of_block, term)
        )
    return sums


@traced_once
def _derivatives(
    structure: ModelStructure, term: Term, schedule: Schedule, point: Array, block: Rows
) -> list[Array]:
    """Return one block's Σ count·term with its gradient and Hessian, as `unpack` reads them."""
    if many_coefficients.applies(structure, schedule, len(point)):
        return many_coefficients.sums(structure, term, schedule, point, block)
    return weighted_sums(
        functools.partial(_terms, structure, schedule, term, block), block.count, point
    )


def expansion(
    structure: ModelStructure, schedule: Schedule, sample: Sample
) -> Callable[[Array], Quadratic]:
    """Return a function that gives the log-likelihood, gradient and Hessian, by autodiff."""
    if structure.causes:
        return _by_cause(inline, structure, schedule, sample)
    if constant_stress.applies(structure, schedule, sample):
        return constant_stress.expansion(structure, schedule, sample)
    if step_stress.applies(structure, schedule, sample):
        return step_stress.expansion(structure, schedule, sample)
    if equivalent_age.applies(structure, schedule, sample):
        return equivalent_age.expansion(structure, schedule, _parts(sample))
    parts = list(_parts(_survivors_as_rivals(sample)))
    size = len(structure.own) + len(schedule.design) + sum(len(x.design) for x in schedule.parts)
    if not inspections.applies(sample.intervals, size):
        return _over_rows(structure, schedule, parts)
    log_survival = functools.partial(_derivatives, structure, _log_survivor, schedule)
    others = _over_rows(structure, schedule, (x for x in parts if x[0] is not _log_failure_between))
    return sum_of([others, inspections.expansion(log_survival, sample.intervals)])


@dataclass(frozen=True)
class LifeLikelihood(Likelihood):
    """The log-likelihood of a life test, as the model interface takes it."""

    structure: ModelStructure

    def log_likelihood(self, numbers: Schedule, sample: Sample, point: Coordinates) -> Array:
        return log_likelihood(self.structure, numbers, sample, point)

    def value(self, numbers: Schedule, sample: Sample, point: Array) -> Array:
        return value(self.structure, numbers, sample, point)

    def expansion(self, numbers: Schedule, sample: Sample) -> Expansion:
        return expansion(self.structure, numbers, sample)

    def evaluator(self, part: Part, numbers: Any, sample: Sample) -> Expansion:
        if self.has_factors:
            return _by_cause(part, self.structure, numbers, sample)
        return super().evaluator(part, numbers, sample)

    @property
    def has_factors(self) -> bool:
        return bool(self.structure.causes)

    @property
    def has_ceilings(self) -> bool:
        return bool(self.structure.thresholds)

    def ceilings(self, sample: Sample, size: int) -> Array | None:
        return ceilings(self.structure, sample, size)

    def rows(self, sample: Sample) -> int:
        return sample.rows

    def informative(self, sample: Sample) -> Lanes:
        return sample.failed


def _over_rows(
    structure: ModelStructure, schedule: Schedule, given: Iterable[tuple[Term, Rows]]
) -> Expansion:
    """Return a function that gives Σ count·term, its gradient and Hessian, for any terms."""
    parts = [(term, _blocks(structure, term, rows)) for term, rows in given]

    def evaluate(point: Array) -> Quadratic:
        sums = zero_sums(point)
        for term, blocks in parts:
            sums = blocks.add(
                sums, functools.partial(_derivatives, structure, term, schedule, point)
            )
        return unpack(sums, len(point))

    return evaluate


def _survivors_as_rivals(sample: Sample) -> Sample:
    """Put the survivors among the failures, if those have the code for ln S already."""
    failures, survivors, _ = sample
    if failures is None or failures.rival is None or survivors is None or not for_little_work():
        return sample
    size, lanes = survivors.time.shape
    # Rows are summed in whole blocks, so the last survivor's row is repeated with no units.
    rows = np.arange(size + -size % ROW_BLOCK)
    survivors = survivors._replace(rival=jnp.ones((size, lanes), bool))
    survivors = jax.tree.map(lambda x: x[rows.clip(max=size - 1)], survivors)

    def stacked(*columns: Array) -> Array:
        if any(x.ndim > 1 for x in columns):
            columns = tuple(
                jnp.broadcast_to(x.reshape(len(x), -1), (len(x), lanes)) for x in columns
            )
        return jnp.concatenate(columns)

    both = jax.tree.map(stacked, failures, survivors.only(rows[:, None] < size))
    return sample._replace(failures=both, survivors=None)


def _by_cause(part: Part, structure: ModelStructure, schedule: Any, sample: Sample) -> Expansion:
    """Return a function that gives the log-likelihood and its derivatives under competing risks.

    To each cause, a failure from another is a survivor. So most terms have only one cause's
    coordinates, and share their code with the fit of that cause alone. Only the rest are
    differentiated in all coordinates.
    """
    failures, survivors, intervals = (x and x._replace(entry=None, cutoff=None) for x in sample)
    terms = []
    for k, cause in enumerate(structure.causes):
        own = failures and Rows(*failures[:3], rival=failures.cause != k)
        link = Shared(schedule.value.part(k)) if is_shared(schedule) else schedule.part(k)
        terms.append(
            LifeLikelihood(cause.structure).evaluator(part, link, Sample(own, survivors, None))
        )
    if sample.truncated or intervals is not None or not isinstance(failures, Unmasked):
        terms.append(part(_joint_terms, structure, schedule, sample))
    split, join = part(_points_by_cause, structure.causes), part(_added, structure.causes)

    def evaluate(point: Array) -> Quadratic:
        return join(*(term(x) for term, x in zip(terms, [*split(point), point], strict=False)))

    return evaluate


def _joint_terms(structure: ModelStructure, schedule: Schedule, sample: Sample) -> Expansion:
    """Return the expansion of the terms in which several causes meet."""
    failures, _, intervals = (x and x._replace(entry=None, cutoff=None) for x in sample)
    joint = _truncations(sample)
    if failures is not None and not isinstance(failures, Unmasked):
        joint.append((_log_whole_hazard, failures.only(failures.cause == MASKED)))
    if intervals is not None:
        joint.append((_log_failure_between, intervals))
    return _over_rows(structure, schedule, joint)


def _points_by_cause(causes: tuple[Cause, ...]) -> Callable[[Array], list[Array]]:
    return lambda point: [jnp.stack(cause.of(tuple(point))) for cause in causes]


def _added(causes: tuple[Cause, ...]) -> Callable[..., Quadratic]:
    """Return a function that adds up each cause's derivatives, and any in all coordinates."""
    size = 1 + max(k for cause in causes for k in cause.places)

    def added(*terms: Quadratic) -> Quadratic:
        widened = (_widened(cause, x, size) for cause, x in zip(causes, terms, strict=False))
        return _sum([*widened, *terms[len(causes) :]])

    return added


def of_causes_alone(structure: ModelStructure, schedule: Schedule, failures: Rows) -> Expansion:
    """Return the expansion of the log-likelihood of the failures' causes, given their times."""
    return _over_rows(structure, schedule, [(_log_share, failures)])


def in_all_coordinates(cause: Cause, evaluate: Expansion) -> Expansion:
    """Turn an expansion in one cause's coordinates into one in the whole model's."""

    return lambda point: _widened(cause, evaluate(jnp.stack(cause.of(tuple(point)))), len(point))


def _widened(cause: Cause, local: Quadratic, size: int) -> Quadratic:
    value, gradient, hessian = local
    return Quadratic(value, cause.widened(gradient, size), cause.squared(hessian, size))


def sum_of(parts: list[Expansion]) -> Expansion:
    """Return the expansion whose value, gradient and Hessian are the sums of the parts'."""
    return lambda point: _sum([part(point) for part in parts])


def _sum(terms: list[Quadratic]) -> Quadratic:
    columns = zip(*terms, strict=True)
    return materialise(Quadratic(*(functools.reduce(operator.add, x) for x in columns)))
