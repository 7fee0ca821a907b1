"""Simulation, the log-likelihood and the fit as pure JAX functions, for users' own programs."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from alt_jax.engine.compilation import jitted
from alt_jax.engine.mesh_calls import call_on_any_mesh
from alt_jax.engine.precision import demands_x64, double_precision, refuse_rounded
from alt_jax.errors import InputError
from alt_jax.inference.estimates import PureFit, pure_fit
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.interface import Likelihood, kind_of
from alt_jax.inference.solvers.implicit import ImplicitEstimator
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.newton import Outcome


def log_likelihood(model: Any, data: Any) -> Callable[[Mapping[str, Any]], Any]:
    """Return the log-likelihood as a pure JAX function of the parameter dict.

    Use it with `jax.jit`, `grad`, `hessian` and `vmap`, or in a sampler. Tracing needs x64.

    >>> import alt_jax as aj, jax
    >>> function = aj.log_likelihood(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> with jax.enable_x64(True):
    ...     print(f"{jax.grad(function)({'scale': 2.0})['scale']:.1f}")
    1.0
    """
    problem, sample = prepare(model, [data], None)
    compiled = jitted(_log_likelihood, problem.likelihood)

    def at(values: dict[str, Array]) -> Array:
        return compiled(problem.numbers, sample, tuple(problem.to_point(values, jnp)[:, None]))[0]

    @demands_x64
    def log_likelihood(params: Mapping[str, Any]) -> Any:
        problem.check({name: problem.valid_params.get(name) for name in params}, "params")
        values = {name: jnp.asarray(value, float) for name, value in params.items()}
        return call_on_any_mesh(at, values)

    return log_likelihood


def _log_likelihood(likelihood: Likelihood, numbers: Any, sample: Any, point: Coordinates) -> Array:
    return likelihood.log_likelihood(numbers, sample, point)


class PureTest:
    """A model and a plan as pure JAX functions of one sample. `pure` makes it."""

    def __init__(self, model: Any, plan: Any) -> None:
        kind = kind_of(model)
        self._problem, self._plan = kind.for_plan(model, plan), plan
        self._sampler = kind.pure_sampler(self._problem, plan)
        self._draw = jax.jit(self._sampler.draw)
        estimator = ImplicitEstimator(self._problem, self._sampler)
        self._log_likelihood = jax.jit(estimator.log_likelihood)

        def fit(sample: Any) -> PureFit:
            point, covariance = estimator.estimate(sample)  # NaN if there is no estimate
            return pure_fit(
                self._problem, point, covariance, Outcome.INTERIOR, self._problem.matrix
            )

        self._fit = jax.jit(fit)

    def simulate(self, key: Array, truth: Mapping[str, ArrayLike]) -> Any:
        """Simulate one run of the plan at the parameters `truth`, from a key of `jax.random`.

        The sample is a pytree of fixed shape. Its `failures`, `survivors` and `intervals` each have
        the arrays `time` and `count`, or are None. A row with a count of 0 is padding. Under a
        `CustomModel`, the sample is what its `simulate` gives.
        """
        with _in_x64("simulate"):
            return self._draw(_words(key), self._point(truth, "truth"))

    def log_likelihood(self, params: Mapping[str, ArrayLike], sample: Any) -> Array:
        """Return the log-likelihood of one sample, as `aj.log_likelihood` gives it for data."""
        with _in_x64("log_likelihood"):
            return self._log_likelihood(
                self._point(params, "params"), self._sampler.checked(sample)
            )

    def fit(self, sample: Any) -> PureFit:
        """Return one sample's maximum likelihood fit: `params`, `std_errors` and `usable`."""
        self._problem.refuse_unidentified()
        with _in_x64("fit"):
            return self._fit(self._sampler.checked(sample))

    def data(self, sample: Any) -> Any:
        """Return one sample as `Data`, for the rest of the library. This cannot be traced."""
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(sample)):
            raise InputError("data needs the sample's values. Call it outside jit, vmap and grad.")
        sample = jax.tree.map(lambda x: np.asarray(x)[..., None], self._sampler.checked(sample))
        with double_precision():
            valid = self._sampler.is_valid(jax.tree.map(lambda x: x[..., 0], sample))
        if not valid:
            raise InputError(
                "The sample has times that are not finite. Its truth was not valid, or at that "
                "truth some units never fail and the plan has no stop time."
            )
        problem = self._problem
        return problem.kind.samples(problem.model, self._plan, self._sampler.of_lanes(sample))[0]

    def _point(self, params: Mapping[str, ArrayLike], role: str) -> Array:
        """Check parameters and return their point. Traced ones out of range just give NaN."""
        if not hasattr(params, "keys"):
            self._problem.check(params, role)
        traced = {}
        for name, value in dict(params).items():
            refuse_rounded(value, f"{role}[{name!r}]")
            if shape := getattr(value, "shape", ()):
                raise InputError(
                    f"{role}[{name!r}] must be one number, but has shape {shape}. "
                    "For many, use jax.vmap."
                )
            if isinstance(value, jax.core.Tracer):
                traced[name] = value
        known = self._problem.check(
            dict(params) | {name: self._problem.valid_params.get(name) for name in traced}, role
        )
        if not traced:
            return jnp.asarray(self._problem.to_point(known))
        return call_on_any_mesh(lambda given: self._problem.to_point(known | given, jnp), traced)

    def __reduce__(self) -> tuple[Callable[..., "PureTest"], tuple[Any, Any]]:
        return pure, (self._problem.model, self._plan)

    def __repr__(self) -> str:
        return f"pure({self._problem.model}, {self._plan})"


def pure(model: Any, plan: Any) -> PureTest:
    """Return `simulate`, `log_likelihood` and `fit` as pure JAX functions of a plan's sample.

    Use them under your own `jax.jit`, `vmap` and `grad`. They need double precision (x64).

    >>> import alt_jax as aj, jax
    >>> test = aj.pure(aj.Model(aj.Exponential()), aj.constant_stress(20))
    >>> def estimate(key):
    ...     return test.fit(test.simulate(key, {"scale": 3.0})).params["scale"]
    >>> with jax.enable_x64(True):
    ...     scales = jax.jit(jax.vmap(estimate))(jax.random.split(jax.random.key(0), 10_000))
    ...     print(f"{scales.mean():.1f}")
    3.0
    """
    return PureTest(model, plan)


@contextlib.contextmanager
def _in_x64(name: str) -> Iterator[None]:
    """Raise unless the caller has enabled x64, and then run the block in double precision.

    Even plain numbers need it, since without x64 the user's next operation would round the result.
    """
    if not jax.enable_x64.value:
        raise InputError(
            f"{name} needs double precision (x64). Call it, and any jit around it, inside `with "
            "jax.enable_x64(True):`, or set jax.config.update('jax_enable_x64', True)."
        )
    with double_precision():
        yield


def _words(key: Array) -> Array:
    """Return the two 32-bit words that the sampler's generator takes, from any kind of JAX key."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", ())
    typed = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if typed else dtype == np.uint32 and len(shape) == 1):
        given = f"an array of shape {shape}" if shape else repr(key)
        raise InputError(
            f"key must be one key, such as jax.random.key(0), not {given}. For many, use jax.vmap."
        )
    return jax.random.bits(key, (2,), jnp.uint32)
