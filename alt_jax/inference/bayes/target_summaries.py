"""Posterior summaries of one target: its estimate under a loss, its spread and its quantiles."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alt_jax.engine.chunks import Tiling
from alt_jax.inference.bayes.estimator import Entropy, Linex, Loss
from alt_jax.inference.bayes.sampling import Posteriors
from alt_jax.inference.bayes.weights import effective_size, normalised
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.scales import SCALES, ScaleKey

# A moment needs this many effective terms, or this share of a small effective size.
_ENOUGH_TERMS, _ENOUGH_SHARE = 20.0, 0.05
# A target that is NaN at draws whose total weight is less than this still counts as defined.
_NEGLIGIBLE = 1e-9
# For tail probabilities up to this, the draws in the middle are not sorted. Twice as many as the
# tail needs are, and this share more, as judged from one draw in so many.
_WIDEST_TAIL, _SPARE_SHARE, _THINNING = 0.11, 0.04, 8


class Flaw(IntEnum):
    """The reason, if any, that a target has no Bayes estimate."""

    NONE = 0
    DIVERGES = 1
    FEW_DRAWS = 2
    NOT_POSITIVE = 3
    UNDEFINED = 4


def explain(flaw: int, name: str, loss: Loss) -> str:
    """Return the message for a `Flaw` in the estimate of the target `name`."""
    moment = f"mean of {name!r}" if loss == "squared" else f"moment of {name!r} that {loss} needs"
    return (
        "",
        f"The posterior {moment} does not exist, to judge by a far tail. Use "
        "loss='absolute', which needs no moment, or a prior with lighter tails.",
        f"The posterior {moment} rests on a few draws, and may not exist. Use "
        "loss='absolute', a firmer prior or more draws.",
        f"{loss} is for a positive target, and {name!r} is not always positive.",
        f"The target {name!r} is not a number over part of the posterior.",
    )[flaw]


def lacks_a_moment(notes: np.ndarray, name: str) -> np.ndarray:
    """Return whether each note from `notes_on` says that the target's moment does not exist."""
    said = re.compile(f"(mean|moment) of {re.escape(repr(name))}( that \\S+ needs)? does not exist")
    return np.isin(notes, [note for note in set(notes) if said.search(note)])


class BayesEstimate(NamedTuple):
    """Each sample's Bayes estimate of a target, with its Monte Carlo error and its `Flaw`."""

    value: np.ndarray
    mc_error: np.ndarray
    flaw: np.ndarray


class TargetSummary:
    """The posterior of one target in each of a few samples, as weighted draws.

    `values` has the shape (samples, draws), and `far` holds the target at the probes of the tails.
    Both are on the scale on which the target is computed.
    """

    def __init__(
        self,
        posteriors: Posteriors,
        weight: np.ndarray,
        scale: ScaleKey,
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
        self._sorted_tail = -np.inf  # the probability at each end for which `_sorted` holds

    def estimate(self, loss: Loss) -> BayesEstimate:
        with np.errstate(all="ignore"):
            value, error, flaw = self._estimate(loss)
        flaw = np.where(self.undefined, Flaw.UNDEFINED, flaw) * self._posteriors.usable
        sound = self._known & (flaw == Flaw.NONE)
        return BayesEstimate(
            np.where(sound, value, np.nan), np.where(sound, error * self._slack, np.nan), flaw
        )

    @cached_property
    def deviation(self) -> np.ndarray:
        """The posterior standard deviation: ∞ if it diverges, and NaN if it rests on few draws."""
        with np.errstate(all="ignore"):
            terms = self.weight * np.square(self._apart)
            value = np.where(self._is_thin(terms, leniency=2), np.nan, np.sqrt(terms.sum(axis=1)))
            infinite = self._posteriors.tails.diverges(2 * self._far_size)
            return np.where(self._known, np.where(infinite, np.inf, value), np.nan)

    def quantiles(self, p: np.ndarray) -> np.ndarray:
        """Return quantiles in the target's own unit, for `p` of shape (any, samples or 1)."""
        if not (tail := np.minimum(p, 1 - p).max()) <= self._sorted_tail:  # also if it is NaN
            self._sort(tail)
        values, places = self._sorted
        wanted = (p + 2 * np.arange(len(values))).clip(places[:, 0], places[:, -1])
        found = np.interp(wanted.T, places.ravel(), values.ravel()).T
        return np.where(self._known, self._natural(found), np.nan)

    @cached_property
    def natural(self) -> np.ndarray:
        """The draws in the target's own unit."""
        return self._natural(self.values)

    def _natural(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return SCALES[self.scale].to_natural(values)

    def _sort(self, tail: float) -> None:
        """Sort the values that bear on the quantiles with at most `tail` beyond them."""
        values, weight, reach = self.values.clip(-1e300, 1e300), self.weight, np.inf
        if tail <= _WIDEST_TAIL:
            *lumped, held = _middle_lumped(values, weight, 2 * tail + _SPARE_SHARE)
            if (least := held.min(where=self._known, initial=np.inf)) > tail:
                (values, weight), reach = lumped, least
        offsets = np.arange(len(values))[:, None]
        order = _order(values) + offsets * values.shape[1]
        values, weight = values.take(order), weight.take(order)
        # Sample i's cumulative weights add 2i, so that one search serves all.
        self._sorted = values, weight.cumsum(axis=1) - weight / 2 + 2 * offsets
        self._sorted_tail = reach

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
    def _far_size(self) -> np.ndarray:
        """The logarithm of the target's size at the probes, less that of its usual size."""
        usual = self.values[np.arange(len(self.values)), self.weight.argmax(axis=1)]
        return self._log(self._far) - np.nan_to_num(self._log(usual), neginf=0.0)[:, None, None]

    @cached_property
    def _slack(self) -> np.ndarray:
        """The factor by which the autocorrelation of chains inflates the Monte Carlo error."""
        chained, draws = self._posteriors.by_chains, self.weight.shape[1]
        return np.where(chained, np.sqrt(draws / self._posteriors.effective_size), 1.0)

    def _is_thin(self, terms: np.ndarray, leniency: float = 1) -> np.ndarray:
        """Return whether the sum of each row of `terms` rests on too few effective draws."""
        enough = np.minimum(_ENOUGH_TERMS, _ENOUGH_SHARE * self._posteriors.effective_size)
        return ~(effective_size(terms) >= enough / leniency) & (terms.max(axis=1) != 0)

    def _flaw(self, terms: np.ndarray, far_log_factor: np.ndarray) -> np.ndarray:
        diverges = self._posteriors.tails.diverges(far_log_factor)
        return np.select(
            [diverges, self._is_thin(terms)], [Flaw.DIVERGES, Flaw.FEW_DRAWS], Flaw.NONE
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
        error = np.sqrt(np.einsum("sd,sd->s", terms, terms))
        return self._mean, error, self._flaw(terms, self._far_size)

    def _log_mean(
        self, logs: np.ndarray, far: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ln E exp(logs), its Monte Carlo error, and its flaw."""
        log_weight = self._posteriors.log_weight
        terms, log_mean = normalised(np.where(np.isinf(log_weight), -np.inf, log_weight + logs))
        log_mean += np.log(logs.shape[1])
        error = np.linalg.norm(terms - self.weight, axis=1)
        return log_mean, error, self._flaw(terms, far - log_mean[:, None, None])


def _middle_lumped(
    values: np.ndarray, weight: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep about `share` of each row's draws at each end, and put the others' weight on one value.

    Return the values, their weights, and each row's tail probability in which no quantile moves.
    """
    rows, some = np.arange(len(values)), np.sort(values[:, ::_THINNING], axis=1)
    rank = int(share * some.shape[1])
    low, high = some[:, rank, None], some[:, -1 - rank, None]
    kept = np.flatnonzero((values < low) | (values > high))
    starts = np.searchsorted(kept, np.append(rows, len(rows)) * values.shape[1])
    width = np.diff(starts).max() + 1
    places = np.arange(len(kept)) + (rows * width - starts[:-1]).repeat(np.diff(starts))
    outer, mass = ((low + high) / 2).repeat(width, axis=1), np.zeros((len(rows), width))
    outer.ravel()[places], mass.ravel()[places] = values.take(kept), weight.take(kept)
    below, above = (np.einsum("sd,sd->s", mass, side) for side in (outer < low, outer > high))
    held = np.minimum(below, above) - mass.max(axis=1)
    mass[:, -1] = 1 - below - above
    return outer, mass, held


def _order(values: np.ndarray) -> np.ndarray:
    """Return the order of each row's finite values, but for differences in their last few bits.

    Those bits carry each value's position through a sort, which is twice as quick as `argsort`.
    """
    bits = (1 << values.shape[1].bit_length()) - 1
    keys = values.view(np.int64) & ~bits
    keys |= np.arange(values.shape[1])
    keys.view(float).sort(axis=1)
    return keys & bits


def target_summaries(
    posteriors: Posteriors, estimands: Estimands, tiling: Tiling
) -> list[TargetSummary]:
    """Evaluate each target at the draws and at the probes of the tails, and return its summary."""
    point, tails, weight = posteriors.point, posteriors.tails, np.exp(posteriors.log_weight)
    # A probe that has no density says nothing, and may be so extreme that a search is slow.
    far = np.where(np.isfinite(tails.log_density), tails.point, point[:, :, :1, None])
    at_draws, at_probes = (
        estimands.evaluate(x.reshape(len(x), -1), tiling).reshape(-1, *x.shape[1:])
        for x in (point, far)
    )
    return [
        TargetSummary(posteriors, weight, *x)
        for x in zip(estimands.scales, at_draws, at_probes, strict=True)
    ]


def notes_on(names: Sequence[str], flaws: np.ndarray, loss: Loss) -> np.ndarray:
    """Return a note for each sample that explains its flaws, given as (targets, samples)."""
    kinds, which = np.unique(flaws, axis=1, return_inverse=True)
    said = ((explain(*pair, loss) for pair in zip(kind, names, strict=True)) for kind in kinds.T)
    return np.array([" ".join(filter(None, sentences)) for sentences in said], object)[
        which.ravel()
    ]
