"""The options of `alt-jax fit`, and the library's objects that they describe."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.distributions.birnbaum_saunders import BirnbaumSaunders
from alt_jax.distributions.burr import BurrXII
from alt_jax.distributions.exponential import Exponential
from alt_jax.distributions.gamma import Gamma
from alt_jax.distributions.generalized_exponential import GeneralizedExponential
from alt_jax.distributions.generalized_gamma import GeneralizedGamma
from alt_jax.distributions.generalized_rayleigh import GeneralizedRayleigh
from alt_jax.distributions.gompertz import Gompertz
from alt_jax.distributions.inverse_gaussian import InverseGaussian
from alt_jax.distributions.inverse_weibull import InverseWeibull
from alt_jax.distributions.lindley import Lindley
from alt_jax.distributions.linear_failure_rate import LinearFailureRate
from alt_jax.distributions.log_logistic import LogLogistic
from alt_jax.distributions.lognormal import Lognormal
from alt_jax.distributions.lomax import Lomax
from alt_jax.distributions.weibull import Weibull
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data
from alt_jax.files.reading import read_data
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS, for_a_fit
from alt_jax.inference.targets.quantities import Quantile, Reliability
from alt_jax.model import links
from alt_jax.model.changes import CumulativeExposure, TamperedFailureRate
from alt_jax.model.model import Model
from alt_jax.model.profiles import Level, Steps, as_level

DISTRIBUTIONS = {
    "weibull": Weibull,
    "lognormal": Lognormal,
    "exponential": Exponential,
    "gamma": Gamma,
    "log-logistic": LogLogistic,
    "generalized-rayleigh": GeneralizedRayleigh,
    "linear-failure-rate": LinearFailureRate,
    "lindley": Lindley,
    "generalized-gamma": GeneralizedGamma,
    "birnbaum-saunders": BirnbaumSaunders,
    "inverse-gaussian": InverseGaussian,
    "inverse-weibull": InverseWeibull,
    "burr-xii": BurrXII,
    "lomax": Lomax,
    "gompertz": Gompertz,
    "generalized-exponential": GeneralizedExponential,
}
_THERMAL = {
    "arrhenius": links.Arrhenius,
    "eyring": links.Eyring,
    "black": links.Black,
    "peck": links.Peck,
}
_OTHER = {
    "inverse-power": links.InversePower,
    "log-linear": links.LogLinear,
    "acceleration-factor": links.AccelerationFactor,
    "hazard-factor": links.HazardFactor,
    "free": links.Free,
}
_COLUMNS = {
    "time": "times, or the lower ends of intervals",
    "event": "statuses, where 1 is a failure",
    "censored": "statuses, where 1 is a survivor",
    "upper": "the upper ends of intervals",
    "count": "how many units a row stands for",
    "tested": "how many units were inspected, each once; --event then counts the failed",
}
_READING = (*_COLUMNS, "ignore", "sheet", "decimal", "encoding")


def add_to(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a CSV, TSV or .xlsx file")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}

    add = parser.add_argument_group("columns (those with plain names are found)").add_argument
    for role, meaning in _COLUMNS.items():
        add(f"--{role}", metavar="COLUMN", help=meaning)
    add("--t", dest="time", help=argparse.SUPPRESS)  # an abbreviation that --tested would spoil
    add("--stress", metavar="COLUMN", **several, help="a column for each stress")
    add("--ignore", metavar="COLUMN", **several, help="columns to leave out")

    add = parser.add_argument_group("file").add_argument
    add("--codes", metavar="VALUE=MEANING", type=_pair, **several, help="as in Ausfall=failed")
    add("--sheet", metavar="NAME", help="the worksheet, if several hold data")
    add(
        "--decimal",
        metavar="MARK",
        choices=[".", ","],
        help="'.' or ',', if the numbers leave it open",
    )
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")

    add = parser.add_argument_group("model").add_argument
    add("--distribution", **_choice(DISTRIBUTIONS, "default weibull"), default="weibull")
    add("--link", **_choice(_THERMAL | _OTHER, "one for each stress; default free"), **several)
    add("--unit", type=str.upper, choices=["C", "K", "F"], help="the unit of temperature")
    add("--change-times", metavar="TIME", type=float, **several, help="when stress was stepped")
    add("--step-levels", metavar="LEVEL", type=level, **several, help="the stress in each step")
    add(
        "--tampered",
        metavar="LAG",
        type=float,
        nargs="?",
        const=0.0,
        help="steps follow the tampered failure rate, with that lag",
    )
    add("--fixed", metavar="NAME=VALUE", type=_pair, **several, help="parameters to hold")
    add(
        "--prior",
        metavar="NAME=PRIOR",
        **several,
        help="for a Bayesian fit, as in 'shape=gamma(2)'",
    )

    add = parser.add_argument_group("results").add_argument
    add("--use", metavar="LEVEL", type=level, **several, help="the stress in use; adds its B10")
    add("--quantile", metavar="P", type=float, **several, help="fractions failed; 0.1 is B10")
    add("--reliability", metavar="TIME", type=float, **several, help="times to survive")
    add("--r", "--re", dest="reliability", type=float, **several, help=argparse.SUPPRESS)  # as --t
    add("--level", type=float, default=0.95, help="the confidence (default 0.95)")
    add(
        "--method",
        **_choice((*for_a_fit(), *POSTERIOR_METHODS), "default profile, or with --prior credible"),
    )
    add("--side", **_choice(("both", "lower", "upper"), "default both"), default="both")
    add("--resamples", type=int, default=1999, help="for calibrated bounds (default 1999)")
    add("--seed", type=int, default=0, help="for calibrated bounds and --prior (default 0)")
    add("--draws", type=int, default=4000, help="from the posterior (default 4000)")
    add("--json", metavar="PATH", type=Path, help="write the results to this file")
    add("--plots", metavar="FOLDER", type=Path, help="write PNG plots to this folder")
    add("--p", dest="plots", type=Path, help=argparse.SUPPRESS)  # as --t


def _choice(choices: Any, note: str) -> dict[str, Any]:
    """An option whose values may be in any case, with or without hyphens."""
    known = {name.replace("-", ""): name for name in choices}

    def spelled(text: str) -> str:
        return known.get(re.sub("[-_ ]", "", text.lower()), text)

    help = f"{', '.join(choices)} ({note})"
    return {"type": spelled, "choices": list(choices), "metavar": "NAME", "help": help}


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} lacks an '='")
    return name, value


def level(text: str) -> Level:
    """One stress, or several joined by commas."""
    return as_level(tuple(map(float, text.split(","))), "level")


def as_flags(message: str) -> str:
    """The library's message, with the arguments that it names spelled as options."""

    def pairs(match: re.Match[str]) -> str:
        return "--codes " + re.sub(r"(?<=['\".]), (?=['\"])", " ", match[1].replace(": ", "="))

    def columns(match: re.Match[str]) -> str:
        return "--ignore " + re.sub(r"(?<=['\"]), (?=['\"])", " ", match[1])

    message = re.sub(r"\bcodes=\{(.*?)\}", pairs, message).replace(", or give start=", "")
    message = message.replace(" If that is not so, give plan=.", "")
    message = re.sub(r"; or give the whole prior [^.]*", "", message)
    message = re.sub(r" method='(\w+)'", r" --method \1", message)
    message = re.sub(r"\bignore=\[(.*)\]", columns, message)
    arguments = "|".join([*_READING, "stress", "codes", "fixed"])
    message = re.sub(rf" ({arguments})=(?=['\"])", r" --\1 ", message)
    return re.sub(rf" ({arguments})=(?=[ ,.]|$)", r" --\1", message)


def model_from(given: argparse.Namespace) -> Model:
    thermal = [name for name in given.link if name in _THERMAL]
    if thermal and not given.unit:
        raise InputError(f"--link {thermal[0]} needs the unit of temperature: --unit C, K or F.")
    if given.unit and not thermal:
        raise InputError(f"--unit applies only with --link {', '.join(_THERMAL)}.")
    chosen = [_THERMAL[n](given.unit) if n in _THERMAL else _OTHER[n]() for n in given.link]
    change = CumulativeExposure() if given.tampered is None else TamperedFailureRate(given.tampered)
    return Model(DISTRIBUTIONS[given.distribution](), chosen or links.Free(), change)


def data_from(given: argparse.Namespace) -> Data:
    stress = given.stress or None
    if given.change_times:
        if stress:
            raise InputError("Give --stress or --change-times, not both.")
        stress = Steps(given.change_times, given.step_levels or None)
    elif given.step_levels:
        raise InputError("--step-levels needs --change-times, the times between the steps.")
    reading = {name: getattr(given, name) for name in _READING}
    data = read_data(given.file, stress=stress, codes=dict(given.codes), **reading)
    if data.stress is None and (given.use or set(given.link) - {"free"}):
        raise InputError(
            "--link and --use need the stress of the test. Name its column with --stress, or give "
            "--change-times and --step-levels."
        )
    return data


def fixed_from(given: argparse.Namespace) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in given.fixed}
    except ValueError as error:
        raise InputError(f"--fixed needs a number, as in shape=2: {error}.") from None


def use_from(given: argparse.Namespace) -> Any:
    return as_level(np.hstack(given.use), "--use") if given.use else None


def targets_from(given: argparse.Namespace) -> dict[str, Any]:
    use = use_from(given)
    fractions = given.quantile or ([0.1] if given.use and not given.reliability else [])
    quantiles = (Quantile(validation.probability(p, "--quantile"), use) for p in fractions)
    times = (validation.positive(time, "--reliability") for time in given.reliability)
    return {f"B{100 * target.p:.12g}": target for target in quantiles} | {
        f"R({time:.12g})": Reliability(time, use) for time in times
    }


def method_from(given: argparse.Namespace) -> str:
    method = given.method or ("credible" if given.prior else "profile")
    if bool(given.prior) != (method in POSTERIOR_METHODS):
        problem = "does not go with" if given.prior else "needs"
        raise InputError(
            f"--method {method} {problem} --prior, whose methods are credible and hpd."
        )
    return method


def bounds_from(given: argparse.Namespace) -> dict[str, Any]:
    more = {} if given.prior else {"resamples": given.resamples, "seed": given.seed}
    return {"method": method_from(given), "level": given.level, **more}
