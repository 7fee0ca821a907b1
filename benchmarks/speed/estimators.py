"""Posteriors beside MCMC, and the other estimators beside maximum likelihood."""

import functools
import sys
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import alt_jax as aj
from benchmarks.speed import jobs, peers
from benchmarks.speed.jobs import Job, medians, timed

PRIOR = {
    "shape": stats.gamma(2),
    "scale_1": stats.invgamma(3, scale=6),
    "scale_2": stats.invgamma(3, scale=3),
}
_OURS, _THEIRS = 2048, 8  # samples


def bayes_study(replications: int) -> Any:
    """Simulation, posterior means and deviations, and HPD intervals."""
    options = {"estimators": {"Bayes": aj.Bayes(PRIOR)}, "methods": ["hpd"], "progress": False}
    return aj.study(*jobs.thesis(), replications=replications, seed=1, **options)


def _metropolis(times: np.ndarray) -> peers.Run:
    run = peers.in_r("metropolis.R", list(times), columns=slice(None))

    def chains() -> tuple[float, np.ndarray]:
        seconds, draws = run()
        return seconds, draws.reshape(len(times), -1, 3)

    return chains


def _nuts(times: np.ndarray) -> peers.Run:
    """With a dense mass matrix. Compilation and warm-up are not timed."""
    infer = peers.installed("numpyro.infer.hmc")

    def potential(time: jax.Array) -> Any:
        def energy(x: jax.Array) -> jax.Array:
            prior = 2 * x[0] - jnp.exp(x[0]) - 3 * (x[1] + x[2])
            return peers.thesis_loss(x, time) - prior + 6 * jnp.exp(-x[1]) + 3 * jnp.exp(-x[2])

        return energy

    begin, step = infer.hmc(potential_fn_gen=potential, algo="NUTS")

    @functools.partial(jax.jit, static_argnums=2)
    def advance(state: Any, time: jax.Array, steps: int) -> Any:
        return jax.lax.scan(
            lambda x, _: (y := step(x, model_args=(time,)), y.z), state, length=steps
        )

    with jax.enable_x64(True):
        start, options = jnp.array([0.7, 1.0, 0.5]), {"num_warmup": 1000, "dense_mass": True}
        states = [
            advance(begin(start, model_args=(x,), rng_key=jax.random.key(k), **options), x, 1000)[0]
            for k, x in enumerate(times)
        ]

    def run() -> tuple[float, np.ndarray]:
        with jax.enable_x64(True):
            pairs = list(zip(states, times, strict=True))
            return timed(lambda: np.array([advance(*pair, 1000)[1] for pair in pairs]))

    return run


def posteriors(repeats: int) -> Iterator[dict[str, Any]]:
    """A chain's effective size is the mean over its parameters."""
    from blackjax.diagnostics import effective_sample_size

    compilation = timed(lambda: bayes_study(256))[0] - timed(lambda: bayes_study(256))[0]
    result = bayes_study(_OURS)
    table = result.estimates()
    worth = table.effective_size[::3].sum()
    times = np.array([np.sort(x.time[x.event == 1]) for x in map(result.data, range(_THEIRS))])
    ours = table[: 3 * _THEIRS]
    for name, prepare in {"R, tuned Metropolis": _metropolis, "NumPyro's NUTS": _nuts}.items():
        try:
            run = prepare(times)
            draws = run()[1]
        except peers.Unavailable as reason:
            print(f"Skipped {name}: {reason}.", file=sys.stderr)
            continue
        effective = np.array([effective_sample_size(chain[None]) for chain in draws])
        error = np.hypot(ours.mc_error, (np.exp(draws).std(axis=1) / np.sqrt(effective)).ravel())
        gaps = np.abs(ours.estimate - np.exp(draws).mean(axis=1).ravel()) / error
        own, peer = medians(
            repeats, lambda: timed(lambda: bayes_study(_OURS))[0], lambda run=run: run()[0]
        )
        rate = effective.mean(axis=1).sum() / peer
        yield {
            "peer": name,
            "peer, effective draws a second": float(rate),
            "alt_jax": worth / own,
            "ratio": float(worth / own / rate),
            "our compilation, s": compilation,
            "largest gap in a mean, in Monte Carlo errors": float(gaps.max()),
        }


class OwnLeastSquares(aj.Estimator):
    """A user's objective."""

    def objective(self, life: Any, rows: Any) -> Any:
        miss = -jnp.expm1(life.log_survival(rows.time)) - rows.position
        return -jnp.sum(rows.count * rows.event * miss**2)


def estimators(repeats: int) -> Iterator[dict[str, Any]]:
    thesis, weibull = jobs.thesis(), jobs.weibull_arrhenius()
    inspected = aj.step_stress(40, [4], censoring=aj.Inspections([1, 2, 3, 4, 5, 6, 7]))
    exact = {"`ProductOfSpacings`": aj.ProductOfSpacings(), "`LeastSquares`": aj.LeastSquares()}
    exact["a user's least squares"] = OwnLeastSquares()
    cases = {
        "the thesis's cell": (thesis, exact),
        "the same with 7 inspections": (
            thesis._replace(plan=inspected),
            {"`PowerDivergence`": aj.PowerDivergence(0.5)},
        ),
        "Weibull–Arrhenius, 3 × 20": (weibull, exact),
    }

    def seconds(job: Job, estimator: Any, size: int = 131_000) -> float:
        options = {"estimators": {"it": estimator}, "methods": [], "progress": False}
        return timed(lambda: aj.study(*job, replications=size, seed=0, **options))[0] / size

    for case, (job, chosen) in cases.items():
        timers = [
            functools.partial(seconds, job, x) for x in (aj.MaximumLikelihood(), *chosen.values())
        ]
        medians(1, *timers)
        likelihood, *others = medians(repeats, *timers)
        for name, own in zip(chosen, others, strict=True):
            yield {
                "job": case,
                "estimator": name,
                "µs a fit": 1e6 * own,
                "over maximum likelihood": own / likelihood,
            }
