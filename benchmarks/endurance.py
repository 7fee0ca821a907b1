"""Whether memory and memory maps level off in a process that runs for long. Linux only.

    python -m benchmarks.endurance calls [--calls 2000] [--only PATTERN]
    python -m benchmarks.endurance models [--models 300]

`calls` calls each public function with new values and lengths each time. `models` goes through
models, families, targets, priors and schemes that all differ, so that each must be compiled.
"""

import argparse
import gc
import inspect
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import alt_jax as aj

MODEL, TRUTH = aj.Model(aj.Weibull(), aj.LogLinear()), {"shape": 2.0, "a": 1.0, "b": 1.0}
EXPONENTIAL, LINE = aj.Model(aj.Exponential(), aj.LogLinear()), {"a": 1.0, "b": 1.0}


class Meter:
    """Counts compilations, and reads the process's resident memory and its memory maps."""

    def __init__(self) -> None:
        self.compilations = 0
        jax.monitoring.register_event_duration_secs_listener(self._listen)

    def _listen(self, event: str, duration: float, **_: Any) -> None:
        self.compilations += event.endswith("backend_compile_duration")

    def read(self) -> dict[str, int]:
        gc.collect()
        kilobytes = int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0])
        maps = Path("/proc/self/maps").read_text().count("\n")
        return {"compilations": self.compilations, "MB": kilobytes // 1024, "maps": maps}


def _plan(k: int) -> aj.Plan:
    return aj.constant_stress(10 + k % 6, [0.5 + k / 1e5, 1], aj.TypeII(8))


def _data(k: int) -> aj.Data:
    return aj.simulate(MODEL, _plan(k), TRUTH, 1, seed=k)[0]


def _fit(k: int) -> Any:
    return aj.fit(MODEL, _data(k))


def _b10(k: int) -> dict[str, Any]:
    return {"B10": aj.Quantile(0.1 + k / 1e5, k / 1e4)}


class Typed(aj.Distribution):
    """A user's family. Each `power` makes another function of it."""

    parameters = ("shape", "scale")

    def __init__(self, power: float) -> None:
        self.power = power

    def log_survival(self, time: Any, shape: Any, scale: Any) -> Any:
        return -self.power * (time / scale) ** shape


class Lost(aj.Censoring):
    def __init__(self, last: float) -> None:
        self.last = last

    def observe(self, key: Any, lives: Any) -> Any:
        return jnp.minimum(lives, self.last), lives <= self.last


def calls(folder: Path) -> dict[str, Callable[[int], Any]]:
    """Return a call of each public function and of the results' methods, given its number."""
    store, few = folder / "study", {"resamples": 39, "level": 0.9}
    aj.study(MODEL, _plan(0), TRUTH, replications=10, seed=0, store=store)
    test, gamma, own = aj.pure(MODEL, _plan(0)), aj.Gamma(), Typed(1.0)

    def read(k: int) -> aj.Data:
        _data(k).to_frame().to_csv(folder / "test.csv", index=False)
        return aj.read_data(
            folder / "test.csv", time="time", event="event", count="count", stress="stress"
        )

    def pure(k: int) -> Any:
        with jax.enable_x64(True):
            sample = test.simulate(jax.random.key(k), TRUTH)
            return aj.pure(MODEL, _plan(k)), test.fit(sample), test.log_likelihood(TRUTH, sample)

    def methods(family: aj.Distribution, k: int) -> Any:
        values, params = np.linspace(0.1, 0.9, 1 + k), {"shape": 2 + k / 1e3, "scale": 1}
        functions = family.log_survival, family.log_density, family.quantile
        return [function(values, **params) for function in functions], family.mean(**params)

    def posterior(k: int) -> Any:
        prior = {"a": stats.norm(1, 1 + k / 1e3), "b": stats.norm(1, 2)}
        return aj.posterior(EXPONENTIAL, _data(k), prior, 500 + k % 10, seed=k).summary()

    def optimum(k: int) -> Any:
        plan = aj.step_stress(20 + k, [1], [0.5, 1])
        return aj.optimal_plan(EXPONENTIAL, plan, LINE, criterion="D", vary="change_times")

    return {
        "a built-in family's methods": lambda k: methods(gamma, k),
        "a user's family's methods": lambda k: methods(own, k),
        "constant_stress": _plan,
        "step_stress": lambda k: aj.step_stress(10 + k, [1 + k]),
        "grid": lambda k: aj.grid(aj.constant_stress, n=range(5, 6 + k % 9)),
        "simulate": lambda k: aj.simulate(MODEL, _plan(k), TRUTH, 1 + k, seed=k),
        "read_data": read,
        "read_readings": lambda k: aj.read_readings(
            pd.DataFrame({"unit": 1, "time": range(2 + k), "wear": np.arange(2 + k) / 10})
        ),
        "read_mission": lambda k: aj.read_mission(
            pd.DataFrame({"volts": range(1 + k % 99), "hours": 1 + k})
        ),
        "demonstration": lambda k: aj.demonstration(
            aj.Model(aj.Exponential()), aj.Reliability(1 + k), 0.9, confidence=0.9, units=1 + k
        ),
        "solve_parameters": lambda k: aj.solve_parameters(
            EXPONENTIAL, [(aj.MeanLife(0), 10 + k), (aj.MeanLife(1), 5)]
        ),
        "guess_plan": lambda k: aj.guess_plan(_data(k)),
        "fit": _fit,
        "fit.summary": lambda k: _fit(k).summary(targets=_b10(k)),
        "fit.predict": lambda k: _fit(k).predict({"new": aj.FailureTime(k / 1e4)}, **few),
        "fit.bootstrap": lambda k: (
            _fit(k).bootstrap(99 + k % 50, seed=k).intervals(targets=_b10(k))
        ),
        "fit.goodness_of_fit": lambda k: _fit(k).goodness_of_fit(39 + k % 50, seed=k),
        "fit_batch": lambda k: aj.fit_batch(
            MODEL, aj.simulate(MODEL, _plan(k), TRUTH, 1 + k, seed=k)
        ),
        "bounds": lambda k: aj.bounds(MODEL, _data(k), _b10(k), seed=k, **few),
        "compare": lambda k: aj.compare(_data(k), [MODEL, EXPONENTIAL]),
        "log_likelihood": lambda k: aj.log_likelihood(MODEL, _data(k))(TRUTH),
        "posterior": posterior,
        "pure": pure,
        "study": lambda k: aj.study(
            MODEL, _plan(k), TRUTH, replications=1 + k % 99, seed=k
        ).coverage(),
        "load_study": lambda k: aj.load_study(store),
        "expected_covariance": lambda k: aj.expected_covariance(MODEL, _plan(k), TRUTH),
        "assess_plan": lambda k: aj.assess_plan(MODEL, _plan(k), TRUTH, targets=_b10(k)),
        "sample_size": lambda k: aj.sample_size(
            MODEL, _plan(k), TRUTH, target=_b10(k)["B10"], factor=2
        ),
        "compare_plans": lambda k: aj.compare_plans(
            MODEL, {"one": _plan(k)}, TRUTH, targets=_b10(k), replications=20, seed=k
        ),
        "optimal_plan": optimum,
    }


def over_calls(size: int, only: str) -> pd.DataFrame:
    """Return what grew in the first half of each function's calls, and in the second."""
    meter, rows = Meter(), {}
    with tempfile.TemporaryDirectory() as folder:
        every = calls(Path(folder))
        assert {x for x in aj.__all__ if inspect.isfunction(getattr(aj, x))} <= set(every)
        for name in filter(re.compile(only).search, every):
            readings, start = [meter.read()], time.perf_counter()
            for half in np.array_split(range(size), 2):
                for k in half.tolist():
                    every[name](k)
                readings.append(meter.read())
            grown = pd.DataFrame(readings).diff()[1:].set_axis(["first half", "second half"])
            rows[name] = grown.stack().astype(int)
            print(name, *rows[name], f"{time.perf_counter() - start:.0f} s", flush=True)
    return pd.DataFrame(rows).T


def _use_another(k: int, families: list[aj.Distribution]) -> None:
    """Compile and run a model or a user's function that no earlier number had."""
    number, kind = divmod(k, 6)
    data, constant = _data(k), 1 + k / 1e3
    if kind == 0:
        steps = aj.step_stress(12, np.arange(1, 2 + number // len(families)))
        family = families[number % len(families)]
        aj.log_likelihood(aj.Model(family), aj.Data(data.time))(family.guess(1.0))
        aj.fit_batch(aj.Model(family, aj.LogLinear()), [steps.observe(data.time[:12])])
    elif kind == 1:
        aj.fit(aj.Model(Typed(constant), aj.LogLinear()), data)
    elif kind == 2:
        aj.fit(MODEL, data).intervals(targets={"own": lambda p: p["shape"] ** constant})
    elif kind == 3:
        aj.posterior(EXPONENTIAL, data, lambda p: -constant * (p["a"] ** 2 + p["b"] ** 2), 500)
    elif kind == 4:
        aj.simulate(MODEL, aj.constant_stress(10, [0.5, 1], Lost(constant)), TRUTH, 5, seed=k)
    else:
        with jax.enable_x64(True):
            aj.pure(aj.Model(Typed(constant), aj.LogLinear()), _plan(k)).simulate(
                jax.random.key(k), TRUTH
            )


def over_models(size: int) -> pd.DataFrame:
    """Return the readings after each sixth of the models."""
    kinds = (getattr(aj, name) for name in aj.__all__)
    plain = (x for x in kinds if x in aj.Distribution.__subclasses__() and "scale" in x.parameters)
    meter, rows, families = Meter(), {}, [family() for family in plain]
    for part in np.array_split(range(size), 6):
        for k in part.tolist():
            _use_another(k, families)
        rows[k + 1] = meter.read()
        print(k + 1, rows[k + 1], flush=True)
    return pd.DataFrame(rows).T.rename_axis("models")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["calls", "models"])
    parser.add_argument("--calls", type=int, default=2000)
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--only", default="", help="a pattern for the functions' names")
    options = parser.parse_args()
    os.environ.setdefault("ALT_JAX_CACHE", "0")  # hundreds of models would crowd the user's out
    warnings.simplefilter("ignore", UserWarning)
    if options.part == "calls":
        print(over_calls(options.calls, options.only).to_string())
    else:
        print(over_models(options.models).to_string())


if __name__ == "__main__":
    main()
