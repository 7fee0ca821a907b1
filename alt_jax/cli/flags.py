"""The commands' options. This file imports no library, so that the help comes at once."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

# Each name on the command line, and the public class that it stands for.
DISTRIBUTIONS = {
    "weibull": "Weibull",
    "lognormal": "Lognormal",
    "exponential": "Exponential",
    "gamma": "Gamma",
    "log-logistic": "LogLogistic",
    "generalized-rayleigh": "GeneralizedRayleigh",
    "linear-failure-rate": "LinearFailureRate",
    "lindley": "Lindley",
    "generalized-gamma": "GeneralizedGamma",
    "birnbaum-saunders": "BirnbaumSaunders",
    "inverse-gaussian": "InverseGaussian",
    "inverse-weibull": "InverseWeibull",
    "burr-xii": "BurrXII",
    "lomax": "Lomax",
    "gompertz": "Gompertz",
    "generalized-exponential": "GeneralizedExponential",
}
THERMAL = {
    "arrhenius": "Arrhenius",
    "eyring": "Eyring",
    "black": "Black",
    "peck": "Peck",
    "norris-landzberg": "NorrisLandzberg",
}
LINKS = THERMAL | {
    "inverse-power": "InversePower",
    "log-linear": "LogLinear",
    "acceleration-factor": "AccelerationFactor",
    "hazard-factor": "HazardFactor",
    "free": "Free",
}
METHODS = ("profile", "wald", "wald-log", "calibrated", "chi-square", "credible", "hpd")
COLUMNS = {
    "time": "times, or the lower ends of intervals",
    "event": "statuses, where 1 is a failure",
    "censored": "statuses, where 1 is a survivor",
    "upper": "the upper ends of intervals",
    "count": "how many units a row stands for",
    "tested": "how many units were inspected, each once; --event then counts the failed",
    "readouts": "the same, where each later row inspects the same units again",
}
TRUNCATIONS = {
    "entry": "ages from which units were watched",
    "cutoff": "ages by which units had to fail to be on record",
}
# The arguments of `read_data` that have an option of the same name and form.
READING = (
    *COLUMNS,
    *TRUNCATIONS,
    "cause",
    "profiles",
    "profile",
    "ignore",
    "sheet",
    "decimal",
    "encoding",
)
PROCESSES = {
    "paths": "Paths",
    "wiener": "WienerProcess",
    "gamma": "GammaProcess",
    "inverse-gaussian": "InverseGaussianProcess",
    "destructive": "Destructive",
}
# The arguments of `read_readings` that have an option of the same name and form.
READINGS = ("time", "exact", "relative", "ignore", "sheet", "decimal", "encoding")
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
# Scripts may abbreviate the first release's options, so later options must not make that ambiguous.
_FIRST = (
    "--help --time --event --censored --upper --count --stress --ignore --codes --sheet --decimal "
    "--encoding --distribution --link --unit --change-times --step-levels --fixed --use "
    "--quantile --reliability --level --method --json --plots"
)


def add_to(parser: argparse.ArgumentParser) -> None:
    """Add the options of `alt-jax fit` to a parser."""
    parser.add_argument("file", metavar="FILE", type=Path, help="a CSV, TSV or .xlsx file")

    add = parser.add_argument_group("columns (those with plain names are found)").add_argument
    for role, meaning in COLUMNS.items():
        add(f"--{role}", metavar="COLUMN", help=meaning)
    add("--stress", metavar="COLUMN", **_SEVERAL, help="a column for each stress or category")
    add("--cause", metavar="COLUMN", help="causes of failure, each of which gets its own model")
    for name, meaning in TRUNCATIONS.items():
        add(f"--{name}", metavar="COLUMN", type=_column_or_time, help=f"{meaning}; or one for all")
    add("--ignore", metavar="COLUMN", **_SEVERAL, help="columns to leave out")

    add = parser.add_argument_group("file").add_argument
    add("--codes", metavar="VALUE=MEANING", type=_pair, **_SEVERAL, help="as in Ausfall=failed")
    _add_file(add)

    add = parser.add_argument_group("model").add_argument
    add(
        "--distribution",
        **_choice(DISTRIBUTIONS, "default weibull; exponential for a constant FIT"),
    )
    _add_link(add)
    _add_energy(add)
    add(
        "--varying",
        metavar="NAME",
        **_SEVERAL,
        help="a parameter that stress changes too: shape, shape=LINK or 'shape~FORMULA'",
    )
    add("--threshold", action="store_true", help="no unit fails before a time, to be estimated")
    add("--limited-population", action="store_true", help="only a fraction of the units can fail")
    add(
        "--prior",
        metavar="NAME=PRIOR",
        **_SEVERAL,
        help="for a Bayesian fit, as in 'shape=gamma(2)'",
    )

    add = parser.add_argument_group("steps of stress").add_argument
    _add_steps(add)
    add("--profiles", metavar="FILE", help="or a table or sheet with a row for each step")
    add("--profile", metavar="COLUMN", help="which of its profiles each unit followed")
    add(
        "--tampered",
        metavar="LAG",
        type=float,
        nargs="?",
        const=0.0,
        help="steps follow the tampered failure rate, with that lag",
    )

    add = parser.add_argument_group("causes of failure (with --cause)").add_argument
    add("--shared", metavar="NAME", **_SEVERAL, help="parameters that all causes share")
    add(
        "--distribution-of",
        metavar="CAUSE=NAME",
        type=_cause_and_family,
        **_SEVERAL,
        help="as in wear=lognormal",
    )
    add("--only", metavar="CAUSE", **_SEVERAL, help="also give the results if only these acted")

    add = parser.add_argument_group("results").add_argument
    _add_targets(add)
    add(
        "--fit-rate",
        metavar="AGE",
        type=float,
        nargs="?",
        const=0.0,
        help="failures in 10^9 hours, at that age unless the rate is constant",
    )
    add(
        "--method",
        **_choice(
            METHODS,
            "default profile; chi-square for a qualification, else calibrated with no maximum; "
            "credible with --prior",
        ),
    )
    add("--draws", type=int, default=4000, help="from the posterior (default 4000)")
    ranked = _choice(DISTRIBUTIONS, "")
    ranked["help"] = "rank distributions by AIC (default: the usual six)"
    add("--rank", **ranked, nargs="*")
    add("--checks", action="store_true", help="test the link, a common shape and the whole fit")
    _add_outputs(add)


def add_degradation_to(parser: argparse.ArgumentParser) -> None:
    """Add the options of `alt-jax degradation` to a parser."""
    parser.add_argument("file", metavar="FILE", type=Path, help="a CSV, TSV or .xlsx file")
    parser.set_defaults(profiles=None, only=[], fit_rate=None)

    add = parser.add_argument_group("columns (those with plain names are found)").add_argument
    add("--id", metavar="COLUMN", help="the names of the units")
    add("--time", metavar="COLUMN", help="times, unless the headings are times")
    add("--value", metavar="COLUMN", **_SEVERAL, help="the readings; or one for each unit or time")
    add("--stress", metavar="COLUMN", **_SEVERAL, help="a column for each stress or category")
    add("--exact", metavar="COLUMN", help="0 where the true value is above the reading")
    add("--ignore", metavar="COLUMN", **_SEVERAL, help="columns to leave out")
    add("--relative", action="store_true", help="divide by each unit's reading at time 0")
    _add_file(parser.add_argument_group("file").add_argument)

    add = parser.add_argument_group("model").add_argument
    add("--limit", type=float, required=True, help="the reading at which a unit has failed")
    add("--start", type=float, help="the reading of a new unit (default 0, or 1 with --relative)")
    add("--log", action="store_true", help="the process is that of the readings' logarithms")
    add("--process", **_choice(PROCESSES, "default paths"), default="paths")
    add("--distribution", **_choice(DISTRIBUTIONS, "of life under paths; default lognormal"))
    add("--spread", action="store_true", help="under wiener, each unit has a drift of its own")
    add("--error", action="store_true", help="under wiener, readings have an error")
    _add_link(add)
    _add_steps(parser.add_argument_group("steps of stress").add_argument)

    add = parser.add_argument_group("results").add_argument
    _add_targets(add)
    add("--method", **_choice(METHODS[:4], "default profile"), default="profile")
    add("--rank", action="store_true", help="rank the processes by AIC")
    _add_outputs(add)


def add_demonstration_to(parser: argparse.ArgumentParser) -> None:
    """Add the options of `alt-jax demonstrate` to a parser."""
    parser.set_defaults(file=None, profiles=None, report=None)
    group = parser.add_argument_group("requirement")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--reliability", metavar="R", type=float, help="the share that must survive until --at")
    add("--quantile", metavar="P", type=float, help="the most that may fail by --at; 0.1 for B10")
    add("--mean-life", metavar="TIME", type=float, help="the least mean life")
    add("--fit-rate", metavar="FIT", type=float, help="the most failures in 10^9 hours")
    add = group.add_argument
    add("--at", metavar="TIME", type=float, help="the time in use")
    add("--use", metavar="LEVEL", type=level, help="the stress in use; join several with commas")
    _add_mission(add)
    add("--level", "--confidence", type=float, required=True, help="the confidence, such as 0.9")

    group = parser.add_argument_group("test")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--units", type=int, help="how many units there are; gives the time")
    add("--time", type=float, help="how long the test may run; gives the units")
    add = group.add_argument
    add("--failures", type=int, default=0, help="how many may fail (default 0)")
    add("--stress", metavar="LEVEL", type=level, help="the stress of the test (default: as in use)")

    add = parser.add_argument_group("what is known").add_argument
    add(
        "--distribution",
        **_choice(DISTRIBUTIONS, "default weibull; exponential for a constant FIT"),
    )
    add("--link", **_choice(LINKS, "one for each stress"), **_SEVERAL)
    add("--unit", type=str.upper, choices=["C", "K", "F"], help="the unit of temperature")
    add(
        "--known",
        "--fixed",
        dest="fixed",
        metavar="NAME=VALUE",
        type=_pair,
        **_SEVERAL,
        help="all parameters but the scale, as in shape=2",
    )
    _add_energy(add)

    add = parser.add_argument_group("results").add_argument
    add("--time-unit", metavar="NAME", help="what to call the unit of time, such as hours")
    add("--json", metavar="PATH", type=Path, help="write the test to this file")
    add("--plots", metavar="FOLDER", type=Path, help="write a plot of the chance of passing here")


def _add_energy(add: Callable[..., Any]) -> None:
    add("--activation-energy", metavar="EV", type=float, help="assume it; implies --link arrhenius")


def _add_mission(add: Callable[..., Any]) -> None:
    add("--mission", metavar="FILE", help="in place of --use, a table of the hours at each stress")


def _add_file(add: Callable[..., Any]) -> None:
    add("--sheet", metavar="NAME", help="the worksheet, if several hold data")
    add(
        "--decimal",
        metavar="MARK",
        choices=[".", ","],
        help="'.' or ',', if the numbers leave it open",
    )
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")


def _add_link(add: Callable[..., Any]) -> None:
    add("--link", **_choice(LINKS, "one for each stress; default free"), **_SEVERAL)
    add("--formula", metavar="TEXT", help="for ln scale, as in 'log(volts) + C(supplier)'")
    add("--unit", type=str.upper, choices=["C", "K", "F"], help="the unit of temperature")
    add("--fixed", metavar="NAME=VALUE", type=_pair, **_SEVERAL, help="parameters to hold")


def _add_steps(add: Callable[..., Any]) -> None:
    add("--change-times", metavar="TIME", type=float, **_SEVERAL, help="when stress was stepped")
    add("--step-levels", metavar="LEVEL", type=level, **_SEVERAL, help="the stress in each step")


def _add_targets(add: Callable[..., Any]) -> None:
    add(
        "--use",
        metavar="LEVEL",
        **_SEVERAL,
        help="the stress in use, as in 130 or 'volts=35' 'supplier=A'; adds its B10",
    )
    _add_mission(add)
    add("--quantile", metavar="P", type=float, **_SEVERAL, help="fractions failed; 0.1 is B10")
    add("--reliability", metavar="TIME", type=float, **_SEVERAL, help="times to survive")
    add("--mean-life", action="store_true", help="the mean time to failure")
    add("--acceleration", action="store_true", help="each tested stress's factor, with its bounds")
    add("--time-unit", metavar="NAME", help="such as hours, if the heading of the times lacks it")
    add("--level", type=float, default=0.95, help="the confidence (default 0.95)")
    add("--side", **_choice(("both", "lower", "upper"), "default both; lower for a qualification"))
    add(
        "--resamples",
        type=int,
        default=1999,
        help="for calibrated bounds and checks (default 1999)",
    )
    add("--seed", type=int, default=0, help="for all that is simulated (default 0)")


def _add_outputs(add: Callable[..., Any]) -> None:
    add("--json", metavar="PATH", type=Path, help="write the results to this file")
    add("--plots", metavar="FOLDER", type=Path, help="write PNG plots to this folder")
    add("--report", metavar="PATH", type=Path, help="write one HTML page, with the plots")


def _choice(choices: Any, note: str) -> dict[str, Any]:
    """Return the settings of an option whose values may have any case, and hyphens or none."""
    help = f"{', '.join(choices)} ({note})"
    return {
        "type": lambda text: spelled(text, choices),
        "choices": list(choices),
        "metavar": "NAME",
        "help": help,
    }


def spelled(text: str, choices: Iterable[str]) -> str:
    """Return the choice that the text matches but for case and separators, or else the text."""
    known = {name.replace("-", ""): name for name in choices}
    return known.get(re.sub("[-_ ]", "", text.lower()), text)


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} lacks an '='")
    return name, value


def _cause_and_family(text: str) -> tuple[str, str]:
    cause, name = _pair(text)
    if (family := spelled(name, DISTRIBUTIONS)) not in DISTRIBUTIONS:
        raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(DISTRIBUTIONS)}")
    return cause, family


def _column_or_time(text: str) -> str | float:
    return float(text) if re.fullmatch(r"[-+]?\.?\d[\d.]*([eE][-+]?\d+)?", text) else text


def level(text: str) -> float | tuple[float, ...]:
    """Parse a level: one stress, or several joined by commas."""
    values = tuple(map(float, text.split(",")))
    return values[0] if len(values) == 1 else values


def unabbreviated(arguments: Sequence[str]) -> list[str]:
    """Expand each abbreviation that matches exactly one of the options in `_FIRST`."""

    def whole(argument: str) -> str:
        flag, equals, value = argument.partition("=")
        meant = [name for name in _FIRST.split() if len(flag) > 2 and name.startswith(flag)]
        return meant[0] + equals + value if len(meant) == 1 else argument

    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [*map(whole, arguments[:end]), *arguments[end:]]
