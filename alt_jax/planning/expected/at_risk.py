"""The size of a group's risk set under its censoring rule, as a function of cumulative hazard H.

On that scale every life is a unit exponential, so nothing here depends on the model. The risk set
is a pure death process: its states are the successive numbers at risk, and it stays in each for a
unit exponential divided by that number. Over several states e⁻ᴴ is a product of betas. It is taken
as the beta with the same two moments, which is exact unless units are withdrawn at failures on the
way.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from alt_jax import limits
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import rounded_share
from alt_jax.life.censoring.schemes import Censoring
from alt_jax.life.groups import rule_of
from alt_jax.life.plan import Group

# Progressive schemes are exact up to this many units, and then take large-sample forms.
_LARGE = 300
# A distribution over more states than this is kept in this many bins.
_BINS = 256
# This many standard deviations past its mean, even an exponential has only e⁻³⁶ left.
_TAIL = 36.0
_MOST_MARKS = 8
# The numbers at risk and their four cumulative sums.
_BYTES_A_UNIT = 40


class _State(NamedTuple):
    """The distribution of a running group over the states, whose indices are in `indices`."""

    indices: np.ndarray
    chances: np.ndarray


_START = _State(np.zeros(1, int), np.ones(1))


def units_at_risk(group: Group) -> "AtRisk":
    return _units_at_risk(group.n, group.censoring)


@functools.lru_cache(maxsize=32)
def _units_at_risk(n: int, censoring: Censoring | None) -> "AtRisk":
    return AtRisk(Group(n, None, censoring))


class AtRisk:
    """The distribution of one group's number at risk, along cumulative hazard H.

    In its methods, `due` is H at the rule's set times, and a `stage` is how many of them are past.
    """

    def __init__(self, group: Group) -> None:
        subject = f"Assessing a group of {group.n:,}"
        limits.check_memory(_BYTES_A_UNIT * group.n, subject, "Use fewer units.")
        self.n, self.rule = n, rule = group.n, rule_of(group)
        if rule.stops is not None:
            raise InputError(
                "Planning needs a rule that a whole group shares. Give a Group with TypeI "
                "censoring for each stop time."
            )
        removals = np.array(rule.removals, int)
        self._failures = len(removals) or n
        self._progressive = bool(removals[:-1].any())
        self._numbers_at_risk = risk_sets = np.arange(n, 0.0, -1)
        if self._progressive:
            self._numbers_at_risk = risk_sets = risk_sets[np.cumsum(removals + 1) - removals - 1]

        def sums(terms: np.ndarray) -> np.ndarray:
            return np.concatenate([[0.0], np.cumsum(terms)])

        self._mean, self._variance = sums(1 / risk_sets), sums(1 / risk_sets**2)
        self._log_moments = (
            sums(np.log1p(1 / risk_sets)),
            sums(np.log1p(1 / (risk_sets * (risk_sets + 2)))),
        )
        # The number at risk drops sharply at the largest withdrawals and at the end.
        drops = np.flatnonzero(-np.diff(risk_sets) > 3 + 0.01 * risk_sets[1:])
        drops = drops[np.argsort(-removals[drops])[:_MOST_MARKS]]
        self.marks = self._mean[[*(drops + 1), self._failures]]

    def ending(self, deviations: Any) -> np.ndarray:
        """Return H at the failures that end the first and last stage: mean + `deviations`·SD."""
        states = [self._limit(0), self._failures]
        return self._mean[states] + np.multiply.outer(deviations, np.sqrt(self._variance[states]))

    def end(self, due: np.ndarray) -> float:
        """Return the H past which no unit is at risk, to rounding."""
        first, last = self.ending(_TAIL)
        timed = min(first, due[-1]) if len(due) else first
        return max(timed, last) if self.rule.waits_for_both else timed

    def at_risk(self, hazard: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Return the expected number at risk at each H before `end`."""
        if self._progressive:
            return self._failure_density(hazard)
        stage = np.searchsorted(due[:-1], hazard)
        alive = self.entering(due)[stage] * np.exp(np.append(0.0, due)[stage] - hazard)
        if self._failures == self.n:
            return alive
        # A living unit is on test if fewer than r of the other n − 1 have failed.
        going = special.betainc(self.n - self._failures, self._failures, np.exp(-hazard))
        return alive * (
            np.where(hazard < due[0], 1.0, going) if self.rule.waits_for_both else going
        )

    def running(self, hazard: np.ndarray, stage: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Return the probability that any unit is still on test at each H."""
        chance, starts = np.zeros(hazard.shape), np.append(0.0, due)
        for k, state in enumerate(self._stages(due)):
            gap = np.maximum(hazard[stage == k] - starts[k], 0.0)
            pending = self._pending(state.indices[:, None], self._limit(k), gap)
            chance[stage == k] = state.chances @ pending
        return np.minimum(chance, 1.0)

    def no_failure(self, edges: np.ndarray, watched: np.ndarray, due: np.ndarray) -> float:
        """Return the probability of no failure in the `watched` intervals between `edges` of H.

        The edges must include those in `due`.
        """
        state, stage, stopped = _START, 0, 0.0
        for low, high, quiet in zip(edges[:-1], edges[1:], watched, strict=True):
            before = state.chances.sum()
            while stage < len(due) and due[stage] <= low:
                state, stage = self._withdraw(state, stage), stage + 1
            if not quiet:
                state = self._advance(state, high - low, stage)
            stopped += before - state.chances.sum()
            if quiet:
                none = np.exp((low - high) * self._numbers_at_risk[state.indices])
                state = _State(state.indices, state.chances * none)
        return float(np.clip(stopped + state.chances.sum(), 0.0, 1.0))

    def _limit(self, stage: int) -> int:
        """Return the index of the state at which the group stops, in that stage."""
        return self.n if self.rule.waits_for_both and not stage else self._failures

    def _beta(self, start: Any, stop: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the beta shapes of e⁻ᴴ, for the H spent from state `start` to state `stop`."""
        first, second = (sums[stop] - sums[start] for sums in self._log_moments)
        size = np.expm1(first) / np.expm1(second) - 1
        return size * np.exp(-first), size * -np.expm1(-first)

    def _pending(self, start: Any, stop: Any, gap: Any) -> np.ndarray:
        """Return the probability of not getting from state `start` to `stop` within H = `gap`."""
        chance = special.betainc(*self._beta(start, np.maximum(stop, start + 1)), np.exp(-gap))
        return np.where(stop > start, chance, 0.0)

    def _failure_density(self, hazard: np.ndarray) -> np.ndarray:
        """Return the sum of all failures' densities in H, which is the expected number at risk."""
        if self._failures > _LARGE:
            middles = (self._mean[:-1] + self._mean[1:]) / 2
            return np.interp(hazard, middles, self._numbers_at_risk) * (hazard < self._mean[-1])
        weights, a, b = self._mixture
        hazard = hazard[..., None]
        logs = (b - 1) * np.log(-np.expm1(-hazard)) - a * hazard - special.betaln(a, b)
        return np.exp(logs) @ weights

    @functools.cached_property
    def _mixture(self) -> tuple[np.ndarray, ...]:
        """The weights and shapes of the betas that e⁻ᴴ follows at the failures."""
        if self.n > _LARGE:
            return np.ones(self._failures), *self._beta(0, np.arange(1, self._failures + 1))
        # Withdrawn units fail too, unseen. The k-th of all n lives is exactly a beta, and the
        # chance that it is seen does not depend on when it ends.
        living, seen, chances = np.arange(self.n, 0.0, -1), [], np.eye(1, self._failures)[0]
        for count in living:
            moving = chances * np.minimum(self._numbers_at_risk / count, 1.0)
            chances += np.append(0.0, moving[:-1]) - moving
            seen.append(moving.sum())
        return np.array(seen), living, living[::-1]

    def entering(self, due: np.ndarray) -> np.ndarray:
        """Return the expected number on test at the start and after each set time but the last."""
        rule, alive = self.rule, [float(self.n)]
        if self.n <= _LARGE and any(rule.counts[:-1] + rule.fractions[:-1]):
            return np.array([(self.n - s.indices) @ s.chances for s in self._stages(due[:-1])])
        for k, gap in enumerate(np.diff(due[:-1], prepend=0.0)):
            left = alive[-1] * np.exp(-gap)
            alive.append(max(left * (1 - rule.fractions[k]) - rule.counts[k], 0.0))
        return np.array(alive)

    def _stages(self, due: np.ndarray) -> Iterator[_State]:
        """Yield the distribution of the state at the start, and after each time's withdrawals."""
        yield (state := _START)
        for stage, gap in enumerate(np.diff(due, prepend=0.0)):
            yield (state := self._withdraw(self._advance(state, gap, stage), stage))

    def _advance(self, state: _State, gap: float, stage: int) -> _State:
        """Return the distribution of the state after the failures in a further H = `gap`."""
        if not len(state.indices):
            return state
        outer, limit = state.indices[[0, -1]], self._limit(stage)
        likely = np.searchsorted(self._mean, self._mean[outer] + gap)
        # A count of failures varies less than a Poisson count does.
        reach = np.array([-1, 1]) * (8 * np.sqrt(likely - outer) + 25)
        low, high = np.clip(likely + reach, outer[0], limit).astype(int)
        edges = np.linspace(low, high, min(high - low, _BINS) + 1).round().astype(int)
        chances = np.diff(state.chances @ self._pending(state.indices[:, None], edges, gap))
        kept = chances > 1e-18
        return _State(((edges[:-1] + edges[1:] - 1) // 2)[kept], chances[kept])

    def _withdraw(self, state: _State, stage: int) -> _State:
        """Return the distribution of the state after the withdrawals that end a stage."""
        rule, states = self.rule, state.indices
        if not rule.waits_for_both:
            share = rounded_share(rule.fractions[stage], self.n - states).astype(int)
            states = states + rule.counts[stage] + share
        kept = states < self._limit(stage + 1)
        return _State(states[kept], state.chances[kept])
