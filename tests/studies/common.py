"""One small study that many tests and their subprocesses run, so that it compiles once."""

import numpy as np
from pandas.testing import assert_frame_equal

import alt_jax as aj

MODEL = aj.Model(aj.Exponential())
TRUTH = {"scale_1": 3.0, "scale_2": 1.0}
TABLES = ("summary", "coverage", "estimates", "intervals", "statuses", "failures", "scenarios")


def plans(n=(6, 8), change=1):
    """Some replicates have no failure at a level."""
    return aj.grid(lambda n, change: aj.step_stress(n, [change]), n=n, change=change)


def run(**changes):
    arguments = {
        "model": MODEL,
        "plan": plans(),
        "truth": TRUTH,
        "replications": 300,
        "resamples": 39,
        "methods": ["wald", "student-log", "bca"],
        "levels": [0.9, 0.95],
        "seed": 0,
    }
    return aj.study(**arguments | changes)


def own_exponential(rate=1.0):
    """A user's model that plain pickle cannot send."""

    class Memoryless(aj.Distribution):
        parameters = ("scale",)

        def log_survival(self, time, scale):
            return -rate * time / scale

    return aj.Model(Memoryless())


def exponential_estimates(data, change=1):
    """Time on test over failures, at each of two steps."""
    early = data.time <= change
    first = np.minimum(data.time, change) @ data.count
    on_test = np.array([first, data.time @ data.count - first])
    failures = np.array([data.event[early].sum(), data.event[~early].sum()])
    return on_test / failures if failures.all() else np.full(2, np.nan)


def assert_same(found, expected):
    for name in TABLES:
        tables = (getattr(result, name)() for result in (found, expected))
        assert_frame_equal(*tables, rtol=1e-9, atol=1e-12, obj=name)
