"""The words in which printed tables and figures name measures and methods."""

import re
import unicodedata

_MEASURES = {
    "mse": "MSE",
    "rmse": "RMSE",
    "mae": "MAE",
    "rab": "relative absolute bias",
    "relative_mse": "relative MSE",
    "empirical_se": "empirical SE",
    "mean_se": "mean SE",
    "std_error": "SE",
    "miss_low": "misses below",
    "miss_high": "misses above",
    "rate": "rejection rate",
}
_METHODS = {
    "wald": "Wald",
    "wald-log": "log Wald",
    "hpd": "HPD",
    "bca": "BCa",
    "student": "boot-t",
    "student-log": "log boot-t",
    "student-shortest": "shortest boot-t",
    "percentile-shortest": "shortest percentile",
}
GREEK = {
    (str.capitalize if letter.isupper() else str.lower)(
        unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    ): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"


def of_measure(name: str) -> str:
    if name.endswith("_mcse"):
        return f"MCSE of {of_measure(name.removesuffix('_mcse'))}"
    return _MEASURES.get(name) or of_parameter(name)


def of_method(name: str) -> str:
    return _METHODS.get(name) or _spaced(name)


def of_parameter(name: str) -> str:
    """Return the name of a target or a setting as it is printed.

    >>> of_parameter("theta_1"), of_parameter("activation_energy"), of_parameter("B10")
    ('θ₁', 'activation energy', 'B10')
    """
    lowered = str.maketrans("0123456789", SUBSCRIPTS, "_")
    name = re.sub(r"(?<=[^\W\d_])_\d+(?![^\W_])", lambda x: x[0].translate(lowered), name)
    return _spaced(re.sub(r"[A-Za-z]+", lambda x: GREEK.get(x[0], x[0]), name))


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", name)
