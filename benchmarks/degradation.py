"""The error rates and the speed of the degradation models.

    python -m benchmarks.degradation misses [--replications 2000] [--only PATTERN]
    python -m benchmarks.degradation speed [--only PATTERN]
    python -m benchmarks.degradation size [--only PATTERN]

`speed` compares `Paths` with R's nlme, and needs `Rscript` for that row.
"""

import argparse
import re
import resource
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import alt_jax as aj
from benchmarks.speed.jobs import timed

LEVELS, TIMES, BOLTZMANN = [85, 105, 125], [500, 1000, 1500, 2000, 3000], 8.617333262e-5
LINE = {"exponent": 0.8, "a": -6.2, "activation_energy": 0.5}
PROCESSES = {
    "Paths": (aj.Paths(), {"sigma": 0.25, "error": 0.015}),
    "WienerProcess": (aj.WienerProcess(), {"sigma": 0.003}),
    "GammaProcess": (aj.GammaProcess(), {"shape": 60}),
    "InverseGaussianProcess": (aj.InverseGaussianProcess(), {"shape": 60}),
    "Destructive": (aj.Destructive(), {"initial": 0.0, "sigma": 0.04}),
}
B10 = {"B10": aj.Quantile(0.1, 55)}
# A unit's path is exp(exponent·(ln t − a − energy·x − u)), with u normal: the same model as ours.
NLME = """
library(nlme)
all <- read.csv(commandArgs(TRUE)[1]); start <- as.numeric(commandArgs(TRUE)[-1])
sets <- split(all, all$sample)
seconds <- system.time(for (d in sets) try(nlme(
    value ~ exp(e * (log(time) - a - energy * x)), d, fixed = e + a + energy ~ 1,
    random = a ~ 1 | unit, start = start, method = "ML"), silent = TRUE))[["elapsed"]]
cat(seconds / length(sets))
"""


def job(name: str, n: int, times: list[int] = TIMES) -> tuple[Any, aj.Plan, dict[str, float]]:
    """Return the model, plan and truth of n units at each level, which wear from 0 to 1."""
    (process, own), scheme = PROCESSES[name], aj.Inspections(times)
    if name == "Destructive":
        scheme = aj.Inspections([0, *times[1:]], removals=[n // len(times)] * (len(times) - 1))
    model = aj.Degradation(process, aj.Arrhenius("C"), limit=1)
    return model, aj.constant_stress(n, LEVELS, scheme), LINE | own


def misses(name: str, replications: int) -> Iterator[list[Any]]:
    """Yield the percentages of one-sided 95% bounds on B10 at use that miss, lower and upper."""
    for n in 5, 15:
        study = aj.study(
            *job(name, n),
            replications=replications,
            resamples=99,
            methods=["profile", "calibrated"],
            levels=[0.9],
            targets=B10,
            seed=0,
            progress=False,
        )
        truth, row = study.summary().truth[0], [name, n]
        for _, ends in study.intervals().groupby("method", sort=False):
            shares = (ends.lower > truth).mean(), (ends.upper < truth).mean()
            row.append("{:.1f} / {:.1f}".format(*100 * np.array(shares)))
        yield [*row, int(ends[["lower", "upper"]].isna().any(axis=1).sum())]


def _centred(celsius: Any) -> np.ndarray:
    return 1 / (BOLTZMANN * (np.asarray(celsius) + 273.15)) - 1 / (BOLTZMANN * (LEVELS[1] + 273.15))


def scipy_loss(name: str, readings: aj.Readings) -> Callable[[np.ndarray], float]:
    """Return minus the log-likelihood, vectorised over readings, with centred stress."""
    shape = len(set(readings.unit)), -1
    time, value, x = (
        np.reshape(c, shape) for c in (readings.time, readings.value, readings.stress)
    )
    x, step = _centred(x), np.diff(value, prepend=0)
    log_time = np.log(np.maximum(time, 1e-300))
    log_step = np.log(np.abs(step))

    def loss(u: np.ndarray) -> float:
        exponent, spread = np.exp(u[:2])
        wear = np.exp(exponent * (log_time - u[2] - u[3] * x))
        if name == "Destructive":
            terms = -(((value - u[4] - (1 - u[4]) * wear) / spread) ** 2) / 2 - u[1] - 0.918938533
            return -terms.sum()
        mean = np.diff(wear, prepend=0)
        if name == "GammaProcess":
            size = spread * mean
            terms = size * (log_step + u[1]) - spread * step - special.gammaln(size) - log_step
        elif name == "InverseGaussianProcess":
            terms = u[1] / 2 + np.log(mean) - 1.5 * log_step - 0.918938533
            terms -= spread * (step - mean) ** 2 / (2 * step)
        else:
            variance = spread**2 * np.diff(np.exp(exponent * log_time), prepend=0)
            terms = -(np.log(variance) + (step - mean) ** 2 / variance) / 2 - 0.918938533
        return -terms.sum()

    return loss


def speed(name: str) -> Iterator[list[Any]]:
    """Yield a fit's time in a bootstrap study, beside a serial peer that starts at the truth."""
    model, plan, truth = job(name, 15)
    samples, replications = (
        aj.simulate(model, plan, truth, 30, seed=1),
        8 if name == "Paths" else 65,
    )
    middle = truth["a"] + truth["activation_energy"] / (BOLTZMANN * (LEVELS[1] + 273.15))
    options = {"resamples": 999, "methods": ["normal"], "seed": 0, "progress": False}

    def ours() -> float:
        work = timed(lambda: aj.study(model, plan, truth, replications=replications, **options))
        return work[0] / (1000 * replications)

    def by_scipy() -> float:
        own = np.log([truth["exponent"], truth.get("shape") or truth["sigma"]])
        start = [*own, middle, truth["activation_energy"], *[0.0] * (name == "Destructive")]
        losses = [scipy_loss(name, readings) for readings in samples]
        seconds, found = timed(lambda: [optimize.minimize(x, start).fun for x in losses])
        assert np.allclose(found, -aj.fit_batch(model, samples).log_likelihood, atol=1e-4)
        return seconds / len(samples)

    def by_nlme() -> float:
        frame = pd.concat([x.to_frame().assign(sample=k) for k, x in enumerate(samples)])
        with tempfile.TemporaryDirectory() as folder:
            frame.assign(x=_centred(frame.stress)).to_csv(path := Path(folder, "all.csv"))
            start = map(str, (truth["exponent"], middle, truth["activation_energy"]))
            Path(folder, "fit.R").write_text(NLME)
            return float(subprocess.check_output(["Rscript", Path(folder, "fit.R"), path, *start]))

    if name == "Paths" and not shutil.which("Rscript"):
        return
    peer = by_nlme if name == "Paths" else by_scipy
    ours()
    pairs = [(peer(), ours()) for _ in range(5)]
    times = (f"{1e6 * statistics.median(x):,.1f}" for x in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    yield [name, "R `nlme`" if name == "Paths" else "SciPy", *times, f"{ratio:.0f}"]


def size(name: str) -> Iterator[list[Any]]:
    """Yield the warm time for one fit, from the arrays on, and the process's peak memory."""
    times = list(range(300, 3001, 300))
    for count in 10**5, 10**6:
        model, plan, truth = job(name, count // (3 if name == "Destructive" else 30), times)
        wear = {"shape": 2000} if "shape" in truth else {}  # no step is then lost in rounding
        frame = aj.simulate(model, plan, truth | wear, 1, seed=0)[0].to_frame()

        def fit(frame: pd.DataFrame = frame, model: Any = model) -> Any:
            given = {"unit": frame.unit, "stress": frame.stress.to_numpy()}
            return aj.fit(model, aj.Readings(frame.time, frame.value, **given))

        fit()
        seconds = statistics.median(timed(fit)[0] for _ in range(3))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        yield [name, f"{len(frame):,}", f"{seconds:.2f}", f"{peak:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["misses", "speed", "size"])
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--only", default="", help="a pattern for the processes' names")
    options = parser.parse_args()
    parts = {"misses": lambda x: misses(x, options.replications), "speed": speed, "size": size}
    for name in filter(re.compile(options.only).search, PROCESSES):
        for row in parts[options.part](name):
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
