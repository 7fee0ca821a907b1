"""Simulation-based calibration: with the truth drawn from the prior, is its posterior rank uniform?

    python -m benchmarks.ranks [--samples 5000]

Every sample is kept, also one with no failure. Each has a truth of its own.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats

import alt_jax as aj
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import join
from alt_jax.engine.threads import map_spans
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.sampling import sample_posteriors
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.sampling.sampler import LifeSampler
from alt_jax.numerics.random import root_key
from benchmarks.speed.report import table


class Case(NamedTuple):
    model: aj.Model
    plan: aj.Plan
    prior: Any
    draw: Callable[[np.random.Generator, int], dict[str, np.ndarray]] | None = None


def _two_peaks(p: dict[str, Any]) -> Any:
    shape, scale = jnp.log(p["shape"]), jnp.log(p["scale"])
    peaks = jnp.logaddexp(-((shape + 0.7) ** 2) / 0.02, -((shape - 0.7) ** 2) / 0.02)
    return peaks - scale**2 / 2 - shape - scale


def _draw_two_peaks(random: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    shape = random.normal(random.choice([-0.7, 0.7], size), 0.1)
    return {"shape": np.exp(shape), "scale": random.lognormal(size=size)}


def _ordered(p: dict[str, Any]) -> Any:
    logs = jnp.log(jnp.array([p["shape"], p["scale_1"], p["scale_2"]]))
    density = -jnp.sum((logs / jnp.array([0.5, 1, 1])) ** 2 / 2 + logs)
    return jnp.where(p["scale_1"] > p["scale_2"], density, -jnp.inf)


def _draw_ordered(random: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    low, high = np.sort(random.lognormal(size=(2, size)), axis=0)
    return {"shape": random.lognormal(0, 0.5, size), "scale_1": high, "scale_2": low}


WEIBULL, WIDE = aj.Model(aj.Weibull()), stats.lognorm(1.5)
CASES = {
    "the thesis's cell": Case(
        aj.Model(aj.Gamma()),
        aj.step_stress(40, [4], censoring=aj.TypeII(30)),
        {
            "shape": stats.gamma(4, scale=0.5),
            "scale_1": stats.invgamma(4, scale=8),
            "scale_2": stats.invgamma(4, scale=5),
        },
    ),
    "n = 10": Case(
        WEIBULL,
        aj.step_stress(10, [1], censoring=aj.TypeII(8)),
        {
            "shape": stats.gamma(3, scale=0.6),
            "scale_1": stats.lognorm(0.7, scale=2),
            "scale_2": stats.expon(),
        },
    ),
    "90% censoring, bounded priors": Case(
        aj.Model(aj.Lognormal(), aj.LogLinear()),
        aj.constant_stress(10, [0.5, 0.75, 1], aj.TypeI(0.5)),
        {
            "sigma": stats.loguniform(0.3, 1.5),
            "a": stats.truncnorm(-2, 2, 2, 0.5),
            "b": stats.uniform(1, 2),
        },
    ),
    "a step with no failure": Case(
        WEIBULL,
        aj.step_stress(20, [0.05], censoring=aj.TypeI(1.5)),
        {
            "shape": stats.beta(2, 2, 1, 3),
            "scale_1": stats.lognorm(1, scale=3),
            "scale_2": stats.invgamma(3, scale=2),
        },
    ),
    "two hills in the likelihood": Case(
        aj.Model(aj.Gamma()),
        aj.step_stress(8, [1], censoring=aj.TypeII(6)),
        {"shape": WIDE, "scale_1": WIDE, "scale_2": WIDE},
    ),
    "two hills in the prior": Case(
        WEIBULL, aj.constant_stress(10, censoring=aj.TypeII(2)), _two_peaks, _draw_two_peaks
    ),
    "ordered scales": Case(
        WEIBULL, aj.step_stress(10, [1], censoring=aj.TypeII(8)), _ordered, _draw_ordered
    ),
    "the linear failure rate's boundary": Case(
        aj.Model(aj.LinearFailureRate()),
        aj.constant_stress(25),
        {"alpha": stats.gamma(0.5), "theta": stats.expon(scale=0.5)},
    ),
}


class Ranks(NamedTuple):
    ranks: np.ndarray  # (parameters, samples): the posterior's weight below the truth
    usable: np.ndarray
    by_chains: np.ndarray
    effective_size: np.ndarray


def ranks(case: Case, size: int, draws: int = 4000) -> Ranks:
    problem, random = problem_for_plan(case.model, case.plan), np.random.default_rng(0)
    if case.draw:
        truth = case.draw(random, size)
    else:
        truth = {name: prior.rvs(size, random_state=random) for name, prior in case.prior.items()}
    points, keys = problem.to_point(truth), random.integers(2**32, size=(2, size), dtype=np.uint32)
    sampler, prior = LifeSampler(problem, case.plan), BoundPrior(case.prior, problem)

    def of_span(span: range) -> Ranks:
        chunk, parts, first = Chunk(Tiling.many(sampler.rows), len(span)), [], span.start
        sample = sampler.simulate(chunk, points[:, span], keys[:, span], None)
        for found in sample_posteriors(prior, chunk, sample, root_key(0, ""), first, draws):
            true, first = points[:, first : first + len(found.outcome)], first + len(found.outcome)
            below = np.tensordot(problem.matrix, found.point - true[..., None], 1) < 0
            weight = (below * np.exp(found.log_weight)).sum(axis=-1)
            parts.append(Ranks(weight, found.usable, found.by_chains, found.effective_size))
        return join(parts)

    return join(map_spans(of_span, size, 256))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000)
    size, rows = parser.parse_args().samples, []
    for name, case in CASES.items():
        found = ranks(case, size)
        kept = found.ranks[:, found.usable]
        tails = 100 * np.stack([kept < 0.05, kept > 0.95]).mean(axis=-1)
        rows.append(
            {
                "case": name,
                "by MCMC": int(found.by_chains.sum()),
                "failed": int((~found.usable).sum()),
                "median effective size": float(np.nanmedian(found.effective_size)),
                "in a 5% tail": f"{tails.min():.1f} to {tails.max():.1f}",
                "p-values": ", ".join(f"{stats.kstest(x, 'uniform').pvalue:.2f}" for x in kept),
            }
        )
        print(table(rows[-1:]).splitlines()[-1], flush=True)
    print(table(rows))


if __name__ == "__main__":
    main()
