"""Models, parameters, priors and the library's notes in words, with no Python in them."""

import re
from collections.abc import Iterable
from typing import Any

from alt_jax.cli.flags import DISTRIBUTIONS
from alt_jax.inference.bayes.marginals import Marginal
from alt_jax.stress.labels import Labels, printable
from alt_jax.stress.profiles import Mission

_PEOPLE = "Weibull|Rayleigh|Lindley|Birnbaum|Saunders|Gaussian|Burr|XII|Lomax|Gompertz"
_NAMES = {
    **{
        name: re.sub(rf"(?!{_PEOPLE})\b[A-Z]", lambda x: x[0].lower(), " ".join(words))
        for name in DISTRIBUTIONS.values()
        for words in [re.findall("XII|[A-Z][a-z]+", name)]
    },
    "LogLogistic": "log-logistic",
    "BirnbaumSaunders": "Birnbaum–Saunders",
    **{name: f"the {name} law" for name in ("Arrhenius", "Eyring", "Black", "Peck")},
    "NorrisLandzberg": "the Norris–Landzberg law",
    "InversePower": "the inverse power law",
    "LogLinear": "the log-linear law",
    "Free": "a separate scale for each stress",
    "AccelerationFactor": "one acceleration factor",
    "HazardFactor": "one factor on the hazard",
    "Formula": "the formula",
    "CumulativeExposure": "cumulative exposure",
    "TamperedFailureRate": "the tampered failure rate",
    "GammaProcess": "gamma process",
    "InverseGaussianProcess": "inverse Gaussian process",
    "Destructive": "destructive readings",
}
_AROUND = {
    "Threshold": "{} with a threshold",
    "LimitedPopulation": "{} in a limited population",
    "Paths": "paths with {} lives",
}
_METHODS = {
    "profile": "the profile likelihood",
    "wald": "Wald's method",
    "wald-log": "Wald's method on the logarithm",
    "calibrated": "the profile likelihood, calibrated by simulation",
    "chi-square": "the chi-square rule of the qualification standards",
    "credible": "the posterior, with equal tails",
    "hpd": "the posterior, at its highest density",
}
_PRIORS = {
    "norm": "normal", "lognorm": "lognormal", "invgamma": "inverse gamma", "expon": "exponential",
    "truncnorm": "truncated normal", "loguniform": "log-uniform",
}  # fmt: skip


def in_words(text: str) -> str:
    """Return a text with each model's repr replaced by words.

    >>> in_words("Threshold(Weibull()) under Arrhenius(unit='C'); WienerProcess(spread=True)")
    'Weibull with a threshold under the Arrhenius law; Wiener process with spread'
    """
    call = r"\((?:'[^']*'|\"[^\"]*\"|[^()])*\)"
    text = re.sub(rf"\b({'|'.join(_NAMES)}){call}", lambda x: _NAMES[x[1]], text)
    text = re.sub(r"\b(Gamma|InverseGaussian)Process\b", lambda x: _NAMES[x[0]], text)
    text = re.sub(r"\((the [^()]*, the [^()]*)\)", lambda x: listed(x[1].split(", ")), text)
    text = text.replace("cause's Model", "cause's model")
    for name, form in _AROUND.items():
        text = re.sub(rf"\b{name}\((?:distribution=)?([^()]*)\)", form.format(r"\1"), text)

    def wiener(match: re.Match[str]) -> str:
        extras = " and ".join(re.findall(r"(\w+)=True", match[0]))
        return "Wiener process" + (extras and f" with {extras}")

    return re.sub(r"\bWienerProcess(\([^()]*\))?", wiener, text)


def parameter(name: str, causes: Iterable[str] = ()) -> str:
    """Return the name of a parameter, or of a formula's term, as a reader would write it."""
    for cause in sorted(causes, key=len, reverse=True):
        if name.startswith(f"{cause}_"):
            return f"cause {printable(cause)}: {parameter(name.removeprefix(f'{cause}_'))}"
    name = re.sub(r"\bC\(([^(),]*)[^()]*\)", r"\1", name).replace("`", "")
    name = re.sub(r"\[(?:T\.)?([^\[\]]*)\]", r" is \1", name)
    name = re.sub(r"\b(np\.)?log\(", "ln(", re.sub(r"\bI\(", "(", name))
    name = re.sub(r" ?\*\* ?([23])\b(?!\.)", lambda x: "²³"[int(x[1]) - 2], name)
    return name.replace("**", "^").replace("_", " ")


def without_names(text: str, names: Iterable[str]) -> str:
    """Return a note with the parameters and targets in it spelled as in the tables."""
    for name in sorted(names, key=len, reverse=True):
        text = text.replace(repr(name), parameter(name))
        text = re.sub(rf"(?<!\w){re.escape(name)}=", lambda x: f"{parameter(x[0][:-1])} = ", text)
        text = text.replace(name, parameter(name)) if "_" in name else text
    return text


def where(stress: Any, labels: Labels) -> str:
    """Return a level or a mission as a phrase that ends a clause, such as " at 55 °C"."""
    text = labels.profile(stress)
    if isinstance(stress, Mission):
        return f" under {text}" if text.startswith("a mission") else f" at {text} of the time"
    if all(labels.units) or labels.columns.text:
        return f" at {text}"
    return f" at ({text})" if labels.units[1:] else f" at {labels.axis(0)} = {text}"


def method(name: str) -> str:
    return _METHODS[name]


def prior(marginal: Marginal) -> str:
    family, loc, scale = _PRIORS.get(marginal.family, marginal.family), marginal.loc, marginal.scale
    if family == "normal":
        return f"normal with mean {loc:g} and standard deviation {scale:g}"
    if family == "uniform":
        return f"uniform from {loc:g} to {loc + scale:g}"
    parts = [f"shape {x:g}" for x in marginal.shapes] + [f"location {loc:g}"] * bool(loc)
    return f"{family} with {listed([*parts, f'scale {scale:g}'])}"


def listed(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
