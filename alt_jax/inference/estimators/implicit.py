"""One sample's estimate as a pure function, with derivatives by the implicit function theorem.

The score g is 0 at the estimate. So as the sample changes, dθ = C·dg, where C is the covariance
and dg is taken at fixed θ. The covariance changes by C·dH·C, where H is the Hessian.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

from alt_jax.engine.batching import InlineChunk, Lanewise
from alt_jax.engine.lanes import unshare
from alt_jax.engine.precision import double_precision
from alt_jax.experiment.events import Played
from alt_jax.experiment.pathwise import Layout, has_finite_times, only_where
from alt_jax.inference.estimators.traced import maximise
from alt_jax.model import likelihood
from alt_jax.model.parametrization import Parametrization
from alt_jax.numerics.newton import Outcome

# The step of a central difference, in standard errors.
_STEP = 1e-4

Estimate = tuple[Array, Array]  # a point and its covariance, both NaN if there is none


class ImplicitEstimator:
    """`estimate(sample)` is the maximum of `log_likelihood(point, sample)`."""

    def __init__(self, parametrization: Parametrization, layout: Layout) -> None:
        self._space, self._layout, size = parametrization, layout, len(parametrization.names)
        shapes = ShapeDtypeStruct((size,), np.float64), ShapeDtypeStruct((size, size), np.float64)
        maximum = Lanewise(self._estimate_lanes, shapes, parametrization.schedule.long)
        self.estimate = jax.custom_jvp(maximum)
        self.estimate.defjvp(self._estimate_with_change)

    def log_likelihood(self, point: Array, played: Played) -> Array:
        given = self._space.schedule, unshare(self._layout.of_one(played))
        schedule, sample = jax.tree.map(jnp.asarray, given)
        value = likelihood.log_likelihood(self._space.form, schedule, sample, tuple(point[:, None]))
        return jnp.where(has_finite_times(played), value[0], jnp.nan)

    def _estimate_lanes(self, chunk: InlineChunk, played: Played) -> Estimate:
        sample = self._layout.of_lanes(jax.tree.map(chunk.spread, played))
        found = maximise(self._space, chunk, sample)
        usable = found.outcome <= Outcome.BOUNDARY
        return jnp.where(usable, found.point, jnp.nan), jnp.where(usable, found.covariance, jnp.nan)

    @double_precision()
    def _estimate_with_change(
        self, primals: tuple[Played], tangents: tuple[Played]
    ) -> tuple[Estimate, Estimate]:
        (played,), (change,) = primals, tangents
        point, covariance = self.estimate(played)
        usable = ~jnp.isnan(point[0])

        def score(point: Array, played: Played) -> Array:
            played = jax.tree.map(lambda x: only_where(usable, x), played)
            return jax.grad(self.log_likelihood)(point, played)

        @jax.jit
        def score_change(at: Array, move: Array) -> Array:
            return jax.jvp(score, (at, played), (move, change))[1]

        move = covariance @ score_change(point, jnp.zeros_like(point))
        # The covariance dates from before the solver's last step. This makes up for that.
        move += covariance @ score_change(point, move)

        # dH is a third derivative, which the gamma functions lack, so one order is a difference.
        steps = _STEP * jnp.sqrt(jnp.diagonal(lax.stop_gradient(covariance)))
        shifted = point + jnp.concatenate([jnp.diag(steps), -jnp.diag(steps)])
        above, below = jnp.split(jax.vmap(score_change, (0, None))(shifted, move), 2)
        bend = (above - below) / jnp.where(steps > 0, 2 * steps, 1.0)[:, None]
        changes = (
            jnp.where(usable, move, 0.0),
            jnp.where(usable, covariance @ bend @ covariance, 0.0),
        )
        return (point, covariance), changes
