"""The options of a qualification: an assumed activation energy, and a failure rate in FIT."""

import argparse
import contextlib
import warnings
from typing import Any

from alt_jax import validation
from alt_jax.cli import flags, options
from alt_jax.cli.report.analysis import time_unit
from alt_jax.errors import InputError
from alt_jax.inference.intervals.methods import CHI_SQUARE
from alt_jax.life.chi_square import check_model
from alt_jax.life.observed.data import Data
from alt_jax.life.problem import LifeProblem
from alt_jax.targets import Hazard


def assume_activation_energy(given: argparse.Namespace) -> None:
    """Add --activation-energy, if it was given, to the fixed parameters, with a law that has it."""
    if given.activation_energy is None:
        return
    if "activation_energy" in dict(given.fixed):
        raise InputError("Give --activation-energy or activation_energy in --fixed, not both.")
    given.fixed = [*given.fixed, ("activation_energy", given.activation_energy)]
    given.link = given.link or ["arrhenius"]
    if not {*given.link} & {*flags.THERMAL}:
        raise InputError(f"--activation-energy needs a --link among {', '.join(flags.THERMAL)}.")


def fill_in(given: argparse.Namespace) -> None:
    """Set the options that were left out, to the standards' choices if this is a qualification."""
    assume_activation_energy(given)
    assumed, rate = given.activation_energy is not None, given.fit_rate is not None
    # A rate with no time is a constant rate.
    steady = given.fit_rate == 0 and "shape" not in dict(given.fixed)
    given.distribution = given.distribution or ("exponential" if steady else "weibull")
    given.side = given.side or ("lower" if rate or assumed else "both")


def method_for(given: argparse.Namespace, problem: LifeProblem) -> str | None:
    """Return the standards' method if this is a qualification and the model allows it."""
    if (given.fit_rate is not None or given.activation_energy is not None) and not given.prior:
        with contextlib.suppress(InputError):
            check_model(problem)
            return CHI_SQUARE
    return None


def rate_from(given: argparse.Namespace, data: Data, use: Any) -> dict[str, Hazard]:
    """Return the target of --fit-rate by name, if that was asked for."""
    if given.fit_rate is None:
        return {}
    options.require_use(data, use)
    if (unit := time_unit(given, data)) not in ("hours", ""):
        raise InputError(f"A FIT is one failure in 10⁹ hours, but the times are in {unit}.")
    if not unit:
        warnings.warn(
            "The times are taken to be hours. Say so with --time-unit hours.", stacklevel=2
        )
    if given.fit_rate:
        age = validation.positive(given.fit_rate, "--fit-rate")
        return {f"FIT({age:.12g})": Hazard(age, use)}
    changes = given.threshold or given.limited_population or given.distribution_of
    if given.distribution != "exponential" or changes:
        raise InputError(
            "This model's failure rate changes with age, so give --fit-rate the age in hours. For "
            "a constant rate, use --distribution exponential."
        )
    return {"FIT": Hazard(1.0, use)}
