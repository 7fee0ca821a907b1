"""`aj.pure` under a user's `jit` and `vmap`, beside the obvious JAX program."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import alt_jax as aj
from benchmarks.speed import jobs, peers
from benchmarks.speed.jobs import medians, timed

OURS, THEIRS = 20_000, 1000  # samples in a batch


def pure(repeats: int) -> Iterator[dict[str, Any]]:
    """We are charged for simulating, and the peer is not. It fits the first of our samples."""
    job = jobs.thesis()
    test, keys = aj.pure(job.model, job.plan), jax.random.split(jax.random.key(0), OURS)
    study = jax.jit(jax.vmap(lambda key: test.fit(test.simulate(key, job.truth))))

    def run() -> tuple[float, Any]:
        with jax.enable_x64(True):
            return timed(lambda: jax.block_until_ready(study(keys)))

    cold, fits = run()
    with jax.enable_x64(True):
        chosen = np.flatnonzero(fits.usable)[:THEIRS]
        drawn = jax.vmap(lambda key: test.simulate(key, job.truth))(keys[chosen])
        params = {name: values[chosen] for name, values in fits.params.items()}
        maxima, drawn = jax.device_get((jax.vmap(test.log_likelihood)(params, drawn), drawn))
    samples = [test.data(jax.tree.map(lambda x, i=i: x[i], drawn)) for i in range(len(chosen))]
    peer = peers.vmapped_bfgs(job, samples)
    gaps = maxima - peer()[1]
    if (gaps < -1e-6).any():
        raise SystemExit(f"The peer is higher than our maximum, by {-np.nanmin(gaps):.2g}.")
    ours, theirs = medians(repeats, lambda: run()[0] / OURS, lambda: peer()[0] / len(samples))
    yield {
        "job": "the thesis's cell: `jit(vmap(...))` of `aj.pure`",
        "peer": "`vmap(jaxopt.BFGS)`",
        "peer, µs a fit": 1e6 * theirs,
        "alt_jax, µs a fit": 1e6 * ours,
        "ratio": theirs / ours,
        "our compilation, s": cold - ours * OURS,
        "same maximum": f"{(gaps < 1e-4).sum()} of {len(gaps)}",
    }
