"""The confidence level of an interval, and the sides that it bounds."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.scales import SCALES, ScaleKey


class Confidence(NamedTuple):
    """A confidence level, with the side to bound: "both", "lower" or "upper"."""

    level: float
    side: str = "both"

    @classmethod
    def checked(cls, level: Any, side: Any = "both") -> "Confidence":
        checked = cls(
            validation.probability(level, "level"),
            validation.one_of(side, ("both", "lower", "upper"), "side"),
        )
        if checked.tail >= 0.5:
            raise InputError(f"A one-sided bound needs a level above 0.5, not {level}.")
        return checked

    @property
    def tail(self) -> float:
        return (1 - self.level) / (2 if self.side == "both" else 1)

    @property
    def z(self) -> np.ndarray:
        """The normal quantiles of the two ends, of shape (2, 1)."""
        return ndtri(self.tail) * np.array([[1.0], [-1.0]])

    @property
    def wanted(self) -> np.ndarray:
        """Whether the lower end and the upper end are asked for."""
        return np.array([self.side != "upper", self.side != "lower"])

    def opened(self, ends: np.ndarray, scale: ScaleKey) -> np.ndarray:
        """Return the ends, with one that is not asked for at the limit of the target's range."""
        limits = np.array([[SCALES[scale].least], [SCALES[scale].most]])
        return np.where(self.wanted[:, None], ends, limits)

    @property
    def least_resamples(self) -> int:
        """The fewest resamples for which an end's rank does not lie beyond the most extreme."""
        return math.ceil(1 / self.tail - 1 - 1e-9)

    def require_resamples(self, resamples: int) -> None:
        if resamples < self.least_resamples:
            raise InputError(
                f"resamples={resamples} is too few for level {self.level:g}. Use at least "
                f"{self.least_resamples}, and better some thousands."
            )

    def warn_if_too_few(self, resamples: int) -> None:
        if resamples < self.least_resamples:
            warnings.warn(
                f"{resamples} resamples are too few for level {self.level:g}: an end is the most "
                f"extreme of them. Use at least {self.least_resamples}.",
                stacklevel=3,
            )
