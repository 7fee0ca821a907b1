"""The library's messages, reworded for the command line."""

import re

from alt_jax.cli.flags import READING, READINGS

# Advice for Python, and what the command has in its place.
_ADVICE = {
    ", or give start=": "",
    "Use estimator=ProductOfSpacings(), or hold": "Hold",
    "Give plan=, with a group for each schedule, or use 'profile' intervals": (
        "Use --method profile"
    ),
    "Use AccelerationFactor()": "Use --link acceleration-factor",
    "use Free()": "use --link free",
    "such as InversePower()": "such as --link inverse-power",
    "bounds(model, data, targets) needs": "--method calibrated needs",
    "or use 'calibrated'": "or use --method calibrated",
    "Use 'calibrated'": "Use --method calibrated",
    " If that is not so, give plan=.": "",
    "Formula(...), or Free()": "--formula, or --link free",
    "such as LogLinear()": "such as --link log-linear",
    "with no varying=": "with no --varying",
    "rank whole models with compare": "compare the AIC of whole models",
    "use read_readings and a Degradation": "use alt-jax degradation",
    "Use plots.residuals": "See the residuals",
    "plots.residuals shows": "The residuals show",
    " Use plots.probability.": "",
    " Reach it with start= near": " It lies near",
    "leave 'scale' or 'a' out of known=": "leave scale or a out of --known",
    "give the model a law of stress": "give --link",
    "as stress=.": "as --stress.",
    "Use goodness_of_fit": "See the test of the whole fit",
    "'profile' intervals, or the random-weight bootstrap": "--method profile",
}
_ON_DEGRADATION = {
    "Use Paths() or WienerProcess()": "Use --process paths or wiener",
    "such as Paths()": "such as --process paths",
    "Only Destructive()": "Only --process destructive",
    "give that in every row as one profile, such as Steps([500], levels=[80, 100])": (
        "give --change-times and --step-levels in place of --stress"
    ),
    "read with relative=True": "give --relative",
    "relative=True": "--relative",
    "log=True": "--log",
    "unit=": "id=",
    "start=": "--start ",
    "limit=": "--limit ",
    " .": ".",
    " ,": ",",
    "  ": " ",
}


def as_flags(message: str, degradation: bool = False) -> str:
    """Return the library's message, with the arguments that it names spelled as options."""

    def pairs(match: re.Match[str]) -> str:
        return "--codes " + re.sub(r"(?<=['\".]), (?=['\"])", " ", match[1].replace(": ", "="))

    def columns(match: re.Match[str]) -> str:
        return "--ignore " + re.sub(r"(?<=['\"]), (?=['\"])", " ", match[1])

    message = re.sub(r" To choose that, give a plan= .*", "", message)
    for in_python, in_command in (_ADVICE | (_ON_DEGRADATION if degradation else {})).items():
        message = message.replace(in_python, in_command)
    message = re.sub(r"\bcodes=\{(.*?)\}", pairs, message)
    message = re.sub(
        r"\bknown=\{(.*?)\}",
        lambda x: "--known " + re.sub(r"'(\w+)': \.\.\.,?", r"\1=VALUE", x[1]),
        message,
    )
    message = re.sub(r"^(link|shape)_test is", "It is", message)
    message = re.sub(r"; or give the whole prior [^.]*", "", message)
    message = re.sub(r" method='(\w+)'", r" --method \1", message)
    message = re.sub(r"\bignore=\[(.*?['\"])\]", columns, message)
    arguments = "|".join([*READING, *READINGS, "stress", "codes", "fixed", "id", "value"])
    message = re.sub(rf" ({arguments})=(?=['\"])", r" --\1 ", message)
    return re.sub(rf"(^| )({arguments})=(?=[ ,.]|$)", r"\1--\2", message)
