"""Interval formulas. Each takes a target's values in many samples and gives two ends for each."""

import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from alt_jax import validation
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimands import Estimands, Linearised
from alt_jax.inference.estimation import Estimates
from alt_jax.inference.profile import profile_ends
from alt_jax.inference.scales import SCALES, Values
from alt_jax.model.sample import Sample
from alt_jax.numerics.kernels import Tiling

LIKELIHOOD_METHODS = ("profile", "wald", "wald-log")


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

    def warn_if_too_few(self, resamples: int) -> None:
        if (resamples + 1) * self.tail < 1 - 1e-9:
            warnings.warn(
                f"{resamples} resamples are too few for level {self.level:g}: an end is the most "
                f"extreme of them. Use at least {np.ceil(1 / self.tail - 1 - 1e-9):.0f}.",
                stacklevel=3,
            )


def likelihood_ends(
    method: str,
    confidence: Confidence,
    estimands: Estimands,
    near: Linearised,
    fitted: tuple[Sample, Estimates],
    tiling: Tiling,
) -> np.ndarray:
    """Shape (targets, 2, samples), for one of `LIKELIHOOD_METHODS`."""
    z, wanted = confidence.z, confidence.wanted
    if method == "profile":
        found = np.full((2, *near.value.shape), np.nan)
        found[wanted] = profile_ends(estimands, *fitted, near, z[wanted, 0], tiling)
    ends = []
    for k, values in enumerate(estimands.values(near)):
        if method == "profile":
            both = values.back(found[:, k])
        else:
            on = values.natural() if method == "wald" else values.working()
            both = on.back(on.value + z * on.error)
        ends.append(confidence.opened(both, values.scale))
    return np.stack(ends)


class _Ordered:
    """Each sample's usable resamples in increasing order, followed by NaN."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.sort(values, axis=-1)
        self.count = (~np.isnan(self.values)).sum(axis=-1)

    def at_rank(self, rank: np.ndarray) -> np.ndarray:
        """Interpolated order statistics. Ranks count from 1 and have shape (any, samples)."""
        last = np.maximum(self.count - 1, 0)
        position = np.clip(np.nan_to_num(rank) - 1, 0, last)
        below, samples = position.astype(int), np.arange(len(last))
        low, high = self.values[samples, below], self.values[samples, np.minimum(below + 1, last)]
        value = np.where(
            (low == high) | (position == below), low, low + (position - below) * (high - low)
        )
        return np.where((self.count > 1) & ~np.isnan(rank), value, np.nan)

    def quantiles(self, z: np.ndarray) -> np.ndarray:
        # Rank (B + 1)·p, as in Davison and Hinkley, is exact for a pivot.
        return self.at_rank(ndtr(z) * (self.count + 1))

    def window(self, confidence: Confidence, shortest: bool) -> np.ndarray:
        ends = self.quantiles(confidence.z)
        if not shortest or confidence.side != "both":
            return ends
        span = confidence.level * (self.count + 1)
        first = (
            np.arange(1, (1 - confidence.level) * (self.values.shape[-1] + 1) + 1)[:, None]
            + 0 * span
        )
        first[first + span > self.count + 1e-9] = np.nan
        windows = np.stack([self.at_rank(first), self.at_rank(first + span)], axis=1)
        windows = np.concatenate([ends[None], windows])
        best = np.nan_to_num(windows[:, 1] - windows[:, 0], nan=np.inf).argmin(axis=0)
        return np.take_along_axis(windows, best[None, None], axis=0)[0]


class Resampled:
    """One target's estimates, of shape (samples,), and their resamples, (samples, resamples).

    `scores` gives the resamples' scores at the estimate in the target's least favourable
    direction, or None for no acceleration.
    """

    def __init__(self, estimate: Values, resamples: Values, scores: Callable[[], Any]) -> None:
        self.estimate, self.resamples, self._scores = estimate, resamples, scores

    def ends(self, method: str, confidence: Confidence) -> np.ndarray:
        """Shape (2, samples). NaN where the method does not apply."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ends = BOOTSTRAP_METHODS[method](self, confidence)
        return confidence.opened(ends, self.estimate.scale)

    @cached_property
    def _natural(self) -> tuple[Values, Values]:
        return self.estimate.natural(), self.resamples.natural()

    @cached_property
    def _ordered(self) -> _Ordered:
        return _Ordered(self._natural[1].value)

    @cached_property
    def _natural_pivots(self) -> tuple[Values, _Ordered]:
        return _pivots(*self._natural)

    @cached_property
    def _working_pivots(self) -> tuple[Values, _Ordered]:
        return _pivots(self.estimate.working(), self.resamples.working())

    def _normal(self, confidence: Confidence) -> np.ndarray:
        estimate, resamples = self._natural
        spread = np.sqrt(_mean((resamples.value - estimate.value[:, None]) ** 2))
        return estimate.value + confidence.z * spread

    def _bca(self, confidence: Confidence) -> np.ndarray:
        estimate, resamples = self.estimate.value[:, None], self.resamples.value
        bias = ndtri(_mean(np.sign(estimate - resamples)) / 2 + 0.5)
        acceleration = 0.0
        if (scores := self._scores()) is not None:
            # Efron (1987): a sixth of the skewness of the score.
            scores = np.where(np.isnan(resamples), np.nan, scores)
            scores = scores - _mean(scores)[:, None]
            square = scores * scores
            acceleration = np.nan_to_num(_mean(square * scores) / _mean(square) ** 1.5 / 6)
        shifted = bias + confidence.z
        return self._ordered.quantiles(bias + shifted / np.maximum(1 - acceleration * shifted, 0.0))


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the usable resamples, if there are at least two."""
    usable = ~np.isnan(values)
    count = usable.sum(axis=-1)
    return np.where(count > 1, np.where(usable, values, 0.0).sum(axis=-1) / count, np.nan)


def _pivots(estimate: Values, resamples: Values) -> tuple[Values, _Ordered]:
    pivots = (resamples.value - estimate.value[:, None]) / resamples.error
    return estimate, _Ordered(np.where(estimate.error[:, None] == 0, 0.0, pivots))


def _student(
    pivots: tuple[Values, _Ordered], confidence: Confidence, shortest: bool = False
) -> np.ndarray:
    estimate, ordered = pivots
    return estimate.back(
        estimate.value - ordered.window(confidence, shortest)[::-1] * estimate.error
    )


BOOTSTRAP_METHODS: dict[str, Callable[[Resampled, Confidence], np.ndarray]] = {
    "normal": Resampled._normal,
    "percentile": lambda r, confidence: r._ordered.window(confidence, shortest=False),
    "percentile-shortest": lambda r, confidence: r._ordered.window(confidence, shortest=True),
    "student": lambda r, confidence: _student(r._natural_pivots, confidence),
    "student-shortest": lambda r, confidence: _student(
        r._natural_pivots, confidence, shortest=True
    ),
    "student-log": lambda r, confidence: _student(r._working_pivots, confidence),
    "bca": Resampled._bca,
}


def interval_table(
    estimands: Estimands, near: Linearised, ends: Iterable[np.ndarray]
) -> pd.DataFrame:
    """The intervals of one sample, with NaN for an end that is missing."""
    estimates = [values.natural().value[0] for values in estimands.values(near)]
    for name, estimate in zip(estimands.names, estimates, strict=True):
        if not np.isfinite(estimate):
            raise EstimationError(
                f"The target {name!r} is {estimate} at the estimate, so it has no interval."
            )
    rows = [(estimate, *both[:, 0]) for estimate, both in zip(estimates, ends, strict=True)]
    index = pd.Index(estimands.names, name="target")
    return pd.DataFrame(rows, index, ["estimate", "lower", "upper"])


def missing_ends(table: pd.DataFrame, method: str) -> str:
    """A sentence on the first interval of a table that lacks an end, or "" if none does."""
    for name, row in table.iterrows():
        if sides := [side for side in ("lower", "upper") if np.isnan(row[side])]:
            which = "" if len(sides) > 1 else f"{sides[0]} end of the "
            return f"The {which}{method} interval of {name!r} could not be computed."
    return ""


def complete(table: pd.DataFrame, method: str, advice: str) -> pd.DataFrame:
    """The table, or an error if an end is missing."""
    if missing := missing_ends(table, method):
        raise EstimationError(f"{missing} {advice}")
    return table
