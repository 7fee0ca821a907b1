"""Other ways to make the same fits. None is charged for simulating or for preparing its data.

Each takes a job and samples, and returns a function that fits them all and gives the seconds taken
and the log-likelihoods reached. It raises `Unavailable` if its software is not installed.
"""

import contextlib
import importlib
import io
import shutil
import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize

import alt_jax as aj
from benchmarks.scipy_peer import BOLTZMANN, Peer
from benchmarks.speed.jobs import Job, timed

Run = Callable[[], tuple[float, Any]]


class Unavailable(Exception):
    pass


def in_r(script: str, rows: list[np.ndarray], *arguments: str, columns: Any = 0) -> Run:
    if not shutil.which("Rscript"):
        raise Unavailable("R is not installed")
    text = "\n".join(" ".join(map(repr, row.tolist())) for row in rows)

    def run() -> tuple[float, Any]:
        command = ["Rscript", str(Path(__file__).with_name(script)), *arguments]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        if done.returncode:
            raise Unavailable(f"R failed: {done.stderr.strip().splitlines()[0]}")
        seconds, *fits = done.stdout.splitlines()
        return float(seconds), np.loadtxt(fits)[:, columns]

    return run


def _units(data: aj.Data) -> tuple[np.ndarray, ...]:
    """Time, event and kelvin, a row a unit."""
    return tuple(x.repeat(data.count) for x in (data.time, data.event, data.stress + 273.15))


def r_optim(job: Job, samples: list[aj.Data], density: str = "written") -> Run:
    return in_r("optim.R", [np.sort(data.time[data.event == 1]) for data in samples], density)


def r_survreg(job: Job, samples: list[aj.Data]) -> Run:
    rows = [
        np.hstack([time, event, 1 / (BOLTZMANN * k)]) for time, event, k in map(_units, samples)
    ]
    return in_r("survreg.R", rows)


def scipy_loop(job: Job, samples: list[aj.Data]) -> Run:
    peer = Peer(job.model, job.plan)
    losses, start = [peer.loss(data) for data in samples], peer.point(job.truth)

    def work() -> list[float]:
        with np.errstate(all="ignore"):
            return [-optimize.minimize(loss, start, method="BFGS").fun for loss in losses]

    return lambda: timed(work)


def scipy_by_cause(job: Job, samples: list[aj.Data]) -> Run:
    """A fit for each cause, in which the others' failures survive. One joint fit is slower."""
    runs = []
    for cause, model in job.model.causes.items():
        own = {name: job.truth[f"{cause}_{name}"] for name in ("shape", "scale_1", "scale_2")}
        alone = [aj.Data(x.time, x.cause == cause, count=x.count, stress=x.stress) for x in samples]
        runs.append(scipy_loop(Job(model, job.plan, own), alone))

    def run() -> tuple[float, Any]:
        seconds, values = zip(*(each() for each in runs), strict=True)
        return sum(seconds), np.sum(values, axis=0)

    return run


def thesis_loss(x: jax.Array, time: jax.Array) -> jax.Array:
    shape, first, second = jnp.exp(x)
    age = jnp.minimum(time, 4) / first + jnp.maximum(time - 4, 0) / second
    density = jax.scipy.stats.gamma.logpdf(age, shape) - jnp.where(time <= 4, x[1], x[2])
    return -density.sum() - 10 * jnp.log(jax.scipy.special.gammaincc(shape, age[-1]))


def vmapped_bfgs(job: Job, samples: list[aj.Data]) -> Run:
    """The obvious JAX program for the thesis's cell. Its first run compiles."""
    jaxopt = installed("jaxopt")
    times = np.array([np.sort(data.time[data.event == 1]) for data in samples])

    start, solver = (
        np.log(list(job.truth.values())),
        jaxopt.BFGS(thesis_loss, tol=1e-5, maxiter=100),
    )
    fit_all = jax.jit(jax.vmap(lambda time: -solver.run(start, time).state.value))

    def run() -> tuple[float, Any]:
        with jax.enable_x64(True):
            return timed(lambda: np.asarray(fit_all(times)))

    return run


def installed(name: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(name)
    except ImportError as error:
        raise Unavailable(f"{name} is not installed") from error


def _loop(fit: Callable[..., float], samples: list[aj.Data]) -> Run:
    units = list(map(_units, samples))

    def run() -> tuple[float, Any]:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            return timed(lambda: [fit(*sample) for sample in units])

    return run


def _heat(kelvin: np.ndarray) -> np.ndarray:
    """Centred, as these packages' optimisers need."""
    return (1 / kelvin - 1 / 400) / BOLTZMANN


def surpyval(job: Job, samples: list[aj.Data]) -> Run:
    package = installed("surpyval")

    def fit(time: np.ndarray, event: np.ndarray, kelvin: np.ndarray) -> float:
        return (
            -package.AFT(package.Weibull)
            .fit(x=time, Z=_heat(kelvin)[:, None], c=1 - event)
            .neg_ll()
        )

    return _loop(fit, samples)


def lifelines(job: Job, samples: list[aj.Data]) -> Run:
    package = installed("lifelines")

    def fit(time: np.ndarray, event: np.ndarray, kelvin: np.ndarray) -> float:
        frame = pd.DataFrame({"time": time, "event": event, "heat": _heat(kelvin)})
        return package.WeibullAFTFitter().fit(frame, "time", "event").log_likelihood_

    return _loop(fit, samples)


def reliability(job: Job, samples: list[aj.Data]) -> Run:
    fitter = installed("reliability.ALT_fitters").Fit_Weibull_Exponential
    quiet = dict.fromkeys(
        ("print_results", "show_probability_plot", "show_life_stress_plot"), False
    )

    def fit(time: np.ndarray, event: np.ndarray, kelvin: np.ndarray) -> float:
        failed = event == 1
        return fitter(time[failed], kelvin[failed], time[~failed], kelvin[~failed], **quiet).loglik

    return _loop(fit, samples)
