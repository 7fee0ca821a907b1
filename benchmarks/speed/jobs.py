"""What is timed, and how."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import alt_jax as aj
from benchmarks.papers import STUDIES


class Job(NamedTuple):
    model: aj.Model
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
