"""Time and peak memory of one fit of a large data set, each in a process of its own."""

import multiprocessing
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import alt_jax as aj
from benchmarks.memory import peak_bytes

MODEL = aj.Model(aj.Weibull(), aj.Arrhenius("C"))
# With the intercept, eleven coefficients. The second is the activation energy.
TEN_TERMS = aj.Formula(
    "I(11604.518 / (celsius + 273.15)) + log(volts) * humidity + I(log(volts)**2) + load"
    " + I(load**2) + supplier"
)
MODELS = {1: MODEL, 10: aj.Model(aj.Weibull(), TEN_TERMS)}
SHAPE, ENERGY, STOP = 1.8, 0.7, 5000.0


def columns(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, events and temperatures. Censoring is random, so that no two rows can be merged."""
    rng = np.random.default_rng(0)
    celsius = rng.choice([80.0, 100.0, 120.0, 140.0], rows)
    scale = 1000 * np.exp(ENERGY / 8.617333262e-5 * (1 / (celsius + 273.15) - 1 / 393.15))
    life, withdrawal = scale * rng.weibull(SHAPE, rows), rng.uniform(0, STOP, rows)
    return np.minimum(life, withdrawal), life <= withdrawal, celsius


def with_covariates(celsius: np.ndarray) -> pd.DataFrame:
    """They have no effect, and give every row a level of its own."""
    rng, rows = np.random.default_rng(1), len(celsius)
    numbers = {name: rng.uniform(20, 80, rows) for name in ("volts", "humidity", "load")}
    return pd.DataFrame({"celsius": celsius, **numbers, "supplier": rng.choice([*"ABCD"], rows)})


def measure(rows: int, terms: int, repeats: int) -> dict[str, Any]:
    """Times run from the arrays to the estimate. The first includes compiling."""
    # A small fit starts JAX and its compiler, whose memory is the same at every size.
    hours, event, celsius = columns(100)
    aj.fit(MODEL, aj.Data(hours, event, stress=celsius))
    baseline, seconds = peak_bytes(), []
    hours, event, celsius = columns(rows)
    stress = celsius if terms == 1 else with_covariates(celsius)
    for _ in range(1 + repeats):
        start = time.perf_counter()
        params = aj.fit(MODELS[terms], aj.Data(hours, event, stress=stress)).params
        seconds.append(time.perf_counter() - start)
    return {
        "rows": f"{rows:,}",
        "terms": terms,
        "first, s": seconds[0],
        "warm, s": f"{statistics.median(seconds[1:]):.2f}",
        "added MB": (peak_bytes() - baseline) / 1e6,
        f"shape ({SHAPE})": f"{params['shape']:.3f}",
        f"activation energy ({ENERGY})": f"{list(params.values())[2]:.3f}",
    }


def large_data(repeats: int) -> Iterator[dict[str, Any]]:
    spawn = multiprocessing.get_context("spawn")
    for rows, terms in (100_000, 1), (1_000_000, 1), (100_000, 10):
        with ProcessPoolExecutor(1, spawn) as pool:
            yield pool.submit(measure, rows, terms, repeats).result()
