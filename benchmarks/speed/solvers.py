"""Compare the solvers, as chapter 8 of the gamma thesis compares R's.

Its design: gamma life, n = 40, change at 4, stop at 8, started at (2.1, 2.5, 1.5).
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import alt_jax as aj
from alt_jax.inference.solvers.external import BATCHED, SINGLE
from benchmarks.speed.jobs import medians, thesis, timed

START = {"shape": 2.1, "scale_1": 2.5, "scale_2": 1.5}
SIZE = 2000


def solvers(repeats: int) -> Iterator[dict[str, Any]]:
    job = thesis()._replace(plan=aj.step_stress(40, [4], censoring=aj.TypeI(8)))
    samples = aj.simulate(*job, SIZE, seed=0)
    newton = aj.fit_batch(job.model, samples, start=START)
    for solver in (*BATCHED, *SINGLE):
        one = functools.partial(aj.fit, job.model, samples[0], solver=solver, start=START)
        fit = one()
        row: dict[str, Any] = {"solver": solver} | {
            name: f"{x:.6f}" for name, x in fit.params.items()
        }
        row |= {
            "evaluations": fit.evaluations,
            "ms": 1e3 * medians(repeats, lambda one=one: timed(one)[0])[0],
        }
        batch: list[Any] = [""] * 4
        if solver in BATCHED:
            many = functools.partial(aj.fit_batch, job.model, samples, solver=solver, start=START)
            fits = many()
            gap = np.nanmax([abs(fits.params[name] / x - 1) for name, x in newton.params.items()])
            seconds = medians(repeats, lambda many=many: timed(many)[0])[0]
            batch = [
                int(fits.usable.sum()),
                f"{gap:.0e}",
                fits.evaluations.mean(),
                1e6 * seconds / SIZE,
            ]
        names = (f"usable of {SIZE}", "largest gap", "mean evaluations", "µs a fit")
        yield row | dict(zip(names, batch, strict=True))
