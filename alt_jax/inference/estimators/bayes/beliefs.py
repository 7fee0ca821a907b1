"""What posteriors say of one target: its estimate under a loss, its spread and its quantiles."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alt_jax.engine.chunks import Tiling
from alt_jax.inference.estimators.bayes.estimator import Entropy, Linex, Loss
from alt_jax.inference.estimators.bayes.sampling import Posteriors
from alt_jax.inference.estimators.bayes.weights import effective_size, normalised
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES

# A moment needs this many effective terms, or this share of a small effective size.
_ENOUGH_TERMS, _ENOUGH_SHARE = 20.0, 0.05
# A target that is NaN at draws with less weight than this, all told, is known well enough.
_NEGLIGIBLE = 1e-9


class Flaw(IntEnum):
    NONE = 0
    DIVERGES = 1  # the only one that leaves an estimate
    FEW_DRAWS = 2
    NOT_POSITIVE = 3
    UNDEFINED = 4


def explain(flaw: int, name: str, loss: Loss) -> str:
    moment = f"mean of {name!r}" if loss == "squared" else f"moment of {name!r} that {loss} needs"
    return (
        "",
        f"The posterior {moment} does not exist, to judge by a far tail. The "
        "estimate leaves that tail out; loss='absolute' needs no moment.",
        f"The posterior {moment} rests on a few draws, and may not exist. Use "
        "loss='absolute', a firmer prior or more draws.",
        f"{loss} is for a positive target, and {name!r} is not always positive.",
        f"The target {name!r} is not a number over part of the posterior.",
    )[flaw]


class Estimate(NamedTuple):
    value: np.ndarray
    mc_error: np.ndarray
    flaw: np.ndarray


class Belief:
    """One target's draws, of shape (samples, draws), on the scale on which it is computed."""

    def __init__(
        self,
        posteriors: Posteriors,
        weight: np.ndarray,
        scale: str,
        values: np.ndarray,
        far: np.ndarray,
    ) -> None:
        self._posteriors, self.weight, self.scale, self._far = posteriors, weight, scale, far
        self.undefined = np.zeros(len(values), bool)
        if (missing := np.isnan(values)).any():
            self.undefined = weight.sum(axis=1, where=missing) > _NEGLIGIBLE
            usual = values[np.arange(len(values)), weight.argmax(axis=1), None]
            values = np.where(missing, np.nan_to_num(usual), values)
        self.values, self._known = values, posteriors.usable & ~self.undefined

    def estimate(self, loss: Loss) -> Estimate:
        with np.errstate(all="ignore"):
            value, error, flaw = self._estimate(loss)
        flaw = np.where(self.undefined, Flaw.UNDEFINED, flaw) * self._posteriors.usable
        sound = self._known & (flaw <= Flaw.DIVERGES)
        return Estimate(
            np.where(sound, value, np.nan), np.where(sound, error * self._slack, np.nan), flaw
        )

    @cached_property
    def deviation(self) -> np.ndarray:
        """The standard deviation, or NaN if it rests on a few draws."""
        with np.errstate(all="ignore"):
            terms = self.weight * np.square(self._apart)
            sound = self._known & ~self._is_thin(terms, leniency=2)
            return np.where(sound, np.sqrt(terms.sum(axis=1)), np.nan)

    def quantiles(self, p: np.ndarray) -> np.ndarray:
        """In the target's own unit, for `p` of shape (any, samples or 1)."""
        values, places = self._ordered
        wanted = (p + 2 * np.arange(len(values))).clip(places[:, 0], places[:, -1])
        found = np.interp(wanted.T, places.ravel(), values.ravel()).T
        return np.where(self._known, self._natural(found), np.nan)

    @cached_property
    def natural(self) -> np.ndarray:
        return self._natural(self.values)

    def _natural(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return SCALES[self.scale].to_natural(values)

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the weight below each. Sample i's is raised by 2i, for one search."""
        offsets = np.arange(len(self.values))[:, None]
        order = np.argsort(self.values, axis=1) + offsets * self.values.shape[1]
        values, weight = self.values.take(order).clip(-1e300, 1e300), self.weight.take(order)
        return values, weight.cumsum(axis=1) - weight / 2 + 2 * offsets

    @cached_property
    def _mean(self) -> np.ndarray:
        # A constant, such as a fixed parameter, must come out exactly.
        first = self.natural[:, :1]
        constant = (self.values == self.values[:, :1]).all(axis=1)
        return np.where(constant, first[:, 0], np.einsum("sd,sd->s", self.weight, self.natural))

    @cached_property
    def _apart(self) -> np.ndarray:
        return self.natural - self._mean[:, None]

    @cached_property
    def _slack(self) -> np.ndarray:
        """Draws from chains are worth less than their weights say."""
        chained, draws = self._posteriors.by_chains, self.weight.shape[1]
        return np.where(chained, np.sqrt(draws / self._posteriors.effective_size), 1.0)

    def _is_thin(self, terms: np.ndarray, leniency: float = 1) -> np.ndarray:
        enough = np.minimum(_ENOUGH_TERMS, _ENOUGH_SHARE * self._posteriors.effective_size)
        return ~(effective_size(terms) >= enough / leniency) & (terms.max(axis=1) != 0)

    def _flaw(self, terms: np.ndarray, far_log_factor: np.ndarray) -> np.ndarray:
        diverges = self._posteriors.tails.diverges(far_log_factor)
        return np.select(
            [self._is_thin(terms), diverges], [Flaw.FEW_DRAWS, Flaw.DIVERGES], Flaw.NONE
        )

    def _log(self, values: np.ndarray) -> np.ndarray:
        return values if self.scale == "log" else np.log(np.abs(self._natural(values)))

    def _estimate(self, loss: Loss) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if isinstance(loss, Linex):
            factors = -loss.c * self.natural, -loss.c * self._natural(self._far)
            log_mean, error, flaw = self._log_mean(*factors)
            return -log_mean / loss.c, error / abs(loss.c), flaw
        if isinstance(loss, Entropy):
            log_mean, error, flaw = self._log_mean(
                *(-loss.q * self._log(x) for x in (self.values, self._far))
            )
            value, signed = (
                np.exp(-log_mean / loss.q),
                self.weight.sum(axis=1, where=self.natural < 0) > 0,
            )
            return value, value * error / abs(loss.q), np.where(signed, Flaw.NOT_POSITIVE, flaw)
        if loss == "absolute":
            step = 1 / (2 * np.sqrt(effective_size(self.weight)))
            low, value, high = self.quantiles(0.5 + np.array([[-2], [0], [2]]) * step)
            return value, (high - low) / 4, np.zeros(len(value), int)
        terms = np.abs(self.weight * self._apart)
        size = self._log(self._far) - np.log(np.abs(self._mean) + terms.sum(axis=1))[:, None, None]
        return self._mean, np.sqrt(np.einsum("sd,sd->s", terms, terms)), self._flaw(terms, size)

    def _log_mean(
        self, logs: np.ndarray, far: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ln E exp(logs), its Monte Carlo error, and its flaw."""
        log_weight = self._posteriors.log_weight
        terms, log_mean = normalised(np.where(np.isinf(log_weight), -np.inf, log_weight + logs))
        log_mean += np.log(logs.shape[1])
        error = np.linalg.norm(terms - self.weight, axis=1)
        return log_mean, error, self._flaw(terms, far - log_mean[:, None, None])


def beliefs(posteriors: Posteriors, estimands: Estimands, tiling: Tiling) -> list[Belief]:
    point, tails, weight = posteriors.point, posteriors.tails, np.exp(posteriors.log_weight)
    # A probe that has no density says nothing, and may be so wild that a search would be slow.
    far = np.where(np.isfinite(tails.log_density), tails.point, point[:, :, :1, None])
    near, beyond = (
        estimands.evaluate(x.reshape(len(x), -1), tiling).reshape(-1, *x.shape[1:])
        for x in (point, far)
    )
    return [
        Belief(posteriors, weight, *x) for x in zip(estimands.scales, near, beyond, strict=True)
    ]


def notes_on(names: Sequence[str], flaws: np.ndarray, loss: Loss) -> np.ndarray:
    """A text for each sample, from flaws of shape (targets, samples)."""
    kinds, which = np.unique(flaws, axis=1, return_inverse=True)
    said = ((explain(*pair, loss) for pair in zip(kind, names, strict=True)) for kind in kinds.T)
    return np.array([" ".join(filter(None, sentences)) for sentences in said], object)[
        which.ravel()
    ]
