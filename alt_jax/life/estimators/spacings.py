"""The maximum product of spacings."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Matrices
from alt_jax.engine.tiles import choose, if_any
from alt_jax.inference.estimator import Estimator
from alt_jax.life.estimators.objectives import Prepared
from alt_jax.life.estimators.ordering import in_order
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import lifetime
from alt_jax.life.likelihood import general
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.derivatives import Expansion, Quadratic, expand
from alt_jax.numerics.elementary import expm1, log1mexp
from alt_jax.numerics.newton import Maximum
from alt_jax.stress.schedule import Schedule

# Times that differ by less than this share are tied: their spacing would be rounding error.
_TIED = 1e-9


@dataclass(frozen=True)
class ProductOfSpacings(Estimator):
    """Maximises the product of the probabilities between a group's successive failures.

    It needs exact failure times. A tie takes the density in place of its spacing of 0. Under
    competing risks, each failure also brings its cause's share of the hazard.

    >>> import alt_jax as aj
    >>> aj.fit(aj.Model(aj.Weibull()), aj.Data([16, 34, 53, 75]), estimator=aj.ProductOfSpacings())
    Fit(Weibull(), Free(), ProductOfSpacings(): shape=1.32..., scale=53.7...)
    """

    _has_errors = True


class Spacings:
    """The `Objective` of `ProductOfSpacings`."""

    def prepare(self, problem: LifeProblem, chunk: Chunk, sample: Sample) -> Prepared:
        return Prepared(_expansion, (), in_order(problem, chunk, sample))

    def covariance(
        self, problem: LifeProblem, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        """Return the inverse of minus the Hessian, which serves as the estimator is efficient."""
        return found.covariance


def _expansion(
    structure: ModelStructure, schedule: Schedule, _: tuple[()], sample: Sample
) -> Expansion:
    """Return a function that gives the log product of spacings, its gradient and its Hessian.

    It goes row by row, so that each failure's ln S also serves the next.
    """
    failures = Blocks(sample.kinds()[0], height=1)
    survivors = general.expansion(structure, schedule, sample._replace(failures=None))
    if structure.causes:
        shares = general.of_causes_alone(structure, schedule, sample.kinds()[0])
        survivors = general.sum_of([survivors, shares])

    def evaluate(point: Array) -> Quadratic:
        def visit(state: tuple[Any, ...], block: Rows) -> tuple[Any, ...]:
            def of_life(method: str) -> Quadratic:
                steps = schedule.select(block.profile)
                return expand(
                    lambda u: getattr(lifetime(structure, u, steps), method)(block.time)[0], point
                )

            sums, (before, profile, time) = state
            row = jax.tree.map(lambda x: x[0], block)
            now, real, follows = of_life("log_survival"), row.count > 0, row.profile == profile
            before = choose(follows, before, none)
            spaced = real & ~(follows & (row.time <= (1 + _TIED) * time))
            sums = choose(spaced, _plus(sums, _spacing(before, now), 1.0), sums)
            ties = row.count.astype(float) - spaced
            sums = if_any(ties > 0, lambda x: _plus(x, of_life("log_density"), ties), sums)
            return sums, choose(spaced, (now, row.profile, row.time), state[1])

        first = survivors(point)
        none = jax.tree.map(jnp.zeros_like, first)
        return failures.fold((first, (none, none.value - 1, none.value)), visit)[0]

    return evaluate


def _plus(sums: Quadratic, term: Quadratic, weight: Array | float) -> Quadratic:
    return jax.tree.map(lambda a, b: a + weight * b, sums, term)


def _spacing(before: Quadratic, now: Quadratic) -> Quadratic:
    """Return ln S + ln(1 − S/S₋) and its derivatives, from those of ln S₋ and ln S.

    That is the spacing's logarithm plus ln S − ln S₋. Over a group the extra parts add up to the
    last failure's ln S, which is the spacing that reaches to infinity.
    """
    change = jax.tree.map(jnp.subtract, now, before)
    slope = materialise(jnp.exp(change.value) / expm1(change.value))
    curvature = slope * (1 - slope) * change.gradient * change.gradient[:, None]
    return Quadratic(
        now.value + log1mexp(change.value),
        now.gradient + slope * change.gradient,
        now.hessian + slope * change.hessian + curvature,
    )
