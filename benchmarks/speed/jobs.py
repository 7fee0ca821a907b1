"""What is timed, and how. `earlier` imports this with an earlier release as the package."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import alt_jax as aj
from benchmarks.papers import STUDIES


class Job(NamedTuple):
    model: "aj.Model | aj.CompetingRisks"
    plan: aj.Plan
    truth: dict[str, float]

    def study(self, replications: int, resamples: int = 0, methods: Any = ("wald",)) -> Any:
        options = {"replications": replications, "resamples": resamples, "methods": methods}
        return aj.study(*self, **options, seed=0, progress=False)

    def bootstrap_study(self, replications: int) -> int:
        """Simulate, fit and form the thesis's intervals with 1,000 resamples. Returns the fits."""
        statuses = self.study(replications, 1000, ("wald", "normal")).statuses()
        tried = statuses[statuses.status != "no failure at a level"]
        return int(tried[["count", "resamples"]].to_numpy().sum())

    def samples(self, size: int) -> list[aj.Data]:
        """Samples that have an estimate, for a peer."""
        samples = aj.simulate(*self, size, seed=1)
        return list(samples[aj.fit_batch(self.model, samples).usable])


class Frechet(aj.Distribution):
    """A user's distribution, with no density and no quantile function."""

    parameters = ("shape", "scale")

    def log_survival(self, time: Any, shape: Any, scale: Any) -> Any:
        return jnp.log(-jnp.expm1(-((time / scale) ** -shape)))


def thesis(n: int = 40) -> Job:
    plan = aj.step_stress(n, [4], censoring=aj.TypeII(n * 3 // 4))
    return Job(
        aj.Model(aj.Gamma()), plan, {"shape": 2, "scale_1": math.e, "scale_2": math.exp(0.5)}
    )


def weibull_arrhenius() -> Job:
    plan = aj.constant_stress(20, [100, 125, 150], aj.TypeI(2000))
    truth = {"shape": 2, "a": -10.5, "activation_energy": 0.6}
    return Job(aj.Model(aj.Weibull(), aj.Arrhenius("C")), plan, truth)


class Burr(aj.Distribution):
    """A user's distribution with no scale."""

    parameters = ("c", "k")
    rate = "k"

    def log_survival(self, time: Any, c: Any, k: Any) -> Any:
        return -k * jnp.log1p(time**c)


def in_steps(count: int) -> Job:
    """Equal scales, and changes that give each step the same share of 300 failures."""
    changes = aj.Gamma().quantile(0.75 * np.arange(1, count) / count, shape=2.0, scale=1.0)
    plan = aj.step_stress(400, changes, censoring=aj.TypeII(300))
    truth = {"shape": 2.0} | {f"scale_{k + 1}": 1.0 for k in range(count)}
    return Job(aj.Model(aj.Gamma()), plan, truth)


def without_scale() -> dict[str, Job]:
    burr = {"c": 2.0, "k_1": 0.5, "k_2": 1.0, "k_3": 2.0}
    changes = aj.Lindley().quantile(0.75 * np.arange(1, 20) / 20, theta=1.0)
    lindley = {f"theta_{k + 1}": 1.0 for k in range(20)}
    return {
        "a user's Burr XII, 3 steps": Job(aj.Model(Burr()), aj.step_stress(60, [0.8, 1.3]), burr),
        "Lindley, 20 steps": Job(
            aj.Model(aj.Lindley()), aj.step_stress(400, changes, censoring=aj.TypeII(300)), lindley
        ),
    }


def by_profile(ramps: bool) -> Job:
    """Weibull and the inverse power law, with 30 units on each of two ramps or two levels."""
    stresses = [aj.Ramp(0, 1), aj.Ramp(0, 3)] if ramps else [2.0, 4.0]
    plan = aj.Plan([aj.Group(30, stress) for stress in stresses])
    return Job(aj.Model(aj.Weibull(), aj.InversePower()), plan, {"shape": 2, "a": 3, "power": 2})


def by_causes(count: int) -> Job:
    """Weibull causes on one step. Each has about the same share of 60 failures at each level."""
    one, plan = aj.Model(aj.Weibull()), aj.step_stress(80, [4], censoring=aj.TypeII(60))
    if count == 1:
        return Job(one, plan, {"shape": 1.6, "scale_1": 6.0, "scale_2": 3.0})
    wear = {"wear_shape": 2.0, "wear_scale_1": 8.0, "wear_scale_2": 4.0}
    shock = {"shock_shape": 1.2, "shock_scale_1": 13.0, "shock_scale_2": 5.0}
    return Job(aj.CompetingRisks({"wear": one, "shock": one}), plan, wear | shock)


def other_models() -> dict[str, Job]:
    """The first cell of each other study of the papers, and a user's distribution."""
    jobs = {}
    for name, study in STUDIES.items():
        cell, (plan, truth) = next(iter(study.cells.items()))
        if name != "gamma-2":
            jobs[f"{name}: {cell}"] = Job(study.model, plan, dict(truth))
    plan = aj.step_stress(40, [3], censoring=aj.TypeII(30))
    return jobs | {
        "user's Fréchet: n=40 r=30 change=3": Job(aj.Model(Frechet()), plan, thesis().truth)
    }


def schemes_and_rules() -> dict[str, Job]:
    """The thesis's cell, with one thing changed."""

    class LostAtRandom(aj.Censoring):
        """A user's scheme."""

        def observe(self, key: Any, lives: Any) -> Any:
            lost = 15 * jax.random.exponential(key, lives.shape)
            return jnp.minimum(lives, lost), lives <= lost

    job, progressive = thesis(), aj.ProgressiveTypeII([5, *[0] * 28, 5])
    schemes = {
        "progressive hybrid": aj.Earliest(progressive, aj.TypeI(7)),
        "generalized hybrid": aj.Latest(aj.TypeII(25), aj.Earliest(aj.TypeII(32), aj.TypeI(6))),
        "adaptive progressive": aj.ProgressiveTypeII([0, 0, 0, 5, *[0] * 25, 5], until=1.5),
        "binomial removals": aj.BinomialRemovals(30, 0.3),
        "inspections with withdrawals": aj.Inspections([1, 2, 3, 4, 5, 6, 8], fractions=[0.05] * 6),
        "a user's random censoring": LostAtRandom(),
    }
    plans = {name: aj.step_stress(40, [4], censoring=x) for name, x in schemes.items()}
    plans["first failure, sets of 2"] = aj.step_stress(
        80, [2.5], censoring=aj.FirstFailure(2, aj.TypeII(30))
    )
    jobs = {name: job._replace(plan=plan) for name, plan in plans.items()}
    for name, lag in ("tampered failure rate", 0), ("the same with a lag", 0.5):
        jobs[name] = job._replace(model=aj.Model(aj.Gamma(), change=aj.TamperedFailureRate(lag)))
    truth = {"shape": 2, "scale": math.e, "acceleration": 2}
    return jobs | {"hazard factor": Job(aj.Model(aj.Gamma(), aj.HazardFactor()), job.plan, truth)}


def families() -> dict[str, Job]:
    """Two constant levels, at each of which the test stops when 90% have failed."""
    shapes = {
        aj.GeneralizedGamma(): (200, {"sigma": 0.6, "q": 0.7}),
        aj.BirnbaumSaunders(): (40, {"shape": 0.7}),
        aj.InverseGaussian(): (40, {"shape": 2.0}),
        aj.InverseWeibull(): (40, {"shape": 2.0}),
        aj.BurrXII(): (200, {"shape": 4.0, "tail": 0.4}),
        aj.Lomax(): (40, {"shape": 0.3}),
        aj.Gompertz(): (40, {"shape": 0.1}),
        aj.GeneralizedExponential(): (40, {"shape": 2.0}),
    }
    jobs = {}
    for family, (n, own) in shapes.items():
        plan = aj.constant_stress([n // 2] * 2, censoring=aj.TypeII(n * 9 // 20))
        truth = own | {"scale_1": 2.0, "scale_2": 1.0}
        jobs[f"{type(family).__name__}: n={n}"] = Job(aj.Model(family), plan, truth)
    return jobs


def ridges() -> dict[str, Job]:
    """Tests in which some resamples have no finite maximum, which takes a long search to find."""
    inspected = aj.step_stress(40, [4], censoring=aj.Inspections([2, 4, 5, 6, 8]))
    jobs = {"the thesis's cell, 5 inspections": thesis()._replace(plan=inspected)}
    for family, own in (
        (aj.BurrXII(), {"shape": 4.0, "tail": 0.4}),
        (aj.GeneralizedGamma(), {"sigma": 0.6, "q": 0.7}),
    ):
        plan = aj.step_stress(
            200, [family.quantile(0.4, **own, scale=2.0)], censoring=aj.TypeII(150)
        )
        truth = own | {"scale_1": 2.0, "scale_2": 1.0}
        jobs[f"{type(family).__name__}: two steps, n=200"] = Job(aj.Model(family), plan, truth)
    return jobs


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def per_fit(work: Callable[[], int]) -> float:
    """Seconds a fit, of work that returns how many fits it made."""
    seconds, fits = timed(work)
    return seconds / fits


def medians(repeats: int, *timers: Callable[[], float]) -> list[float]:
    """Each timer's median. They take turns, so that a drift in the machine's speed hits all."""
    rounds = [[timer() for timer in timers] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def agreement(job: Job, samples: list[aj.Data], log_likelihoods: Any) -> str:
    """How often a peer's log-likelihood is within 1e-4 of our maximum. It must never be higher."""
    gaps = aj.fit_batch(job.model, samples).log_likelihood - np.asarray(log_likelihoods)
    if (gaps < -1e-6).any():
        raise SystemExit(f"A peer is higher than our maximum, by {-np.nanmin(gaps):.2g}, on {job}.")
    return f"{(gaps < 1e-4).sum()} of {len(gaps)}"
