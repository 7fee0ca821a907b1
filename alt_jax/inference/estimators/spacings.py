"""The maximum product of spacings."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Matrices
from alt_jax.engine.tiles import choose, if_any
from alt_jax.inference.estimators.estimator import Estimator
from alt_jax.inference.estimators.objectives import Prepared
from alt_jax.inference.estimators.ordering import in_order
from alt_jax.model import likelihood
from alt_jax.model.lifetimes import lifetime
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Blocks, Rows, Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Expansion, Quadratic, expand
from alt_jax.numerics.elementary import expm1, log1mexp
from alt_jax.numerics.newton import Maximum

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


class Spacings:
    def prepare(self, parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Prepared:
        return Prepared(_expansion, (), in_order(parametrization, chunk, sample))

    def covariance(
        self, parametrization: Parametrization, chunk: Chunk, prepared: Prepared, found: Maximum
    ) -> Matrices:
        """The estimator is efficient, so its curvature serves as a likelihood's does."""
        return found.covariance


def _expansion(form: Form, schedule: Schedule, _: tuple[()], sample: Sample) -> Expansion:
    """Row by row, so that each failure's ln S also serves the next."""
    failures = Blocks(sample.kinds()[0], height=1)
    survivors = likelihood.expansion(form, schedule, sample._replace(failures=None))
    if form.causes:
        shares = likelihood.of_causes_alone(form, schedule, sample.kinds()[0])
        survivors = likelihood.sum_of([survivors, shares])

    def evaluate(point: Array) -> Quadratic:
        def visit(state: tuple[Any, ...], block: Rows) -> tuple[Any, ...]:
            def of_life(method: str) -> Quadratic:
                steps = schedule.select(block.profile)
                return expand(
                    lambda u: getattr(lifetime(form, u, steps), method)(block.time)[0], point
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
    """ln S + ln(1 − S/S₋), from ln S₋ and ln S.

    That is the spacing's logarithm plus ln S − ln S₋. Over a group the extra parts add up to the
    last failure's ln S, which is the spacing that reaches to infinity.
    """
    change = jax.tree.map(jnp.subtract, now, before)
    slope = stored(jnp.exp(change.value) / expm1(change.value))
    bend = slope * (1 - slope) * change.gradient * change.gradient[:, None]
    return Quadratic(
        now.value + log1mexp(change.value),
        now.gradient + slope * change.gradient,
        now.hessian + slope * change.hessian + bend,
    )
