"""Metropolis chains from BlackJAX, for the posteriors that importance sampling cannot do.

A step is a random multiple of the difference between two earlier draws (ter Braak and Vrugt). That
follows a ridge, leaps between hills, and needs no gradient at the wall of a restricted prior.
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
from alt_jax.inference.estimators.bayes.bank import Bank, Evaluated, log_posterior
from alt_jax.inference.estimators.bayes.weights import normalised
from alt_jax.model.sample import Sample

_CHAINS, _ARCHIVE = 16, 1024
# Each round keeps one step in so many. The first only warms up.
_THINNINGS = 16, 32, 128, 512
_MOST_R_HAT = 1.01
_LEAST_KEPT = 250


class Chains(NamedTuple):
    draws: Evaluated
    effective_size: np.ndarray  # 0 where they did not mix


def available() -> bool:
    return importlib.util.find_spec("blackjax") is not None


def run_chains(
    bank: Bank, samples: np.ndarray, start: Evaluated, size: int, least: float
) -> Chains:
    """`size` draws of each sample, at least `least` of them effective, from its weighted draws."""
    with double_precision():
        from blackjax import diagnostics

    kept, count = max(-(-size // _CHAINS), _LEAST_KEPT), len(samples)
    archive = _resampled(start)
    position = archive[..., :: _ARCHIVE // _CHAINS]
    found, worth = np.zeros((count, archive.shape[1], kept * _CHAINS)), np.zeros(count)
    waiting = np.arange(count)
    for stage, thinning in enumerate(_THINNINGS):
        streams = bank.streams[:, samples[waiting]]
        shared = Shared((bank.numbers, np.int32(stage), np.int32(thinning)))
        lanes = take(bank.sample, samples[waiting]), streams, position.T, archive.T
        steps = run(_walk, (bank.static, kept), Tiling(1, 4), shared, *lanes).T
        found[waiting] = steps.reshape(*steps.shape[:2], -1)
        with double_precision(), np.errstate(all="ignore"):  # chains that never moved give NaN
            ranks = _normal_scores(found[waiting]).reshape(steps.shape)
            mixed, effective = (
                np.array([np.atleast_1d(f(x, chain_axis=1, sample_axis=2)) for x in ranks])
                for f in (diagnostics.potential_scale_reduction, diagnostics.effective_sample_size)
            )
        effective = np.minimum(effective.min(axis=1) * min(size / kept / _CHAINS, 1), size)
        good = (stage > 0) & (mixed.max(axis=1) < _MOST_R_HAT) & (effective >= least)
        worth[waiting[good]] = effective[good]
        waiting, position = waiting[~good], steps[~good, ..., -1]
        archive = found[waiting][..., np.linspace(0, kept * _CHAINS - 1, _ARCHIVE).astype(int)]
        if not len(waiting):
            break
    even = np.linspace(0, kept * _CHAINS - 1, size).round().astype(int)
    return Chains(bank.evaluate(samples, found[..., even]), worth)


def _resampled(draws: Evaluated) -> np.ndarray:
    """By flattened weights, so that the chains start apart."""
    reach = np.nan_to_num(normalised(draws.value / 2)[0]).cumsum(axis=1)
    chosen = (reach[:, None] < (np.arange(_ARCHIVE)[:, None] + 0.5) / _ARCHIVE).sum(axis=-1)
    return np.take_along_axis(draws.unbounded, chosen.clip(max=reach.shape[1] - 1)[:, None], -1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy import stats  # slow to import

    return stats.norm.ppf((stats.rankdata(values, axis=-1) - 0.5) / values.shape[-1])


def _walk(
    static: tuple[Any, int],
    shared: Any,
    sample: Sample,
    stream: Array,
    position: Array,
    archive: Array,
) -> Array:
    """One sample's chains, of shape (draws, chains, coordinates, 1)."""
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
