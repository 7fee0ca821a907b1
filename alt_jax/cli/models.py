"""The model that the options of `alt-jax fit` describe."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from alt_jax import public
from alt_jax.cli import flags
from alt_jax.cli.options import matching
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.extended import LimitedPopulation, Threshold
from alt_jax.errors import InputError
from alt_jax.life.changes import CumulativeExposure, TamperedFailureRate
from alt_jax.life.model import AnyModel, CompetingRisks, Model, driven_parameter
from alt_jax.stress.formula import Formula
from alt_jax.stress.links import Free

_MOST_CAUSES = 12  # more are likelier to be remarks, and would take minutes to compile


def check_options(given: argparse.Namespace) -> None:
    """Refuse the conflicts among the model's options that show before the file is read."""
    if given.formula is not None and given.link:
        raise InputError("Give --formula or --link, not both.")
    for name in ("shared", "distribution_of", "only"):
        if getattr(given, name) and not given.cause:
            raise InputError(f"--{name.replace('_', '-')} needs --cause, the column of causes.")
    varying = [link for _, links, _ in map(_parts, given.varying) for link in links]
    check_unit([*given.link, *varying], given)


def check_unit(links: Sequence[str], given: argparse.Namespace) -> None:
    """Raise unless the unit of temperature is given just where one of the links needs it."""
    thermal = [name for name in links if name in flags.THERMAL]
    if thermal and not given.unit:
        raise InputError(f"--link {thermal[0]} needs the unit of temperature: --unit C, K or F.")
    if given.unit and not thermal:
        raise InputError(f"--unit applies only with --link {', '.join(flags.THERMAL)}.")


def model_from(
    given: argparse.Namespace, causes: Sequence[str], family: str | None = None
) -> AnyModel:
    """Return the model of the options. `family`, if given, is the distribution of every cause."""
    main = family or given.distribution
    if not given.cause:
        return _model(given, main)
    if not 2 <= len(causes) <= _MOST_CAUSES:
        raise InputError(
            f"Column {given.cause!r} names {len(causes)} cause(s), but --cause takes 2 to "
            f"{_MOST_CAUSES}. Merge rare ones, or give --ignore in its place to pool them all."
        )
    own = {matching(k, causes, "cause in --distribution-of:"): x for k, x in given.distribution_of}
    models = {cause: _model(given, family or own.get(cause, main)) for cause in causes}
    shared = [_counterpart(name, given, main) for name in given.shared]
    return CompetingRisks(models, [name for name in shared if name])


def _model(given: argparse.Namespace, family: str) -> Model:
    distribution = distribution_named(family)
    if given.threshold:
        distribution = Threshold(distribution)
    if given.limited_population:
        distribution = LimitedPopulation(distribution)
    link = link_from(given.link, given.formula, given.unit)
    varying = {
        parameter: link_from(links, formula, given.unit) if links or formula is not None else link
        for name, links, formula in map(_parts, given.varying)
        if (parameter := _counterpart(name, given, family))
    }
    change = CumulativeExposure() if given.tampered is None else TamperedFailureRate(given.tampered)
    return Model(distribution, link, change, varying)


def distribution_named(family: str) -> Distribution:
    return getattr(public, flags.DISTRIBUTIONS[family])()


def link_from(names: Sequence[str], formula: str | None, unit: str | None) -> Any:
    if formula is not None:
        return Formula(formula)
    classes = [(getattr(public, flags.LINKS[name]), name in flags.THERMAL) for name in names]
    return [link(unit) if thermal else link() for link, thermal in classes] or Free()


def _parts(varying: str) -> tuple[str, list[str], str | None]:
    """Split a value of --varying into the parameter, its links and its formula."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*(?:=(.*)|~(.*))?", varying, re.DOTALL)):
        raise InputError(
            f"Cannot read --varying {varying!r}. Write shape, shape=inverse-power or "
            "'shape~log(volts)'."
        )
    texts = [] if match[2] is None else match[2].split(",")
    spellings = (flags.spelled(text, flags.LINKS) for text in texts)
    return match[1], [matching(x, flags.LINKS, "link in --varying:") for x in spellings], match[3]


def _counterpart(name: str, given: argparse.Namespace, family: str) -> str | None:
    """Return what `family` calls a parameter of --distribution, or None if it has no such shape.

    For example, Weibull's shape is lognormal's sigma.
    """

    def shapes(distribution: Distribution) -> list[str]:
        return [x for x in distribution.parameters if x != driven_parameter(distribution)]

    theirs = shapes(distribution_named(family))
    if shapes(distribution_named(given.distribution)) == [name] and len(theirs) <= 1:
        return next(iter(theirs), None)
    return name
