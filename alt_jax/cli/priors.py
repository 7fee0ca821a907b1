"""The parsing of `--prior NAME=FAMILY(ARGUMENTS)`, which is read as text and never run."""

import re
from typing import Any

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.bayes.marginals import KERNELS

_EXAMPLE = "Write it as in SciPy, such as 'power=norm(3, 0.5)' or 'shape=gamma(2, scale=0.5)'."


def prior_from(texts: list[str]) -> dict[str, Any]:
    prior = {}
    for text in texts:
        if not (match := re.fullmatch(r"\s*(.+?)\s*[=~]\s*(\w+)\s*\((.*)\)\s*", text)):
            raise InputError(f"Cannot read --prior {text!r}. {_EXAMPLE}")
        if match[1] in prior:
            raise InputError(f"--prior names {match[1]!r} twice.")
        prior[match[1]] = _frozen(text, match[2].lower(), match[3])
    return prior


def _frozen(text: str, family: str, arguments: str) -> Any:
    """Return the frozen SciPy distribution of that family, with the arguments parsed as numbers."""
    from scipy import stats  # slow to import

    # Other names of families are refused, since they may suggest another parametrisation.
    family = validation.one_of(
        "norm" if family == "normal" else family, KERNELS, "family in --prior:"
    )
    pairs = [part.rpartition("=") for part in arguments.split(",") if part.strip()]
    try:
        named = {name.strip(): float(value) for name, _, value in pairs if name}
        if len(named) != sum(bool(name) for name, _, _ in pairs):
            raise ValueError("an argument stands twice")
        return getattr(stats, family)(
            *(float(value) for name, _, value in pairs if not name), **named
        )
    except (TypeError, ValueError) as error:
        shapes = ", ".join(filter(None, [getattr(stats, family).shapes, "loc, scale"]))
        raise InputError(
            f"Cannot read --prior {text!r}: {family} takes the numbers {shapes}. {_EXAMPLE}"
        ) from error
