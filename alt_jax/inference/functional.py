"""The mathematics as pure JAX functions, for users' own programs."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from alt_jax import validation
from alt_jax.engine.precision import demands_x64
from alt_jax.experiment.data import Data
from alt_jax.inference.estimators.solution import prepare
from alt_jax.model import likelihood
from alt_jax.model.model import Model


def log_likelihood(model: Model, data: Data) -> Callable[[Mapping[str, Any]], Any]:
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
