"""One sample's estimate as a pure function, with derivatives by the implicit function theorem.

The score g is 0 at the estimate. So as the sample changes, dθ = C·dg, where C is the covariance
and dg is taken at fixed θ. The covariance changes by C·dH·C, where H is the Hessian.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

from alt_jax.engine.batching import InlineChunk, Lanewise
from alt_jax.engine.chunks import is_long
from alt_jax.engine.lanes import unshare
from alt_jax.engine.mesh_calls import call_on_any_mesh
from alt_jax.engine.precision import double_precision
from alt_jax.inference.interface import Problem, PureSampler
from alt_jax.inference.solvers.traced_newton import maximise
from alt_jax.numerics.derivatives import only_where
from alt_jax.numerics.newton import Outcome

# The step of a central difference, in standard errors.
_STEP = 1e-4

Estimate = tuple[Array, Array]  # a point and its covariance, both NaN if there is none


class ImplicitEstimator:
    """The maximum likelihood estimator of one sample, as a differentiable JAX function.

    `estimate(sample)` gives the point that maximises `log_likelihood(point, sample)`, and its
    covariance.
    """

    def __init__(self, problem: Problem, sampler: PureSampler) -> None:
        self._problem, self._sampler, size = problem, sampler, len(problem.names)
        shapes = ShapeDtypeStruct((size,), np.float64), ShapeDtypeStruct((size, size), np.float64)
        maximum = Lanewise(self._estimate_lanes, shapes, is_long(problem.numbers))
        self.estimate = jax.custom_jvp(maximum)
        self.estimate.defjvp(self._estimate_with_change)

    def log_likelihood(self, point: Array, sample: Any) -> Array:
        return call_on_any_mesh(self._log_likelihood, point, sample)

    def _log_likelihood(self, point: Array, sample: Any) -> Array:
        alone = self._sampler.of_lanes(jax.tree.map(lambda x: x[..., None], sample))
        numbers, alone = jax.tree.map(jnp.asarray, (self._problem.numbers, unshare(alone)))
        value = self._problem.likelihood.log_likelihood(numbers, alone, tuple(point[:, None]))
        return jnp.where(self._sampler.is_valid(sample), value[0], jnp.nan)

    def _estimate_lanes(self, chunk: InlineChunk, sample: Any) -> Estimate:
        found = maximise(
            self._problem, chunk, self._sampler.of_lanes(jax.tree.map(chunk.spread, sample))
        )
        usable = found.outcome <= Outcome.BOUNDARY
        return jnp.where(usable, found.point, jnp.nan), jnp.where(usable, found.covariance, jnp.nan)

    @double_precision()
    def _estimate_with_change(
        self, primals: tuple[Any], tangents: tuple[Any]
    ) -> tuple[Estimate, Estimate]:
        """Return the estimate and its directional derivative. This is the JVP rule."""
        (sample,), (sample_change,) = primals, tangents
        point, covariance = self.estimate(sample)
        usable = ~jnp.isnan(point[0])

        def score(point: Array, sample: Any) -> Array:
            sample = jax.tree.map(lambda x: only_where(usable, x), sample)
            return jax.grad(self.log_likelihood)(point, sample)

        @jax.jit
        def score_change(at: Array, point_change: Array) -> Array:
            return jax.jvp(score, (at, sample), (point_change, sample_change))[1]

        point_change = covariance @ score_change(point, jnp.zeros_like(point))
        # The covariance is from before the solver's last step, so refine the solution once.
        point_change += covariance @ score_change(point, point_change)

        # dH is a third derivative, which the gamma functions lack, so use a central difference.
        steps = _STEP * jnp.sqrt(jnp.diagonal(lax.stop_gradient(covariance)))
        shifted = point + jnp.concatenate([jnp.diag(steps), -jnp.diag(steps)])
        above, below = jnp.split(jax.vmap(score_change, (0, None))(shifted, point_change), 2)
        hessian_change = (above - below) / jnp.where(steps > 0, 2 * steps, 1.0)[:, None]
        changes = (
            jnp.where(usable, point_change, 0.0),
            jnp.where(usable, covariance @ hessian_change @ covariance, 0.0),
        )
        return (point, covariance), changes
