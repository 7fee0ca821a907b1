"""A model, a plan and a truth for each process. They share shapes, and so compiled code."""

import functools

import alt_jax as aj

LINK, TIMES, LEVELS = aj.LogLinear(), [10, 20, 35, 50], [1.0, 1.5, 2.0]
PLAN = aj.constant_stress([6, 5, 5], LEVELS, aj.Inspections(TIMES))
USED_UP = aj.constant_stress(16, LEVELS, aj.Inspections([0, *TIMES], removals=[4, 3, 3, 3]))
LINE = {"exponent": 0.8, "a": 6.0, "b": 1.0}


def falling(process, **options):
    return aj.Degradation(process, LINK, limit=70, **{"start": 100} | options)


CASES = {
    "paths": (falling(aj.Paths()), PLAN, LINE | {"sigma": 0.3, "error": 0.5}),
    "wiener": (falling(aj.WienerProcess()), PLAN, LINE | {"sigma": 0.4}),
    "wiener with all": (
        falling(aj.WienerProcess(spread=True, error=True)),
        PLAN,
        LINE | {"sigma": 0.4, "spread": 0.2, "error": 0.6},
    ),
    "gamma": (falling(aj.GammaProcess()), PLAN, LINE | {"shape": 40}),
    "inverse gaussian": (
        falling(aj.InverseGaussianProcess(), log=True),
        PLAN,
        LINE | {"shape": 40},
    ),
    "destructive": (
        falling(aj.Destructive(), start=0, log=True),
        USED_UP,
        LINE | {"initial": 100, "sigma": 0.04},
    ),
}


@functools.cache
def fitted(name):
    model, plan, truth = CASES[name]
    return aj.fit(model, aj.simulate(model, plan, truth, 1, seed=0)[0])
