"""The demonstration: a fit to real data, then one scenario of Alkhalfan's (2012) gamma study."""

import math
import time

import pandas as pd

from alt_jax import datasets
from alt_jax.distributions.gamma import Gamma
from alt_jax.life.censoring.schemes import TypeII
from alt_jax.life.model import Model
from alt_jax.life.plan import step_stress
from alt_jax.results.fit import fit
from alt_jax.studies.running.runner import study


def demo(replications: int, resamples: int) -> None:
    model, data = Model(Gamma()), datasets.solar_lighting()
    print("Solar lighting devices (Han and Kundu 2015): 293 K until 500 h, then 353 K until 600 h")
    print(f"{data}, gamma life, times in hundreds of hours", flush=True)
    intervals = fit(model, data).bootstrap(10_000, seed=0).intervals()
    _show("95% student-log intervals from 10,000 resamples", intervals.rename_axis(None))

    print("Gamma step-stress study (Alkhalfan 2012, Table 2.2): n = 40, r = 30, change at 4")
    print(f"{replications:,} samples, each with {resamples:,} resamples", flush=True)
    started = time.perf_counter()
    result = study(
        model,
        step_stress(40, [4], censoring=TypeII(30)),
        {"shape": 2, "scale_1": math.e, "scale_2": math.sqrt(math.e)},
        replications=replications,
        resamples=resamples,
        methods=["wald", "wald-log", "normal", "percentile", "student", "student-log"],
        seed=0,
    )
    seconds = time.perf_counter() - started
    columns = ["truth", "bias", "bias_mcse", "mse", "mse_mcse", "usable"]
    _show("Bias and MSE", result.summary().set_index("target")[columns].rename_axis(None))
    coverage = result.coverage().pivot_table("coverage", "method", "target", sort=False)
    _show("Coverage of 95% intervals", coverage.rename_axis(index=None, columns=None))
    fits = result.statuses()[["count", "resamples"]].to_numpy().sum()
    print(f"{fits:,} fits in {seconds:.1f} s, compilation included")


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}\n", flush=True)
