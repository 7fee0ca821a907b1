"""The command `alt-jax demonstrate`, which sizes the test that shows a requirement."""

import argparse
import functools
import math
from decimal import ROUND_CEILING
from typing import Any

from alt_jax import __version__, validation
from alt_jax.cli import models, options, output, qualification
from alt_jax.cli.record import as_json
from alt_jax.cli.report import digits, english
from alt_jax.cli.report.analysis import FIT
from alt_jax.cli.terminal import show
from alt_jax.errors import InputError
from alt_jax.life.model import Model
from alt_jax.life.problem import of_life_test
from alt_jax.planning.demonstration import Demonstration, demonstration
from alt_jax.planning.statements import problem_of
from alt_jax.targets import Hazard, MeanLife, Quantile, Reliability

_PASSES = 0.9  # the chance of passing that a maker would want


def run(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    qualification.assume_activation_energy(given)
    known = options.fixed_from(given)
    models.check_unit(given.link, given)
    output.check_paths(given, ["demonstration"])
    use = options.mission_from(given, None) or given.use
    if given.stress is not None and use is None:
        raise InputError("--stress needs the use condition too: give --use or --mission.")
    steady = given.fit_rate is not None and given.at is None and "shape" not in known
    family = given.distribution or ("exponential" if steady else "weibull")
    model = Model(models.distribution_named(family), models.link_from(given.link, None, given.unit))
    target, required = _requirement(given, use, family)
    sizes = {name: getattr(given, name) for name in ("stress", "units", "time", "failures")}
    test = demonstration(model, target, required, known=known, confidence=given.level, **sizes)
    show("\n".join(_lines(test, given, family)))
    if given.json:
        settings = {name: getattr(given, name) for name in _RECORDED}
        settings |= {"distribution": family, "known": dict(test.known), "use": use}
        found = {"units": test.units, "time": test.time}
        output.write(given.json, as_json({"version": __version__, **settings, **found}))
    if given.plots:
        from alt_jax import plots  # matplotlib is slow to import

        output.save_plot("demonstration", functools.partial(plots.demonstration, test), given)


_RECORDED = (
    "reliability", "quantile", "mean_life", "fit_rate", "at", "level", "failures", "link", "unit",
    "stress",
)  # fmt: skip


def _requirement(given: argparse.Namespace, use: Any, family: str) -> tuple[Any, float]:
    """Return the target, and the value that it must reach."""
    if given.mean_life is not None:
        if given.at is not None:
            raise InputError("--mean-life needs no time, so leave out --at.")
        return MeanLife(use), given.mean_life
    if given.at is None and not (given.fit_rate is not None and family == "exponential"):
        raise InputError("Give --at, the time in use at which the requirement holds.")
    if given.fit_rate is not None:
        return Hazard(1.0 if given.at is None else given.at, use), given.fit_rate / FIT
    if given.quantile is not None:
        return Quantile(given.quantile, use), given.at
    return Reliability(given.at, use), given.reliability


def _lines(test: Demonstration, given: argparse.Namespace, family: str) -> list[str]:
    target = test.target
    problem = problem_of(test.model, [target.stress, test.stress], test.known)
    labels = of_life_test(problem).design.labels
    unit = given.time_unit or ("hours" if isinstance(target, Hazard) else "units of time")

    def at(stress: Any) -> str:
        return "" if stress is None else english.where(stress, labels)

    def claim(value: float) -> str:
        if isinstance(target, Hazard):
            age = "" if given.at is None else f" after {target.time:,.10g} {unit}"
            return f"a failure rate{age} of at most {FIT * value:,.4g} FIT"
        if isinstance(target, Reliability):
            return f"a reliability at {target.time:,.10g} {unit} of at least {100 * value:.6g}%"
        life = "mean" if isinstance(target, MeanLife) else f"B{100 * target.p:.10g}"
        return f"a {life} life of at least {value:,.10g} {unit}"

    time = f"{test.time:,.10g}" if given.time else digits.text_of(test.time, 4, ROUND_CEILING)
    allowed = (
        f"at most {test.failures} fail{'s' * (test.failures == 1)}"
        if test.failures
        else "none fails"
    )
    assumed = [f"{english.parameter(name)} = {value:g}" for name, value in test.known.items()]
    life = english.in_words(repr(models.distribution_named(family)))
    return [
        f"Test {test.units:,} unit{'s' * (test.units > 1)} for {time} {unit}{at(test.stress)}.",
        f"If {allowed}, that shows {claim(test.required)}{at(target.stress)}, with "
        f"{100 * test.confidence:.10g}% confidence.",
        f"It assumes that life is {life}{f', with {english.listed(assumed)}' if assumed else ''}.",
        f"To pass {_PASSES:.0%} of the time, the product needs {claim(_rounded(test))}.",
    ]


def _rounded(test: Demonstration) -> float:
    """Return the value at which a product passes that often, with few digits."""
    value = float(test.value_that_passes(_PASSES))
    if isinstance(test.target, Reliability) and value < 1:
        return round(value, 1 - math.floor(math.log10(1 - value)))
    return float(f"{value:.3g}")
