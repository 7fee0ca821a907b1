"""The base class of a user's model."""

from typing import Any, ClassVar

from jax import Array

from alt_jax import validation
from alt_jax.ranges import Bounds


class CustomModel:
    """Any model whose log-likelihood you can write in JAX. Subclass it.

    Give `parameters` and `log_likelihood`, and for studies and resamples `simulate`. Both are
    written for one sample, in plain `jax.numpy`. An instance stands wherever a `Model` does, and a
    sample wherever a `Data` does.

    Attributes:
        parameters: the names. They are positive, unless they are listed below.
        real: the parameters that may have either sign.
        nonnegative: the parameters whose estimate may be exactly 0.
        bounds: other ranges, such as `{"share": (0, 1)}`. Ends are open, and None is no end.

    >>> import alt_jax as aj, jax, jax.numpy as jnp
    >>> class Waits(aj.CustomModel):
    ...     parameters = ("mean",)
    ...
    ...     def simulate(self, key, params, plan):
    ...         return params["mean"] * jax.random.exponential(key, (plan,))
    ...
    ...     def log_likelihood(self, params, sample):
    ...         return jnp.sum(-jnp.log(params["mean"]) - sample / params["mean"])
    >>> aj.fit(Waits(), [1.0, 2.0, 3.0, 6.0])
    Fit(Waits(): mean=3)
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    real: ClassVar[tuple[str, ...]] = ()
    nonnegative: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[Bounds] = {}

    def log_likelihood(self, params: dict[str, Array], sample: Any) -> Array:
        """Return the log-likelihood of one sample, as one number."""
        raise NotImplementedError

    def simulate(self, key: Array, params: dict[str, Array], plan: Any) -> Any:
        """Return one sample: an array, or a tuple or dict of arrays, whose shapes `plan` fixes.

        `plan` is any value but a dict, such as a number of units or a named tuple. The sample must
        carry whatever `log_likelihood` needs of it.
        """
        raise NotImplementedError

    def guess(self, sample: Any) -> dict[str, Any]:
        """Return starting values for some parameters, in JAX. The rest start at 1, or 0 if real."""
        return {}

    def log_survival(self, time: Array, params: dict[str, Array], stress: Any) -> Array:
        """Return ln S(time) of a unit at `stress`, for `Quantile` and the other built-in targets.

        `time` is one number, in your samples' unit. `stress` is the target's, or None.
        """
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return validation.have_equal_attributes(self, other)

    def __hash__(self) -> int:
        return hash(type(self))

    __repr__ = validation.repr_of_attributes


def gives(model: CustomModel, method: str) -> bool:
    """Return whether the user has written that method."""
    return getattr(type(model), method) is not getattr(CustomModel, method)
