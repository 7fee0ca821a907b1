"""The scales on which targets are computed and intervals are formed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit


class Scale(NamedTuple):
    to_natural: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of `to_natural`
    least: float  # the range of the natural values
    most: float


SCALES = {
    "identity": Scale(np.asarray, np.ones_like, -np.inf, np.inf),
    "log": Scale(np.exp, np.exp, 0.0, np.inf),
    "logit": Scale(expit, lambda x: expit(x) * expit(-x), 0.0, 1.0),
    # Computed as it is, because it may be 0, but given intervals on the log scale.
    "nonnegative": Scale(np.asarray, np.ones_like, 0.0, np.inf),
    # Computed as a logarithm, because it may be 1, but given intervals on the logit scale.
    "fraction": Scale(np.exp, np.exp, 0.0, 1.0),
}


class Values(NamedTuple):
    """A target and its standard error, on the scale on which it is computed. NaN if unusable."""

    scale: str
    value: np.ndarray
    error: np.ndarray

    def natural(self) -> "Values":
        scale = SCALES[self.scale]
        with np.errstate(over="ignore", invalid="ignore"):
            value = scale.to_natural(self.value)
            slope = value if scale.slope is scale.to_natural else scale.slope(self.value)
            return Values("identity", value, self.error * slope)

    def working(self) -> "Values":
        """Log for a positive target, logit for a probability, and the target itself otherwise."""
        if self.scale not in ("nonnegative", "fraction"):
            return self
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.scale == "fraction":
                rest = -np.expm1(self.value)
                return Values("logit", self.value - np.log(rest), self.error / rest)
            return Values("log", np.log(self.value), self.error / self.value)

    def back(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return SCALES[self.scale].to_natural(values)
