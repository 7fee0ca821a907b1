"""Life-test models: a distribution and a link, for the unit or for each cause of failure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from alt_jax import validation
from alt_jax.cause_names import cause_name
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.calls import is_built_in
from alt_jax.distributions.checks import check_methods
from alt_jax.distributions.extended import core_of
from alt_jax.errors import InputError
from alt_jax.inference.interface import kind_of
from alt_jax.life.changes import Change, CumulativeExposure
from alt_jax.ranges import ranges_of
from alt_jax.stress.formula import Formula
from alt_jax.stress.labels import Labels, labels_under
from alt_jax.stress.links import Free, HazardFactor, Law, Link, LogLinear, laws_in
from alt_jax.stress.profiles import ProfileTable


@dataclass(frozen=True, repr=False)
class Model:
    """How life varies at one stress, and how stress changes it.

    For several stresses give a list with one link for each, in the order of the stress columns.
    `change` says what a change of stress does to a unit. `varying` gives links for other parameters
    than the scale: with `{"sigma": InversePower()}`, ln sigma = sigma_a − sigma_power·ln V.

    >>> import alt_jax as aj
    >>> aj.Model(aj.Weibull(), [aj.InversePower(), aj.Arrhenius("C")])
    Model(distribution=Weibull(), link=(InversePower(), Arrhenius(unit='C')))
    """

    distribution: Distribution
    link: Link | Sequence[Link] = field(default_factory=Free)
    change: Change = field(default=CumulativeExposure(), metadata={"optional": True})
    varying: Mapping[str, Link | Sequence[Link]] | None = field(
        default=None, hash=False, metadata={"optional": True}
    )

    def __post_init__(self) -> None:
        _check_family(core_of(validation.instance(self.distribution, Distribution, "distribution")))
        validation.instance(self.change, Change, "change")
        validation.assign(self, link=_checked_link(self.link, "link"))
        if laws_of(self, 1) and not driven_parameter(self.distribution):
            raise InputError(
                f"{self.distribution} has no single scale for {self.link} to set. "
                "Use AccelerationFactor()."
            )
        if self.varying is not None:
            given = _as_dict(self.varying, "varying", "{'shape': InversePower()}")
            varying = {name: self._checked_varying(name, link) for name, link in given.items()}
            validation.assign(self, varying=varying or None)

    def _checked_varying(self, name: str, given: Any) -> Link | tuple[Link, ...]:
        if name == driven_parameter(self.distribution):
            raise InputError(f"{name!r} is set by link=, so it cannot be in varying.")
        validation.one_of(name, self.distribution.parameters, "parameter in varying:")
        if name in self.distribution.bounds:
            raise InputError(
                f"{name!r} has bounds, which a link could leave, so it cannot be in varying. Write "
                "the family in a real parameter, such as its logit."
            )
        link = _checked_link(given, f"varying[{name!r}]")
        if isinstance(link, HazardFactor):
            raise InputError(
                f"HazardFactor() acts on the whole hazard, not on {name!r}. For a value at each "
                "level, use Free()."
            )
        return link

    __repr__ = validation.brief_repr


@dataclass(frozen=True, repr=False)
class CompetingRisks:
    """A unit fails from whichever of several independent causes comes first.

    It stands wherever a `Model` does. Each parameter is named after its cause, as in `turn_sigma`.

    Args:
        causes: a `Model` for each cause, under the name that the data give it.
        shared: parameters that have one value in all causes that have them, and keep their name.
        masking: the chance, in simulation, that a failure's cause goes unrecorded.

    >>> import alt_jax as aj
    >>> each = aj.Model(aj.Weibull())
    >>> model = aj.CompetingRisks({1: each, 2: each}, shared=["shape"])
    >>> list(aj.fit(model, aj.datasets.solar_lighting()).params)[:3]
    ['shape', '1_scale_1', '1_scale_2']
    """

    causes: Mapping[Any, Model] = field(hash=False)
    shared: Sequence[str] = field(default=(), metadata={"optional": True})
    masking: float = field(default=0, metadata={"optional": True})

    def __post_init__(self) -> None:
        given = _as_dict(self.causes, "causes", "{'wear': Model(...), 'shock': Model(...)}")
        causes = {
            cause_name(name, "A cause's name"): validation.instance(x, Model, f"causes[{name!r}]")
            for name, x in given.items()
        }
        if len(causes) < max(len(given), 2) or None in causes:
            raise InputError(
                f"CompetingRisks needs two or more causes with distinct names, not {list(given)}."
            )
        shared = validation.each(
            lambda x, name: validation.instance(x, str, name), self.shared, "shared"
        )
        if (masking := validation.nonnegative(self.masking, "masking")) >= 1:
            raise InputError(f"masking is a chance below 1, not {self.masking}.")
        validation.assign(self, causes=causes, shared=tuple(dict.fromkeys(shared)), masking=masking)

    __repr__ = validation.brief_repr


AnyModel = Model | CompetingRisks


def checked_model(model: Any, name: str = "model") -> AnyModel:
    if isinstance(model, AnyModel):
        return model
    kind_of(model)  # raises its own error for what is not a model of any kind
    raise InputError(
        f"This needs the stresses and the censoring of a life test, so {name} must be a Model, not "
        f"{model!r:.80}. To compare plans under it, use study or expected_covariance."
    )


def models_in(model: AnyModel) -> list[Model]:
    return [model] if isinstance(model, Model) else list(model.causes.values())


def causes_of(model: AnyModel) -> tuple[str, ...]:
    """Return the causes' names, sorted as compiled code numbers them. A `Model` has none."""
    return () if isinstance(model, Model) else tuple(sorted(model.causes))


def is_users(model: AnyModel) -> bool:
    """Return whether the user wrote any of the model's families."""
    return not all(is_built_in(type(core_of(x.distribution))) for x in models_in(model))


def has_formula(model: AnyModel) -> bool:
    """Return whether any of the model's links is a `Formula`."""
    return any(isinstance(link, Formula) for link in links_in(model))


def links_in(model: AnyModel) -> list[Link | Sequence[Link]]:
    """Return the link, or the list of laws, of each scale and each varying parameter."""
    return [x for each in models_in(model) for x in (each.link, *(each.varying or {}).values())]


def labels_for(model: AnyModel, table: ProfileTable) -> Labels:
    """Return the names and units in which to show the stresses of a test."""
    return labels_under(links_in(model), table)


def title_of(model: AnyModel) -> str:
    if isinstance(model, CompetingRisks):
        causes = "; ".join(f"{name}: {title_of(each)}" for name, each in model.causes.items())
        return causes + (f"; shared {', '.join(model.shared)}" if model.shared else "")
    change = "" if model.change == CumulativeExposure() else f", {model.change}"
    varying = "".join(f", {name} by {link}" for name, link in (model.varying or {}).items())
    return f"{model.distribution}, {model.link}{varying}{change}"


def _as_dict(given: Any, name: str, example: str) -> dict[Any, Any]:
    try:
        return dict(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a dict, such as {example}, not {given!r:.80}.") from None


def _checked_link(given: Any, name: str) -> Link | tuple[Link, ...]:
    links = validation.each(lambda x, label: validation.instance(x, Link, label), given, name)
    if not links or (len(links) > 1 and not all(laws_in(link) for link in links)):
        raise InputError(
            f"A list of links needs a law, such as Arrhenius, for each stress, not {links}. "
            "Any other link stands alone."
        )
    return links[0] if len(links) == 1 else links


def laws_of(model: Model, stresses: int) -> tuple[Law, ...]:
    """Return the model's law for each stress. A lone `LogLinear` serves any number of them."""
    if isinstance(model.link, LogLinear):
        return (model.link,) * stresses
    links = [model.link] if isinstance(model.link, Link) else model.link
    return tuple(law for link in links for law in laws_in(link))


def driven_parameter(distribution: Distribution) -> str | None:
    """Return the name of the parameter that stress acts on, if there is one."""
    return "scale" if "scale" in distribution.parameters else distribution.rate


def _check_family(distribution: Distribution) -> None:
    names, kind = distribution.parameters, type(distribution)
    if not names or isinstance(names, str) or kind.log_survival is Distribution.log_survival:
        raise InputError(f"{kind.__name__} needs a tuple of `parameters` and a `log_survival`.")
    rate = (distribution.rate,) if distribution.rate else ()
    for name in (*distribution.real, *distribution.nonnegative, *rate):
        validation.one_of(name, names, f"parameter of {kind.__name__}")
    if driven_parameter(distribution) in (
        *distribution.real,
        *distribution.nonnegative,
        *ranges_of(distribution),
    ):
        raise InputError(f"The scale or rate of {kind.__name__} must be a positive parameter.")
    if not is_built_in(kind):
        check_methods(distribution)
