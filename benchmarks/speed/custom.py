"""Time a `CustomModel` beside the built-in model that it restates, and beside a SciPy loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize

import alt_jax as aj
from benchmarks.custom_models import GammaSteps, WeibullArrhenius, manual_model
from benchmarks.speed import jobs
from benchmarks.speed.jobs import medians, per_fit, timed

THETA = 2.0
COPULA = {"shape_1": 1.5, "scale_1": 10.0, "shape_2": 3.0, "scale_2": 9.0}


def _copula_loss(x: np.ndarray, log_time: np.ndarray, by_one: np.ndarray) -> float:
    """Return minus the log-likelihood of the manual's copula, in its parameters' logarithms."""
    one, two = THETA * np.exp(x[0]) * (log_time - x[1]), THETA * np.exp(x[2]) * (log_time - x[3])
    both, own = np.logaddexp(one, two), np.where(by_one, one + x[0], two + x[2])
    return -np.sum(own - log_time + (1 / THETA - 1) * both - np.exp(both / THETA))


def _row(job: str, peer: str, ours: float, theirs: float) -> dict[str, Any]:
    times = {"peer, µs a fit": 1e6 * theirs, "custom, µs a fit": 1e6 * ours}
    ratio = (
        f"{ours / theirs:.1f} times its time"
        if ours > theirs
        else f"{theirs / ours:.3g} times as quick"
    )
    return {"job": job, "peer": peer, **times, "ratio": ratio}


def _against_built_in(
    name: str, job: jobs.Job, model: Any, plan: Any, repeats: int
) -> dict[str, Any]:
    timers = [
        lambda x=x: per_fit(lambda: x.bootstrap_study(130))
        for x in (jobs.Job(model, plan, job.truth), job)
    ]
    medians(1, *timers)
    return _row(name, "the built-in model", *medians(repeats, *timers))


def _copula(repeats: int) -> dict[str, Any]:
    job = manual_model("Causes joined by a copula"), 60, COPULA | {"theta": THETA}
    fixed, size = {"theta": THETA}, 100_000
    samples, start = aj.simulate(*job, 200, seed=1), np.log(list(COPULA.values()))
    given = [(np.log(time), by_one) for time, by_one in samples]

    def study() -> int:
        aj.study(*job, replications=size, fixed=fixed, methods=["wald-log"], seed=0, progress=False)
        return size

    def loop() -> list[float]:
        return [-optimize.minimize(_copula_loss, start, x, method="BFGS").fun for x in given]

    gaps = aj.fit_batch(job[0], samples, fixed=fixed).log_likelihood - loop()
    if not (np.abs(gaps) < 1e-4).all():
        raise SystemExit("SciPy's maxima of the copula's likelihood are not ours.")
    study()
    times = medians(repeats, lambda: per_fit(study), lambda: timed(loop)[0] / len(given))
    return _row("the manual's copula, n = 60", "SciPy", *times)


def custom(repeats: int) -> Iterator[dict[str, Any]]:
    arrhenius = WeibullArrhenius(), (20, (100, 125, 150), 2000.0)
    yield _against_built_in(
        "Weibull–Arrhenius, 3 × 20", jobs.weibull_arrhenius(), *arrhenius, repeats
    )
    yield _against_built_in(
        "the thesis's cell", jobs.thesis(), GammaSteps(), (40, 30, 4.0), repeats
    )
    yield _copula(repeats)
