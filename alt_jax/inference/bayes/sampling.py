"""Weighted draws from many posteriors, each by the quickest sampler that is reliable for it.

1. Importance sampling from one Student t, set at the mode and refitted to pilot draws.
2. Importance sampling from a mixture of t's at every mode, refitted until the weights are even.
3. Importance sampling from a larger mixture, set along the ridges.
4. Metropolis chains.

Draws cannot show what they missed, so those of each sampler are also checked against the ridges.
Where chains are asked for, the draws of the first three serve only to start them.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import take
from alt_jax.engine.threads import spans
from alt_jax.inference.bayes import chains
from alt_jax.inference.bayes.batched_density import BatchedDensity, Evaluated, samples_at_once
from alt_jax.inference.bayes.mixtures import Mixture
from alt_jax.inference.bayes.modes import Modes, climber_of, find_modes
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.ridges import Maximise, Ridges
from alt_jax.inference.bayes.tails import Tails, along_rays, along_ridges
from alt_jax.inference.bayes.weights import effective_size, is_reliable, normalised
from alt_jax.inference.estimates import IMPROPER, UNSAMPLED
from alt_jax.inference.solvers.newton import Climber
from alt_jax.numerics.newton import Maximum, Outcome
from alt_jax.numerics.random import stream_key

_DRAWS_AT_ONCE = 2**18
_BYTES_A_COORDINATE = 64
# Pilot draws for each coordinate, for one t and for a mixture.
_QUICK_PILOT, _THOROUGH_PILOT = 128, 512
# Least effective sample size per draw: for one t, for a mixture at first, and for any sampler.
_QUICK_SHARE, _PILOT_SHARE, _LEAST_SHARE = 0.5, 0.5, 0.1
_MOST_PILOTS = 12
# The mixture along the ridges has so many full tries, each after so many pilots of this size.
_RIDGE_TRIES, _RIDGE_PILOTS, _RIDGE_PILOT = 3, 3, 1024
# Fitting it takes memory for each entry of each sample's covariance, so only so many go at once.
_RIDGE_ENTRIES = 48
# The probability that may be missed: this over √draws, which is less than the Monte Carlo error of
# a central probability, or the share of so many draws if that is more.
_MISSED_ERRORS, _MISSED_DRAWS = 0.3, 15.0
# With this much weight at logarithms this large, overflow has cut off more mass beyond them.
_HUGE_LOG, _MOST_HUGE = 300.0, 0.01


class Posteriors(NamedTuple):
    """Weighted posterior draws of a few samples. One that is not `usable` has harmless points."""

    point: np.ndarray  # (coordinates, samples, draws)
    log_weight: np.ndarray  # (samples, draws); their exponentials add up to 1
    effective_size: np.ndarray
    log_evidence: np.ndarray  # NaN if only Metropolis chains could sample it
    outcome: np.ndarray
    by_chains: np.ndarray
    tails: Tails
    failures: np.ndarray  # (levels, samples)

    @property
    def usable(self) -> np.ndarray:
        return self.outcome == Outcome.INTERIOR


def sample_posteriors(
    prior: BoundPrior,
    chunk: Chunk,
    sample: Any,
    key: np.ndarray,
    first: int,
    draws: int,
    without_data: bool = False,
    sampler: str = "auto",
) -> Iterator[Posteriors]:
    """Yield, a few at a time, the posteriors of a chunk's samples: replicates from `first` on."""
    if sampler == "chains" and not chains.available():
        raise ImportError("sampler='chains' needs BlackJAX, which the `bayes` extra installs.")
    problem, alone = prior.problem, chunk.tiling.lanes == 1
    limits.check_memory(
        _BYTES_A_COORDINATE * (len(problem.names) + 2) * draws, f"{draws:,} draws", "Use fewer."
    )
    likelihood, screening = (
        None if without_data else problem.likelihood,
        chunk.fetch(problem.screen(chunk, sample)),
    )
    # One data set can afford further starts, and a user's prior function may have any shape.
    climber = climber_of(prior, likelihood, chunk, sample)
    modes = find_modes(prior, climber, screening, alone or prior.density.function is not None)
    words = stream_key(key, "posterior")[:, None].repeat(chunk.used, axis=1)
    streams = np.vstack([words, first + np.arange(chunk.used)]).astype(np.uint32)
    sample = chunk.fetch(sample)
    ridges = Ridges.follow(
        climber.climb, modes.best, prior, np.asarray(problem.likelihood.informative(sample))
    )
    for span in spans(
        chunk.used,
        int(np.clip(_DRAWS_AT_ONCE // draws, 1, samples_at_once(problem.likelihood.rows(sample)))),
    ):
        some, stream, own_modes, own_ridges, failures = take(
            (sample, streams, modes, ridges, screening.failures), slice(span.start, span.stop)
        )
        batch = BatchedDensity(prior, likelihood, some, stream, alone and chunk.used == 1)
        climb = functools.partial(_climb, climber, span.start)
        given = batch, own_modes, own_ridges, climb, draws
        yield _PosteriorSampler(*given, sampler == "chains").run(failures)


def _climb(
    climber: Climber, first: int, samples: np.ndarray, start: np.ndarray, held: np.ndarray
) -> Maximum:
    """Maximise the log posteriors of `samples`, which are numbered from the lane `first`."""
    return climber.climb(first + samples, start, held)


def _effective_share(pilot: Evaluated) -> np.ndarray:
    """Return each sample's effective sample size as a share of its draws."""
    return effective_size(normalised(pilot.value)[0]) / pilot.value.shape[1]


class _PosteriorSampler:
    """The four samplers, tried in turn on a few samples, and the draws accepted so far."""

    def __init__(
        self,
        batch: BatchedDensity,
        modes: Modes,
        ridges: Ridges,
        climb: Maximise,
        draws: int,
        chained: bool,
    ) -> None:
        self.batch, self.modes, self.ridges, self.climb = batch, modes, ridges, climb
        self.draws = draws
        self.most_missed = max(_MISSED_ERRORS / np.sqrt(draws), _MISSED_DRAWS / draws)
        count, self.size = len(modes.doubtful), len(modes.best.point)
        self.point = np.ones((len(batch.prior.problem.names), count, draws))
        self.log_weight, self.outcome = (
            np.full((count, draws), -np.log(draws)),
            np.full(count, UNSAMPLED),
        )
        self.effective_size, self.log_evidence = np.full((2, count), np.nan)
        self.by_chains, self.missed_a_ridge = np.zeros((2, count), bool)
        self.starts = np.zeros((count, self.size, draws)) if chained else None

    def run(self, failures: np.ndarray) -> Posteriors:
        """Mark the improper posteriors, and sample each of the rest by the first reliable way."""
        best, prior, laplace = self.modes.best, self.batch.prior, Mixture.at(self.modes.best)
        on_ridges, beside = along_ridges(self.batch, *self.ridges.probes(), best.value)
        tails = along_rays(self.batch, laplace, best.value).joined(on_ridges)
        if not prior.proper:
            # Under a user's prior function, a search may also run far along its support's edge.
            diverged = (best.outcome == Outcome.UNBOUNDED) & (prior.density.function is None)
            self.outcome[(diverged | tails.is_improper()) & np.isfinite(best.value)] = IMPROPER
        if len(easy := np.flatnonzero(~self.modes.doubtful & (self.outcome == UNSAMPLED))):
            pilot = self.batch.draw(easy, laplace.select(easy), 0, _QUICK_PILOT * self.size)
            mixture = laplace.select(easy).refitted(pilot.unbounded, pilot.value)
            self._try(easy, mixture, 1, _QUICK_SHARE)
        if len(hard := np.flatnonzero(self._waiting() & ~self.missed_a_ridge)):
            self._thorough(hard)
        harder = np.flatnonzero(self._waiting())
        for span in spans(len(harder), max(_RIDGE_ENTRIES // self.size**2, 1)):
            self._along_ridges(harder[span.start : span.stop])
        self._drop_cut_off()
        self._replace_by_chains()
        found = self.point, self.log_weight, self.effective_size, self.log_evidence, self.outcome
        return Posteriors(*found, self.by_chains, tails.joined(beside), failures)

    def _waiting(self) -> np.ndarray:
        """Return whether each sample has a finite log density at its mode, but no draws yet."""
        return (self.outcome == UNSAMPLED) & np.isfinite(self.modes.best.value)

    def _drop_cut_off(self) -> None:
        """Reject the posteriors that have much weight near the point of overflow."""
        logs = self.point[self.batch.prior.problem.domain.logarithmic[:, 0]]
        if max(logs.max(initial=0), -logs.min(initial=0)) > _HUGE_LOG:
            huge = (np.abs(logs) > _HUGE_LOG).any(axis=0)
            cut_off = np.exp(self.log_weight).sum(axis=1, where=huge) > _MOST_HUGE
            self.outcome[cut_off] = UNSAMPLED if self.batch.prior.proper else IMPROPER
            self.effective_size[cut_off] = np.nan

    def _replace_by_chains(self) -> None:
        """If chains were asked for, run them from the weighted draws, which they then replace."""
        samples = np.flatnonzero((self.outcome == Outcome.INTERIOR) & ~self.by_chains)
        if self.starts is not None and len(samples):
            start = Evaluated(
                self.starts[samples], self.point[:, samples], self.log_weight[samples]
            )
            self.outcome[samples], self.effective_size[samples] = UNSAMPLED, np.nan
            self.log_weight[samples] = -np.log(self.draws)
            self._by_chains(samples, start)

    def _thorough(self, samples: np.ndarray) -> None:
        """Sample from a mixture at the modes, refitted to pilots until the weights are even."""
        mixture = Mixture.around(take([self.modes.best, *self.modes.others], samples))
        for turn in range(_MOST_PILOTS):
            pilot = self.batch.draw(samples, mixture, 2 + 2 * turn, _THOROUGH_PILOT * self.size)
            mixture = mixture.refitted(pilot.unbounded, pilot.value)
            # The effective sample size that is required falls with each pilot.
            wanted = _PILOT_SHARE * (_LEAST_SHARE / _PILOT_SHARE) ** (turn / (_MOST_PILOTS - 1))
            if turn and len(ready := np.flatnonzero(_effective_share(pilot) >= wanted)):
                self._try(samples[ready], mixture.select(ready), 3 + 2 * turn, wanted)
            left = np.flatnonzero((self._waiting() & ~self.missed_a_ridge)[samples])
            samples, mixture = samples[left], mixture.select(left)
            if not len(samples):
                return

    def _along_ridges(self, samples: np.ndarray) -> None:
        """Sample from a mixture along the ridges, and by Metropolis chains if that fails."""
        ridges, modes = take((self.ridges, [self.modes.best, *self.modes.others]), samples)
        mixture = ridges.mixture(self.climb, samples, modes)
        first, shares = 2 + 2 * _MOST_PILOTS, np.geomspace(_PILOT_SHARE, _LEAST_SHARE, _RIDGE_TRIES)
        for turn, wanted in enumerate(shares.repeat(_RIDGE_PILOTS)):
            pilot = self.batch.draw(samples, mixture, first + 2 * turn, _RIDGE_PILOT * self.size)
            mixture = mixture.refitted(pilot.unbounded, pilot.value)
            # A mixture whose first pilot is even already is tried at once.
            early = (turn == 0) & (_effective_share(pilot) >= wanted)
            if len(ready := np.flatnonzero(early | ((turn + 1) % _RIDGE_PILOTS == 0))):
                self._try(samples[ready], mixture.select(ready), first + 2 * turn + 1, wanted)
            left = np.flatnonzero(self._waiting()[samples])
            samples, mixture = samples[left], mixture.select(left)
            if not len(samples):
                return
        # Chains visit a thin ridge too seldom, and their own diagnostics do not show it.
        missed_none = ~self.missed_a_ridge[samples]
        if chains.available() and len(left := left[missed_none]):
            last = Evaluated(pilot.unbounded[left], pilot.point[:, left], pilot.value[left])
            self._by_chains(samples[missed_none], last)

    def _by_chains(self, samples: np.ndarray, start: Evaluated) -> None:
        """Run Metropolis chains, and keep the draws of those that mixed and covered the ridges."""
        found, ess = chains.run_chains(
            self.batch, samples, start, self.draws, _LEAST_SHARE * self.draws
        )
        good = (ess > 0) & np.isfinite(found.value).all(axis=1)
        good &= take(self.ridges, samples).beyond(found.unbounded) <= self.most_missed
        samples = samples[good]
        self.point[:, samples], self.effective_size[samples] = found.point[:, good], ess[good]
        self.outcome[samples], self.by_chains[samples] = Outcome.INTERIOR, True

    def _try(self, samples: np.ndarray, mixture: Mixture, stage: int, least_share: float) -> None:
        """Draw from the mixture, and keep each sample's draws if they can be trusted."""
        drawn = self.batch.draw(samples, mixture, stage, self.draws)
        weight, log_mean = normalised(drawn.value)
        good = is_reliable(weight, least_share)
        missed = take(self.ridges, samples).unreached(mixture, log_mean, self.draws)
        self.missed_a_ridge[samples] |= good & (missed > self.most_missed)
        good &= ~(missed > self.most_missed)
        samples, weight, log_mean = samples[good], weight[good], log_mean[good]
        self.log_weight[samples] = drawn.value[good] - (log_mean + np.log(self.draws))[:, None]
        if self.starts is not None:
            self.starts[samples] = drawn.unbounded[good]
        # A draw that has no weight may be so extreme that a target's own search would be slow.
        point = drawn.point[:, good]
        lost, draw = np.nonzero(np.isinf(self.log_weight[samples]))
        point[:, lost, draw] = point[:, lost, weight.argmax(axis=1)[lost]]
        self.point[:, samples], self.effective_size[samples] = point, effective_size(weight)
        self.log_evidence[samples], self.outcome[samples] = log_mean, Outcome.INTERIOR
