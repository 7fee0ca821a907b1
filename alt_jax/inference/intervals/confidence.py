"""How sure an interval is to be, and on which sides."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.targets.scales import SCALES


class Confidence(NamedTuple):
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
        return np.array([self.side != "upper", self.side != "lower"])

    def opened(self, ends: np.ndarray, scale: str) -> np.ndarray:
        """A one-sided bound's other end is the limit of the target's range."""
        limits = np.array([[SCALES[scale].least], [SCALES[scale].most]])
        return np.where(self.wanted[:, None], ends, limits)

    @property
    def least_resamples(self) -> int:
        """With fewer, the rank of an end would lie beyond the most extreme of them."""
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
