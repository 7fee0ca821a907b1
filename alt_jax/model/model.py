"""A distribution and a link."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from alt_jax import validation
from alt_jax.distributions.base import Distribution, is_built_in
from alt_jax.errors import InputError
from alt_jax.model.links import Free, Law, Link, LogLinear
from alt_jax.numerics.precision import double_precision


@dataclass(frozen=True)
class Model:
    """How life varies at one stress, and how stress changes it.

    For several stresses give a list with one link for each, in the order of the stress columns.

    >>> import alt_jax as aj
    >>> aj.Model(aj.Weibull(), [aj.InversePower(), aj.Arrhenius("C")])
    Model(distribution=Weibull(), link=(InversePower(), Arrhenius(unit='C')))
    """

    distribution: Distribution
    link: Link | Sequence[Link] = field(default_factory=Free)

    def __post_init__(self) -> None:
        _check_family(validation.instance(self.distribution, Distribution, "distribution"))
        links = validation.each(
            lambda x, name: validation.instance(x, Link, name), self.link, "link"
        )
        if not links or (len(links) > 1 and not all(link._laws for link in links)):
            raise InputError(
                f"A list of links needs a law, such as Arrhenius, for each stress, not {links}. "
                "Free() and AccelerationFactor() stand alone."
            )
        validation.assign(self, link=links[0] if len(links) == 1 else links)
        if laws_of(self, 1) and not driven_parameter(self.distribution):
            raise InputError(
                f"{self.distribution} has no single scale for {self.link} to set. "
                "Use AccelerationFactor()."
            )


def laws_of(model: Model, stresses: int) -> tuple[Law, ...]:
    """The model's law for each stress. LogLinear alone serves any number of them."""
    if isinstance(model.link, LogLinear):
        return (model.link,) * stresses
    links = [model.link] if isinstance(model.link, Link) else model.link
    return tuple(law for link in links for law in link._laws)


def driven_parameter(distribution: Distribution) -> str | None:
    """The parameter that stress acts on."""
    return "scale" if "scale" in distribution.parameters else distribution.rate


def _check_family(distribution: Distribution) -> None:
    names, kind = distribution.parameters, type(distribution)
    if not names or isinstance(names, str) or kind.log_survival is Distribution.log_survival:
        raise InputError(f"{kind.__name__} needs a tuple of `parameters` and a `log_survival`.")
    rate = (distribution.rate,) if distribution.rate else ()
    for name in (*distribution.real, *distribution.nonnegative, *rate):
        validation.one_of(name, names, f"parameter of {kind.__name__}")
    if driven_parameter(distribution) in (*distribution.real, *distribution.nonnegative):
        raise InputError(f"The scale or rate of {kind.__name__} must be a positive parameter.")
    if not is_built_in(kind):
        _check_survival(distribution)


def _check_survival(distribution: Distribution) -> None:
    name, time = type(distribution).__name__, np.array([0.6, 1.7])
    params = {key: 1.3 * np.float64(value) for key, value in distribution.guess(1.0).items()}
    with double_precision():
        try:
            jax.eval_shape(
                jax.jacfwd(jax.jacfwd(lambda p: distribution.log_survival(time, **p))), params
            )
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"{name}.log_survival must take time and {', '.join(params)}, and use only JAX "
                f"functions that have two derivatives. It raised: {str(error).splitlines()[0]}"
            ) from error
        if "scale" not in params:
            return
        # The likelihood divides time by the scale itself, so any other meaning would be misfitted.
        unit = np.array([[1.0], [3.0]])
        at_two_scales = jax.jit(
            lambda: distribution.log_survival(time * unit, **params | {"scale": unit})
        )
        one, three = np.asarray(at_two_scales())
    if not np.allclose(one, three, rtol=1e-8, atol=0, equal_nan=True):
        raise InputError(
            f"In {name}, survival must depend on time and scale only through time/scale. "
            "Give the parameter another name."
        )
