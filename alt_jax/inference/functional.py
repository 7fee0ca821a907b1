"""The mathematics as pure JAX functions, for users' own programs."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from alt_jax import validation
from alt_jax.engine.precision import demands_x64, double_precision
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.events import Played
from alt_jax.experiment.pathwise import Layout, PathwiseSampler
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.sampling import Sampler
from alt_jax.experiment.simulation import Samples, parametrize
from alt_jax.inference.estimators.implicit import ImplicitEstimator
from alt_jax.inference.estimators.solution import prepare
from alt_jax.model import likelihood
from alt_jax.model.model import AnyModel, causes_of


def log_likelihood(model: AnyModel, data: Data) -> Callable[[Mapping[str, Any]], Any]:
    """The log-likelihood as a pure JAX function of the parameter dict.

    Use it with `jax.jit`, `grad`, `hessian` and `vmap`, or in a sampler. Tracing needs x64.

    >>> import alt_jax as aj, jax
    >>> function = aj.log_likelihood(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    >>> with jax.enable_x64(True):
    ...     print(f"{jax.grad(function)({'scale': 2.0})['scale']:.1f}")
    1.0
    """
    parametrization, sample = prepare(model, [validation.instance(data, Data, "data")], None)
    form, schedule = parametrization.form, parametrization.schedule

    @demands_x64
    def log_likelihood(params: Mapping[str, Any]) -> Any:
        parametrization.check(dict.fromkeys(params, 1.0), "params")
        values = {name: jnp.asarray(value, float) for name, value in params.items()}
        point = parametrization.to_point(values, jnp)[:, None]
        return _log_likelihood(form, schedule, sample, tuple(point))[0]

    return log_likelihood


_log_likelihood = jax.jit(likelihood.log_likelihood, static_argnums=0)


class PureFit(NamedTuple):
    """A pytree. Where `usable` is false there is no estimate, and the rest is NaN."""

    params: dict[str, Array]
    std_errors: dict[str, Array]
    usable: Array


class PureTest:
    """A model and a plan as pure JAX functions of one sample. `pure` makes it."""

    def __init__(self, model: AnyModel, plan: Plan) -> None:
        self._space, self._plan = parametrize(model, plan), plan
        sampler = Sampler(self._space, plan)
        self._layout = Layout(sampler)
        self._draw = jax.jit(PathwiseSampler(sampler, self._layout).draw)
        estimator = ImplicitEstimator(self._space, self._layout)
        self._log_likelihood = jax.jit(estimator.log_likelihood)
        self._fit = jax.jit(lambda sample: self._named(*estimator.estimate(sample)))

    def simulate(self, key: Array, truth: Mapping[str, ArrayLike]) -> Played:
        """One run of the plan at the parameters `truth`, from a key of `jax.random`.

        The sample is a pytree of fixed shape. Its `failures`, `survivors` and `intervals` each have
        the arrays `time` and `count`, or are None. A row with a count of 0 is padding.
        """
        with _in_x64("simulate"):
            return self._draw(_words(key), self._point(truth, "truth"))

    def log_likelihood(self, params: Mapping[str, ArrayLike], sample: Played) -> Array:
        """The log-likelihood of one sample, as `aj.log_likelihood` gives it for data."""
        with _in_x64("log_likelihood"):
            return self._log_likelihood(self._point(params, "params"), self._checked(sample))

    def fit(self, sample: Played) -> PureFit:
        """The maximum likelihood estimate of one sample: `params`, `std_errors` and `usable`."""
        self._space.refuse_unidentified()
        with _in_x64("fit"):
            return self._fit(self._checked(sample))

    def data(self, sample: Played) -> Data:
        """One sample as `Data`, for the rest of the library. This one cannot be traced."""
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(sample)):
            raise InputError("data needs the sample's values. Call it outside jit, vmap and grad.")
        sample = jax.tree.map(np.asarray, self._checked(sample))
        if not all(np.isfinite(x).all() for x in jax.tree.leaves(sample)):
            raise InputError(
                "The sample has times that are not finite. Its truth was not valid, or at that "
                "truth some units never fail and the plan has no stop time."
            )
        return Samples(self._plan, self._layout.of_one(sample), causes_of(self._space.model))[0]

    def _point(self, params: Mapping[str, ArrayLike], role: str) -> Array:
        """Traced values cannot be checked, and give NaN if they are out of range."""
        if not hasattr(params, "keys"):
            self._space.check(params, role)
        traced = {}
        for name, value in dict(params).items():
            _refuse_rounded(value, f"{role}[{name!r}]")
            if shape := getattr(value, "shape", ()):
                raise InputError(
                    f"{role}[{name!r}] must be one number, but has shape {shape}. "
                    "For many, use jax.vmap."
                )
            if isinstance(value, jax.core.Tracer):
                traced[name] = jnp.asarray(value, float)
        known = self._space.check(dict(params) | dict.fromkeys(traced, 1.0), role)
        return jnp.asarray(self._space.to_point(known | traced, jnp if traced else np))

    def _checked(self, sample: Played) -> Played:
        if not isinstance(sample, Played):
            raise InputError(
                f"sample must come from this test's simulate, not be a {type(sample).__name__}. "
                "For Data, use aj.fit or aj.log_likelihood."
            )
        found, wanted = (jax.tree.map(np.shape, x) for x in (sample, self._layout.shapes))
        if found != wanted:
            raise InputError(
                f"sample must be one sample of this plan, with arrays of shapes "
                f"{[x.shape for x in jax.tree.leaves(self._layout.shapes)]}, not "
                f"{[np.shape(x) for x in jax.tree.leaves(sample)]}. For many, use jax.vmap."
            )
        for array in jax.tree.leaves(sample):
            _refuse_rounded(array, "sample")
        return jax.tree.map(lambda x: x.astype(float), sample)

    def _named(self, point: Array, covariance: Array) -> PureFit:
        space = self._space
        values = space.to_params(point[:, None], jnp)[:, 0]
        # An estimate on its bound has no standard error, and √0 has no derivative.
        bound = space.on_bound(point[:, None], jnp.diagonal(covariance)[:, None])[:, 0]
        variances = jnp.diagonal(space.matrix @ covariance @ space.matrix.T)
        errors = jnp.sqrt(jnp.where(bound, 1.0, variances)) * jnp.where(space.positive, values, 1.0)
        return PureFit(
            dict(zip(space.names, values, strict=True)),
            dict(zip(space.names, jnp.where(bound, jnp.nan, errors), strict=True)),
            ~jnp.isnan(point[0]),
        )

    def __reduce__(self) -> tuple[Callable[..., "PureTest"], tuple[AnyModel, Plan]]:
        return pure, (self._space.model, self._plan)

    def __repr__(self) -> str:
        return f"pure({self._space.model}, {self._plan})"


def pure(model: AnyModel, plan: Plan) -> PureTest:
    """`simulate`, `log_likelihood` and `fit` as pure JAX functions of one sample of the plan.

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
    """Even with plain numbers: without x64, the user's next operation would round the result."""
    if not jax.enable_x64.value:
        raise InputError(
            f"{name} needs double precision (x64). Call it, and any jit around it, inside `with "
            "jax.enable_x64(True):`, or set jax.config.update('jax_enable_x64', True)."
        )
    with double_precision():
        yield


def _refuse_rounded(value: object, name: str) -> None:
    dtype = getattr(value, "dtype", np.dtype(float))
    if jnp.issubdtype(dtype, jnp.floating) and dtype != np.float64:
        raise InputError(
            f"{name} has been rounded to {dtype}. Make it with double precision (x64) turned on."
        )


def _words(key: Array) -> Array:
    """The two words that the sampler's own generator takes, from any kind of JAX key."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", ())
    typed = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if typed else dtype == np.uint32 and len(shape) == 1):
        given = f"an array of shape {shape}" if shape else repr(key)
        raise InputError(
            f"key must be one key, such as jax.random.key(0), not {given}. For many, use jax.vmap."
        )
    return jax.random.bits(key, (2,), jnp.uint32)
