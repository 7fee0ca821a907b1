"""Metropolis chains from BlackJAX, on request or where importance sampling fails.

A step is a random multiple of the difference between two earlier draws (ter Braak and Vrugt). That
follows a ridge, jumps between modes, and needs no gradient at the edge of a prior's support.
"""

import importlib.util
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Shared, take
from alt_jax.engine.precision import double_precision
from alt_jax.inference.bayes.batched_density import BatchedDensity, Evaluated, log_posterior
from alt_jax.inference.bayes.weights import normalised

_CHAINS, _ARCHIVE = 16, 1024
# Each round keeps one step in so many. The first only warms up.
_THINNINGS = 16, 32, 128, 512
_MOST_R_HAT = 1.01
_LEAST_KEPT = 250


class Chains(NamedTuple):
    """The draws of each sample's chains, and their effective sample size."""

    draws: Evaluated
    effective_size: np.ndarray  # 0 where they did not mix


def available() -> bool:
    """Return whether BlackJAX is installed."""
    return importlib.util.find_spec("blackjax") is not None


def run_chains(
    batch: BatchedDensity, samples: np.ndarray, start: Evaluated, size: int, least: float
) -> Chains:
    """Return `size` draws for each sample, from chains that begin at its weighted draws `start`.

    The chains are run again, with more thinning, until R-hat is near 1 and the effective sample
    size is at least `least`.
    """
    with double_precision():
        from blackjax import diagnostics

    kept, count = _kept(size), len(samples)
    archive = _resampled(start)
    position = archive[..., :: _ARCHIVE // _CHAINS]
    found, accepted_ess = np.zeros((count, archive.shape[1], kept * _CHAINS)), np.zeros(count)
    waiting = np.arange(count)
    for stage, thinning in enumerate(_THINNINGS):
        streams = batch.streams[:, samples[waiting]]
        shared = Shared((batch.numbers, np.int32(stage), np.int32(thinning)))
        lanes = take(batch.sample, samples[waiting]), streams, position.T, archive.T
        steps = run(_walk, (batch.static, kept), Tiling(1, 4), shared, *lanes).T
        found[waiting] = steps.reshape(*steps.shape[:2], -1)
        with double_precision(), np.errstate(all="ignore"):  # chains that never moved give NaN
            ranks = _normal_scores(found[waiting]).reshape(steps.shape)
            r_hat, effective = (
                np.array([np.atleast_1d(f(x, chain_axis=1, sample_axis=2)) for x in ranks])
                for f in (diagnostics.potential_scale_reduction, diagnostics.effective_sample_size)
            )
        effective = np.minimum(effective.min(axis=1) * min(size / kept / _CHAINS, 1), size)
        good = (stage > 0) & (r_hat.max(axis=1) < _MOST_R_HAT) & (effective >= least)
        accepted_ess[waiting[good]] = effective[good]
        waiting, position = waiting[~good], steps[~good, ..., -1]
        archive = found[waiting][..., np.linspace(0, kept * _CHAINS - 1, _ARCHIVE).astype(int)]
        if not len(waiting):
            break
    return Chains(batch.evaluate(samples, found[..., _returned(size)]), accepted_ess)


def _kept(size: int) -> int:
    """Return how many steps each chain keeps, for `size` draws in all."""
    return max(-(-size // _CHAINS), _LEAST_KEPT)


def _returned(size: int) -> np.ndarray:
    """Return the positions of the `size` draws among all kept steps, chain after chain."""
    return np.linspace(0, _kept(size) * _CHAINS - 1, size).round().astype(int)


def by_chain(draws: np.ndarray) -> np.ndarray:
    """Return one target's draws in the shape (chains, steps), cut to the shortest chain."""
    lengths = np.bincount(_returned(len(draws)) // _kept(len(draws)))
    return draws[(lengths.cumsum() - lengths)[:, None] + np.arange(lengths.min())]


def split_r_hat(trace: np.ndarray) -> float:
    """Return the rank-normalised split R̂ of Vehtari and others (2021), for bulk and tails."""
    half = trace.shape[1] // 2
    halves = np.vstack([trace[:, :half], trace[:, -half:]])

    def r_hat(values: np.ndarray) -> float:
        scores = _normal_scores(values.ravel()).reshape(values.shape)
        return np.sqrt(
            1 - 1 / half + scores.mean(axis=1).var(ddof=1) / scores.var(1, ddof=1).mean()
        )

    if np.ptp(trace) == 0:  # a constant
        return 1.0
    return float(max(r_hat(halves), r_hat(np.abs(halves - np.median(halves)))))


def _resampled(draws: Evaluated) -> np.ndarray:
    """Resample draws by the square roots of their weights, so that the chains start apart."""
    cumulative = np.nan_to_num(normalised(draws.value / 2)[0]).cumsum(axis=1)
    chosen = (cumulative[:, None] < (np.arange(_ARCHIVE)[:, None] + 0.5) / _ARCHIVE).sum(axis=-1)
    return np.take_along_axis(
        draws.unbounded, chosen.clip(max=cumulative.shape[1] - 1)[:, None], -1
    )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy import stats  # slow to import

    return stats.norm.ppf((stats.rankdata(values, axis=-1) - 0.5) / values.shape[-1])


def _walk(
    static: tuple[Any, int],
    shared: Any,
    sample: Any,
    stream: Array,
    position: Array,
    archive: Array,
) -> Array:
    """Run one sample's chains, and return draws of shape (draws, chains, coordinates, 1)."""
    import blackjax

    (posterior, kept), (numbers, stage, thinning) = static, shared
    archive, size = archive[..., 0], archive.shape[1]
    key = jax.random.wrap_key_data(stream[:2, 0], impl="threefry2x32")
    key = jax.random.fold_in(jax.random.fold_in(key, stream[2, 0]), stage)

    def propose(key: Array, here: Array) -> Array:
        pick, length, noise = jax.random.split(key, 3)
        first, second = archive[jax.random.randint(pick, (2,), 0, len(archive))]
        # From a hundredth of the usual step, for a funnel, up to the whole difference.
        factor = jnp.minimum(10 ** jax.random.uniform(length, minval=-2, maxval=1) / size**0.5, 1.0)
        return (
            here
            + factor * (first - second)
            + 1e-3 * archive.std(axis=0) * jax.random.normal(noise, (size,))
        )

    metropolis = blackjax.rmh(
        lambda u: log_posterior(posterior, numbers, sample, u[:, None])[1][0], propose
    )

    def advance(states: Any, key: Array) -> tuple[Any, Array]:
        def step(i: Array, states: Any) -> Any:
            keys = jax.random.split(jax.random.fold_in(key, i), _CHAINS)
            return jax.vmap(metropolis.step)(keys, states)[0]

        states = jax.lax.fori_loop(0, thinning, step, states)
        return states, states.position

    first = jax.vmap(metropolis.init)(position[..., 0])
    return jax.lax.scan(advance, first, jax.random.split(key, kept))[1][..., None]
