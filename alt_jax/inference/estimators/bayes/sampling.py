"""Weighted draws from many posteriors, by the quickest sampler that each can trust.

1. Importance sampling from one Student t, set at the mode and refitted to a pilot.
2. The same from a mixture of them, set at every hill and refitted until the weights are even.
3. Metropolis chains.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alt_jax import limits
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import take
from alt_jax.engine.threads import spans
from alt_jax.inference.estimators.base import IMPROPER, UNSAMPLED
from alt_jax.inference.estimators.bayes import chains
from alt_jax.inference.estimators.bayes.bank import Bank, Evaluated, bank_size
from alt_jax.inference.estimators.bayes.mixtures import Mixture
from alt_jax.inference.estimators.bayes.modes import Modes, find_modes
from alt_jax.inference.estimators.bayes.priors import BoundPrior
from alt_jax.inference.estimators.bayes.tails import Tails, probe
from alt_jax.inference.estimators.bayes.weights import effective_size, is_reliable, normalised
from alt_jax.inference.estimators.tally import count_failures
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Outcome
from alt_jax.numerics.random import stream_key

_DRAWS_AT_ONCE = 2**18
_BYTES_A_COORDINATE = 64
# Pilot draws for each coordinate, for one t and for a mixture.
_QUICK_PILOT, _THOROUGH_PILOT = 128, 512
# The shares of the draws that must be effective: of one t, of a mixture's pilot, and at the least.
_QUICK_SHARE, _PILOT_SHARE, _LEAST_SHARE = 0.5, 0.5, 0.1
_MOST_PILOTS = 12
# With this much weight at such logarithms, an overflow has cut off more that lies beyond.
_HUGE_LOG, _MOST_HUGE = 300.0, 0.01


class Posteriors(NamedTuple):
    """Of a few samples. One that is not `usable` has harmless points."""

    point: np.ndarray  # (coordinates, samples, draws)
    log_weight: np.ndarray  # (samples, draws); their exponentials add up to 1
    effective_size: np.ndarray
    log_evidence: np.ndarray  # NaN after chains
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
    sample: Sample,
    key: np.ndarray,
    first: int,
    draws: int,
    without_data: bool = False,
) -> Iterator[Posteriors]:
    """The chunk's samples, a few at a time. They are the replicates from number `first` on."""
    space, alone = prior.parametrization, chunk.tiling.lanes == 1
    limits.check_memory(
        _BYTES_A_COORDINATE * (len(space.names) + 2) * draws, f"{draws:,} draws", "Use fewer."
    )
    form, tally = (
        None if without_data else space.form,
        chunk.fetch(count_failures(space, chunk, sample)),
    )
    # One data set can afford the thorough way, and a user's function may have any shape.
    modes = find_modes(
        prior, form, chunk, sample, tally, alone or prior.density.function is not None
    )
    words = stream_key(key, "posterior")[:, None].repeat(chunk.used, axis=1)
    streams = np.vstack([words, first + np.arange(chunk.used)]).astype(np.uint32)
    sample = chunk.fetch(sample)
    for span in spans(chunk.used, int(np.clip(_DRAWS_AT_ONCE // draws, 1, bank_size(sample)))):
        some, stream, hills, failures = take(
            (sample, streams, modes, tally.failures), slice(span.start, span.stop)
        )
        yield _Sampler(
            Bank(prior, form, some, stream, alone and chunk.used == 1), hills, draws
        ).run(failures)


class _Sampler:
    def __init__(self, bank: Bank, modes: Modes, draws: int) -> None:
        self.bank, self.modes, self.draws = bank, modes, draws
        count, self.size = len(modes.doubtful), len(modes.best.point)
        self.point = np.ones((len(bank.prior.parametrization.names), count, draws))
        self.log_weight, self.outcome = (
            np.full((count, draws), -np.log(draws)),
            np.full(count, UNSAMPLED),
        )
        self.effective_size, self.log_evidence = np.full((2, count), np.nan)
        self.by_chains = np.zeros(count, bool)

    def run(self, failures: np.ndarray) -> Posteriors:
        best, prior, laplace = self.modes.best, self.bank.prior, Mixture.at(self.modes.best)
        tails = probe(self.bank, laplace, best.value)
        if not prior.proper:
            # A climb may also run a long way beside the wall of a user's function.
            endless = (best.outcome == Outcome.UNBOUNDED) & (prior.density.function is None)
            self.outcome[(endless | tails.diverges()) & np.isfinite(best.value)] = IMPROPER
        if len(plain := np.flatnonzero(~self.modes.doubtful & (self.outcome == UNSAMPLED))):
            pilot = self.bank.draw(plain, laplace.select(plain), 0, _QUICK_PILOT * self.size)
            mixture = laplace.select(plain).refitted(pilot.unbounded, pilot.value)
            self._keep(plain, self.bank.draw(plain, mixture, 1, self.draws), _QUICK_SHARE)
        if len(hard := np.flatnonzero((self.outcome == UNSAMPLED) & np.isfinite(best.value))):
            self._thorough(hard)
        self._drop_cut_off()
        found = self.point, self.log_weight, self.effective_size, self.log_evidence, self.outcome
        return Posteriors(*found, self.by_chains, tails, failures)

    def _drop_cut_off(self) -> None:
        logs = self.point[self.bank.prior.parametrization.space.logarithmic[:, 0]]
        if max(logs.max(initial=0), -logs.min(initial=0)) > _HUGE_LOG:
            huge = (np.abs(logs) > _HUGE_LOG).any(axis=0)
            cut_off = np.exp(self.log_weight).sum(axis=1, where=huge) > _MOST_HUGE
            self.outcome[cut_off] = UNSAMPLED if self.bank.prior.proper else IMPROPER
            self.effective_size[cut_off] = np.nan

    def _thorough(self, samples: np.ndarray) -> None:
        mixture = Mixture.around(take([self.modes.best, *self.modes.others], samples))
        for turn in range(_MOST_PILOTS):
            pilot = self.bank.draw(samples, mixture, 2 + 2 * turn, _THOROUGH_PILOT * self.size)
            mixture = mixture.refitted(pilot.unbounded, pilot.value)
            # The longer it takes, the less is asked.
            wanted = _PILOT_SHARE * (_LEAST_SHARE / _PILOT_SHARE) ** (turn / (_MOST_PILOTS - 1))
            share = effective_size(normalised(pilot.value)[0]) / pilot.value.shape[1]
            if turn and len(ready := np.flatnonzero(share >= wanted)):
                final = self.bank.draw(
                    samples[ready], mixture.select(ready), 3 + 2 * turn, self.draws
                )
                self._keep(samples[ready], final, wanted)
            left = np.flatnonzero(self.outcome[samples] == UNSAMPLED)
            samples, mixture = samples[left], mixture.select(left)
            if not len(samples):
                return
        if chains.available():
            last = Evaluated(pilot.unbounded[left], pilot.point[:, left], pilot.value[left])
            found, worth = chains.run_chains(
                self.bank, samples, last, self.draws, _LEAST_SHARE * self.draws
            )
            good = (worth > 0) & np.isfinite(found.value).all(axis=1)
            samples = samples[good]
            self.point[:, samples], self.effective_size[samples] = found.point[:, good], worth[good]
            self.outcome[samples], self.by_chains[samples] = Outcome.INTERIOR, True

    def _keep(self, samples: np.ndarray, drawn: Evaluated, least_share: float) -> None:
        weight, log_mean = normalised(drawn.value)
        good = is_reliable(weight, least_share)
        samples, weight, log_mean = samples[good], weight[good], log_mean[good]
        self.log_weight[samples] = drawn.value[good] - (log_mean + np.log(self.draws))[:, None]
        # A draw that has no weight may be so wild that a target's own search would be slow.
        point = drawn.point[:, good]
        lost, draw = np.nonzero(np.isinf(self.log_weight[samples]))
        point[:, lost, draw] = point[:, lost, weight.argmax(axis=1)[lost]]
        self.point[:, samples], self.effective_size[samples] = point, effective_size(weight)
        self.log_evidence[samples], self.outcome[samples] = log_mean, Outcome.INTERIOR
