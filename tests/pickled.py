"""Results of the less usual kinds. Run in a checkout of a release, this writes its fixtures:

python -m tests.pickled FOLDER
"""

import pickle
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp

import alt_jax as aj
from alt_jax import plots
from tests import released

USE = aj.Quantile(0.1, 0.5)


class Powered(aj.Distribution):
    parameters = ("scale",)

    def __init__(self, power):
        self.power = power

    def log_survival(self, time, scale):
        return -((time / scale) ** self.power)


def log_life(p):
    return p["a"] - p["b"] * jnp.asarray(0.5)


def _draw(model, plan, truth):
    return aj.simulate(model, plan, truth, 2, seed=1)


def stored():
    model, truth = aj.Model(aj.Exponential(), aj.LogLinear()), {"a": 3.0, "b": 1.0}
    # The last step is far off and never reached, so releases centre this plan differently.
    steps = aj.step_stress(20, [3, 50], [1, 2, 40], aj.TypeI(8))
    stepped = _draw(model, steps, truth)
    inspected = _draw(model, aj.step_stress(20, [3], [1, 2], aj.Inspections([2, 3, 6])), truth)
    power = aj.Model(aj.Exponential(), aj.InversePower())
    ramps = [aj.Group(10, aj.Ramp(0, 1)), aj.Group(10, aj.Ramp(2, -0.2), aj.TypeI(9))]
    ramped = _draw(power, aj.Plan(ramps), {"a": 2.0, "power": 1.0})
    lives = aj.Data([0.1, 0.2, 0.5, 3.0, 9.0])
    untested = aj.Data([4, 5, 2, 1, 3, 1], count=[1, 1, 1, 1, 0, 1], stress=[1, 1, 2, 2, 0, 3])
    sizes = {"replications": 2, "methods": ["wald"], "seed": 0}
    with tempfile.TemporaryDirectory() as folder:
        study = aj.study(model, steps, truth, targets={"life": log_life}, store=folder, **sizes)
        loaded = aj.load_study(folder)
    groups = aj.constant_stress(20, [1, 2], aj.TypeI(8))
    guesses = {"short": truth, "long": {"a": 3.5, "b": 1.0}}
    moved = {"vary": ["levels", "allocation"], "min_failures": 6}
    return {
        "targets": [USE, aj.Reliability(2), aj.MeanLife(aj.Ramp(0, 1)), aj.Acceleration(2, 1)],
        "grid": aj.grid(dict, a=[1, 2]),
        "inspected samples": inspected,
        "fit of intervals": aj.fit(model, inspected[0]),
        "fit with an unreached step": (unreached := aj.fit(model, stepped[0])),
        "its bootstrap": unreached.bootstrap(49, seed=0),
        "its summary": unreached.summary(targets={"B10": USE}, method="wald"),
        "its batch": aj.fit_batch(model, stepped, fixed={"b": 1.0}),
        "fit of ramps": (ramp := aj.fit(power, ramped[0])),
        "bootstrap of ramps": ramp.bootstrap(49, seed=0),
        "fit with an untested level": (regression := aj.fit(model, untested)),
        "evidence": regression.link_test(),
        "fit of a user's family": aj.fit(aj.Model(Powered(2.0)), lives),
        "fit on a boundary": aj.fit(aj.Model(aj.LinearFailureRate()), lives),
        "fit by another solver": aj.fit(aj.Model(aj.Exponential()), lives, solver="nelder-mead"),
        "study of a function": study,
        "loaded study": loaded,
        "assessment": aj.assess_plan(model, groups, truth),
        "optimum of two guesses": aj.optimal_plan(
            model, groups, guesses, criterion=log_life, bounds=(0.6, 3), weights=[1, 2], **moved
        ),
        "optimum of one level": aj.optimal_plan(
            model, groups, truth, criterion=USE, bounds={1: (0.6, 1.5)}, **moved
        ),
    }


def public():
    names = {name: getattr(aj, name) for name in aj.__all__ if name != "datasets"}
    return names | {f"plots.{name}": getattr(plots, name) for name in plots.__all__}


def _read(result):
    """As `released.read`, but with no search, so that little is compiled."""
    kind = type(result).__name__
    if kind == "Fit":
        names = ("params", "std_errors", "covariance", "status", "evaluations", "aic", "model")
        return {name: getattr(result, name) for name in names} | {"data": result.data}
    if kind == "Optimum":
        curves = [result.curve("levels").iloc[::40], result.curve().query("chosen")]
        return [result.plan, result.criterion, result.efficiency, result.notes, *curves]
    if kind == "Bootstrap":
        return [result, result.intervals("bca", level=0.8, targets={"B10": USE})]
    return [result, repr(result)] if kind == "Summary" else result


def read(results):
    return {name: released.read(_read(result)) for name, result in results.items()}


if __name__ == "__main__":
    from tests import pickled  # so that the pickles name this module, and not __main__

    folder, results = Path(sys.argv[1]), pickled.stored()
    (folder / "unusual.pickle").write_bytes(pickle.dumps(results))
    (folder / "public.pickle").write_bytes(pickle.dumps(public()))
    released._write(folder / "unusual.json", read(results))
