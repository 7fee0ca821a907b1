"""Time and peak memory of one fit of a large data set, each size in a process of its own.

python -m benchmarks.large_data [ROWS ...]
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import alt_jax as aj
from benchmarks.memory import peak_bytes

MODEL = aj.Model(aj.Weibull(), aj.Arrhenius("C"))
SHAPE, ENERGY, STOP = 1.8, 0.7, 5000.0


def columns(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, events and temperatures. Censoring is random, so that no two rows can be merged."""
    rng = np.random.default_rng(0)
    celsius = rng.choice([80.0, 100.0, 120.0, 140.0], rows)
    scale = 1000 * np.exp(ENERGY / 8.617333262e-5 * (1 / (celsius + 273.15) - 1 / 393.15))
    life, withdrawal = scale * rng.weibull(SHAPE, rows), rng.uniform(0, STOP, rows)
    return np.minimum(life, withdrawal), life <= withdrawal, celsius


def measure(rows: int) -> dict[str, float]:
    """Times run from the arrays to the estimate. The first includes compiling."""
    # A small fit starts JAX and its compiler, whose memory is the same at every size.
    hours, event, celsius = columns(100)
    aj.fit(MODEL, aj.Data(hours, event, stress=celsius))
    baseline, seconds = peak_bytes(), []
    hours, event, celsius = columns(rows)
    for _ in range(4):
        start = time.perf_counter()
        params = aj.fit(MODEL, aj.Data(hours, event, stress=celsius)).params
        seconds.append(time.perf_counter() - start)
    return {
        "rows": rows,
        "first_s": seconds[0],
        "warm_s": min(seconds[1:]),
        "peak_mb": peak_bytes() / 1e6,
        "added_mb": (peak_bytes() - baseline) / 1e6,
        "shape": params["shape"],
        "activation_energy": params["activation_energy"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[100_000, 1_000_000])
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(measure, parser.parse_args().rows))
    print(f"Weibull and Arrhenius, with shape {SHAPE} and activation energy {ENERGY}")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
