"""The scales on which targets are computed and intervals are formed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from alt_jax.ranges import Range


class Scale(NamedTuple):
    """The map from a computing scale to a target's natural values, with their range."""

    to_natural: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of `to_natural`
    least: float  # the range of the natural values
    most: float


# A scale is named, or is that of a parameter with bounds of its own.
ScaleKey = str | Range


class _Scales(dict[ScaleKey, Scale]):
    """The scales by name. That of a parameter's `Range` is made when it is looked up."""

    def __missing__(self, within: Range) -> Scale:
        def slope(coordinate: np.ndarray) -> np.ndarray:
            return np.exp(within.log_slope(coordinate))

        return Scale(within.to_value, slope, within.low, within.high)


def _root(square: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(square, 0.0))


SCALES = _Scales(
    {
        "identity": Scale(np.asarray, np.ones_like, -np.inf, np.inf),
        "log": Scale(np.exp, np.exp, 0.0, np.inf),
        "logit": Scale(expit, lambda x: expit(x) * expit(-x), 0.0, 1.0),
        # Computed as it is, because it may be 0, but given intervals on the log scale.
        "nonnegative": Scale(np.asarray, np.ones_like, 0.0, np.inf),
        # The same, for a standard deviation that is computed as its square.
        "squared": Scale(_root, lambda x: 0.5 / np.where(x > 0, _root(x), np.inf), 0.0, np.inf),
        # Computed as a logarithm, because it may be 1, but given intervals on the logit scale.
        "fraction": Scale(np.exp, np.exp, 0.0, 1.0),
    }
)


class Values(NamedTuple):
    """A target and its standard error, on the scale on which it is computed. NaN if unusable."""

    scale: ScaleKey
    value: np.ndarray
    error: np.ndarray

    def natural(self) -> "Values":
        """Return the target in its own unit, with its standard error by the delta method."""
        scale = SCALES[self.scale]
        with np.errstate(over="ignore", invalid="ignore"):
            value = scale.to_natural(self.value)
            slope = value if scale.slope is scale.to_natural else scale.slope(self.value)
            return Values("identity", value, self.error * slope)

    def working(self) -> "Values":
        """Return the target as a log if positive, as a logit if a probability, or else as it is."""
        if self.scale not in ("nonnegative", "squared", "fraction"):
            return self
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.scale == "fraction":
                rest = -np.expm1(self.value)
                return Values("logit", self.value - np.log(rest), self.error / rest)
            _, value, error = self.natural()
            return Values("log", np.log(value), error / value)

    def back(self, values: np.ndarray) -> np.ndarray:
        """Convert values from this scale to the target's own unit."""
        with np.errstate(over="ignore"):
            return SCALES[self.scale].to_natural(values)
