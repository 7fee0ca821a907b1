"""Time what a user's interval in JAX, and a likelihood-ratio test, add to a Wald study."""

import functools
import statistics
from collections.abc import Iterator
from typing import Any

from scipy import stats

import alt_jax as aj
from benchmarks.speed import jobs
from benchmarks.speed.jobs import timed

_REPLICATIONS = 260_000


class Inflated(aj.IntervalMethod):
    """Student's interval for the shape, on as many degrees of freedom as there are failures."""

    def ends(self, sample: Any, fit: Any, level: float) -> dict[str, Any]:
        z, failures = stats.norm.isf((1 - level) / 2), sample.failures.count.sum()
        half = z * (1 + (z * z + 1) / (4 * failures)) * fit.std_errors["shape"]
        return {"shape": (fit.params["shape"] - half, fit.params["shape"] + half)}


def methods(repeats: int) -> Iterator[dict[str, Any]]:
    additions = {
        "with a user's interval in JAX": {"methods": ["wald", Inflated()]},
        "with a likelihood-ratio test": {"tests": {"LR": aj.LikelihoodRatio({"shape": 2})}},
    }

    def seconds(job: jobs.Job, **options: Any) -> float:
        options |= {"replications": _REPLICATIONS, "seed": 0, "progress": False}
        return timed(lambda: aj.study(*job, **options))[0]

    for name, job in (
        ("the thesis's cell", jobs.thesis()),
        ("Weibull–Arrhenius", jobs.weibull_arrhenius()),
    ):
        timers = [functools.partial(seconds, job, **x) for x in ({}, *additions.values())]
        _, *rounds = ([timer() for timer in timers] for _ in range(1 + repeats))
        ratios = (statistics.median(x[k] / x[0] for x in rounds) for k in (1, 2))
        alone = 1e6 * statistics.median(x[0] for x in rounds) / _REPLICATIONS
        yield {"job": name, "Wald, µs a replicate": alone} | {
            addition: f"{ratio:.2f} times"
            for addition, ratio in zip(additions, ratios, strict=True)
        }
