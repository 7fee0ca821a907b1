"""One parameter's prior, read from a frozen SciPy distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from alt_jax.errors import InputError
from alt_jax.numerics.elementary import log, log1p

# The log density up to a constant, at z = (x − loc)/scale, given the shapes. SciPy has the rest.
KERNELS: dict[str, Callable[..., Array]] = {
    "norm": lambda z, *_: -z * z / 2,
    "truncnorm": lambda z, *_: -z * z / 2,
    "lognorm": lambda z, s, *_: -log(z) - (log(z) / s) ** 2 / 2,
    "gamma": lambda z, a, *_: (a - 1) * log(z) - z,
    "invgamma": lambda z, a, *_: -(a + 1) * log(z) - 1 / z,
    "expon": lambda z, *_: -z,
    "uniform": lambda z, *_: 0 * z,
    "beta": lambda z, a, b, *_: (a - 1) * log(z) + (b - 1) * log1p(-z),
    "loguniform": lambda z, *_: -log(z),
}


@dataclass(frozen=True, repr=False)
class Marginal:
    """One parameter's prior, as the name of a SciPy family and its arguments."""

    family: str
    shapes: tuple[float, ...]
    loc: float
    scale: float

    @classmethod
    def of(cls, parameter: str, frozen: Any) -> "Marginal":
        """Read a frozen SciPy distribution, or raise an `InputError` if it is not supported."""
        where, kind = f"The prior of {parameter!r}", getattr(frozen, "dist", None)
        if kind is None or not hasattr(frozen, "kwds"):
            raise InputError(
                f"{where} must be a frozen SciPy distribution, such as scipy.stats.gamma(2, "
                f"scale=3), not {frozen!r:.80}. To hold a parameter at a value, use fixed=."
            )
        family = "loguniform" if kind.name == "reciprocal" else kind.name
        if family not in KERNELS:
            raise InputError(
                f"{where} is a {family}. Choose from: {', '.join(KERNELS)}; or give the whole "
                "prior as a JAX function of the parameter dict."
            )
        names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        if any(np.ndim(value) for value in given.values()):
            raise InputError(f"{where} has an array among its arguments. Give single numbers.")
        *shapes, loc, scale = (float(given[name]) for name in names)
        marginal = cls(family, tuple(shapes), loc, scale)
        with np.errstate(invalid="ignore"):
            valid = np.isfinite([loc, scale]).all() and not np.isnan(frozen.support()).any()
        if not valid:
            raise InputError(
                f"{where}, {marginal}, is no distribution: an argument is out of range."
            )
        return marginal

    @property
    def frozen(self) -> Any:
        from scipy import stats  # slow to import

        return getattr(stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    def __repr__(self) -> str:
        shown = [f"{shape:.10g}" for shape in self.shapes]
        shown += [f"loc={self.loc:.10g}"] if self.loc else []
        shown += [f"scale={self.scale:.10g}"] if self.scale != 1 else []
        return f"{self.family}({', '.join(shown)})"
