"""The base class of lifetime distributions, which derives all else from the survival function."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.errors import TracerBoolConversionError
from jax.typing import ArrayLike

from alt_jax import validation
from alt_jax.distributions.calls import compiled_once, is_built_in
from alt_jax.distributions.means import mean_beyond
from alt_jax.errors import InputError
from alt_jax.numerics.elementary import expm1, log, log1p
from alt_jax.numerics.rewriting import repaired
from alt_jax.numerics.roots import solve_increasing
from alt_jax.ranges import Bounds, ranges_of


class InLogTime(NamedTuple):
    """A family's ln S and ln f at scale 1, as functions of ln time and the other parameters."""

    log_survival: Callable[..., Array]
    log_density: Callable[..., Array]


class Distribution:
    """A family of lifetimes at one stress. Subclass it for your own.

    Give `parameters` and `log_survival`. The density, quantile, mean, sampler and all derivatives
    follow; override `log_density`, `quantile` or `mean` if you have a closed form. Methods are
    elementwise JAX functions of a time, in any unit, and of the parameters by name.

    Attributes:
        parameters: the names. One called "scale" must divide time; stress then acts on it.
        real: the parameters that may have either sign. The others are positive.
        nonnegative: the parameters whose estimate may be exactly 0.
        bounds: for other ranges, such as `{"share": (0, 1)}`. Ends are open, and None is no end.
        rate: in a family with no scale, the parameter that rises with stress.

    >>> import alt_jax as aj, jax.numpy as jnp
    >>> class Lomax(aj.Distribution):
    ...     parameters = ("shape", "scale")
    ...
    ...     def log_survival(self, time, shape, scale):
    ...         return -shape * jnp.log1p(time / scale)
    >>> print(f"{Lomax().quantile(0.75, shape=2.0, scale=10.0):.4f}")
    10.0000
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    real: ClassVar[tuple[str, ...]] = ()
    nonnegative: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[Bounds] = {}
    rate: ClassVar[str | None] = None
    _in_log_time: ClassVar[InLogTime | None] = None
    _has_limiting_family: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "log_survival" in vars(cls):
            # A parent's closed forms belong to the parent's survival function.
            for name in {"log_density", "quantile", "mean", "_life"} - set(vars(cls)):
                setattr(cls, name, vars(Distribution)[name])
        for name in ("log_survival", "log_density", "quantile", "mean"):
            if (method := vars(cls).get(name)) not in (None, vars(Distribution)[name]):
                setattr(cls, name, compiled_once(method if is_built_in(cls) else _adopted(method)))

    def log_survival(self, time: Any, *args: Any, **params: Any) -> Array:
        """Return ln S(time), the log of the fraction that outlives `time`."""
        raise NotImplementedError

    @compiled_once
    def log_density(self, time: Any, *args: Any, **params: Any) -> Array:
        """Return ln f(time), with f per unit of time."""
        return self._derived_density(jnp.asarray(time, float), *args, **params)

    @compiled_once
    def quantile(self, p: Any, *args: Any, **params: Any) -> Array:
        """Return the time by which the fraction `p` has failed."""
        named = dict(zip(self.parameters, args, strict=False), **params)
        p = jnp.asarray(p, float)
        inner = (p > 0) & (p < 1)
        life = self._life(-log1p(-jnp.where(inner, p, 0.5)), **named)
        return jnp.where(inner, life, jnp.where(p == 0, 0.0, jnp.where(p == 1, jnp.inf, jnp.nan)))

    @compiled_once
    def mean(self, *args: Any, **params: Any) -> Array:
        """Return the mean life: infinite if the tail is too heavy, and NaN if it nearly is."""
        named = dict(zip(self.parameters, args, strict=False), **params)
        rank = max(jnp.ndim(value) for value in named.values())
        return mean_beyond(functools.partial(self._life, **named), jnp.zeros((1,) * rank))

    def guess(self, time: Any) -> dict[str, Any]:
        """Return starting values for lives of about `time`.

        Override it if a parameter has other units.
        """
        start: dict[str, Any] = {name: float(name not in self.real) for name in self.parameters}
        start |= {name: within.middle for name, within in ranges_of(self).items()}
        if "scale" in start:
            start["scale"] = time
        elif self.rate:
            start[self.rate] = 1 / time
        return start

    def _derived_density(self, time: Array, *args: Any, **params: Any) -> Array:
        """Return ln f from ln S. A snapshot may have a quicker form in place of this one."""
        # f = −S·d ln S/dt. The tangent `time` keeps the slope free of units.
        value, slope = jax.jvp(lambda t: self.log_survival(t, *args, **params), (time,), (time,))
        return value + log(-slope) - log(time)

    def _life(self, hazard: Array, *args: Any, **params: Any) -> Array:
        """Return the time at which −ln S reaches `hazard`, by default by root finding in ln t."""
        guess = params.get("scale", 1.0)
        if type(self).quantile is not Distribution.quantile:
            # A quantile cannot tell the far upper tail from p = 1, so it only starts the search.
            guess = self.quantile(jnp.clip(-expm1(-hazard), 1e-12, 1 - 1e-12), *args, **params)
        log_life = solve_increasing(
            lambda log_time: log(-self.log_survival(jnp.exp(log_time), *args, **params)),
            log(hazard),
            log(guess),
        )
        return jnp.exp(log_life)

    @property
    def _slow_to_invert(self) -> bool:
        return type(self)._life is Distribution._life

    def __eq__(self, other: object) -> bool:
        return validation.have_equal_attributes(self, other)

    def __hash__(self) -> int:
        return hash(type(self))

    __repr__ = validation.repr_of_attributes


def life_at_hazard(family: Distribution, hazard: Array, /, **params: ArrayLike) -> Array:
    """Return the time at which −ln S reaches `hazard`: a quantile that is exact in both tails."""
    return family._life(hazard, **params)


def is_slow_to_invert(family: Distribution) -> bool:
    """Return whether the quantile is so costly that sampling should read lives from a table."""
    return family._slow_to_invert


def in_log_time(family: Distribution) -> InLogTime | None:
    """Return a built-in family's functions of ln time, if it has them.

    With these, a row at constant stress needs its logarithm taken only once.
    """
    return family._in_log_time if is_built_in(type(family)) else None


def has_limiting_family(family: Distribution) -> bool:
    """Return whether the family may tend to another as its parameters go to their extremes."""
    return family._has_limiting_family or not is_built_in(type(family))


def _adopted(method: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap a user's method in `repaired`, which keeps its precision in the tails.

    If JAX cannot trace the method, it still serves for plain numbers.
    """

    @functools.wraps(method)
    def call(self: Distribution, *args: Any, **params: Any) -> Array:
        try:
            return repaired(functools.partial(method, self))(*args, **params)
        except (TypeError, ValueError) as error:
            if not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((args, params))):
                return method(self, *args, **params)
            if isinstance(error, TracerBoolConversionError) or "truth value" in str(error):
                raise InputError(
                    f"{type(self).__name__}.{method.__name__} has a Python `if`, `and`, `or`, "
                    "`min` or `max` on the time or a parameter, which are arrays. Use "
                    "jnp.where(condition, a, b), & and |, jnp.minimum or jnp.maximum."
                ) from error
            raise

    return call
