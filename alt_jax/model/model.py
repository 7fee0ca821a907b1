"""A distribution and a link."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from alt_jax import validation
from alt_jax.distributions.base import Distribution, is_built_in
from alt_jax.distributions.checks import check_methods
from alt_jax.errors import InputError
from alt_jax.model.changes import Change, CumulativeExposure
from alt_jax.model.links import (
    Free,
    Law,
    Link,
    LogLinear,
    laws_in,
)


@dataclass(frozen=True, repr=False)
class Model:
    """How life varies at one stress, and how stress changes it.

    For several stresses give a list with one link for each, in the order of the stress columns.
    `change` says what a change of stress does to a unit.

    >>> import alt_jax as aj
    >>> aj.Model(aj.Weibull(), [aj.InversePower(), aj.Arrhenius("C")])
    Model(distribution=Weibull(), link=(InversePower(), Arrhenius(unit='C')))
    """

    distribution: Distribution
    link: Link | Sequence[Link] = field(default_factory=Free)
    change: Change = field(default=CumulativeExposure(), metadata={"optional": True})

    def __post_init__(self) -> None:
        _check_family(validation.instance(self.distribution, Distribution, "distribution"))
        validation.instance(self.change, Change, "change")
        links = validation.each(
            lambda x, name: validation.instance(x, Link, name), self.link, "link"
        )
        if not links or (len(links) > 1 and not all(laws_in(link) for link in links)):
            raise InputError(
                f"A list of links needs a law, such as Arrhenius, for each stress, not {links}. "
                "Free(), AccelerationFactor() and HazardFactor() stand alone."
            )
        validation.assign(self, link=links[0] if len(links) == 1 else links)
        if laws_of(self, 1) and not driven_parameter(self.distribution):
            raise InputError(
                f"{self.distribution} has no single scale for {self.link} to set. "
                "Use AccelerationFactor()."
            )

    __repr__ = validation.brief_repr


def title_of(model: Model) -> str:
    change = "" if model.change == CumulativeExposure() else f", {model.change}"
    return f"{model.distribution}, {model.link}{change}"


def laws_of(model: Model, stresses: int) -> tuple[Law, ...]:
    """The model's law for each stress. LogLinear alone serves any number of them."""
    if isinstance(model.link, LogLinear):
        return (model.link,) * stresses
    links = [model.link] if isinstance(model.link, Link) else model.link
    return tuple(law for link in links for law in laws_in(link))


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
        check_methods(distribution)
