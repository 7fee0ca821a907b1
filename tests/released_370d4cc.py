"""What release 370d4cc added to what `released` records. In a checkout of it, this writes both:

python -m tests.released_370d4cc FOLDER
"""

import contextlib
import io
import json
import pickle
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from scipy import stats

import alt_jax as aj
from alt_jax import cli
from tests import pickled, released
from tests.released import GAMMA, PLAN, TRUTH

EXPONENTIAL = aj.Model(aj.Exponential())
MOTORS = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
PRIOR = {"scale": stats.invgamma(3, scale=4)}
LIVES = [0.3, 0.5, 0.9, 1.2, 1.4, 2.0, 2.6, 3.1, 4.5, 6.0]
SCHEMES = [
    aj.BinomialRemovals(4, 0.3),
    aj.ProgressiveTypeII([1, 0, 2], until=4),
    aj.Earliest(aj.TypeI(5), aj.TypeII(4)),
    aj.Latest(aj.TypeI(2), aj.TypeII(3)),
    aj.FirstFailure(2, aj.TypeII(2)),
    aj.Inspections([2, 5], removals=[1]),
]
CAUSES = aj.CompetingRisks({"wear": aj.Model(aj.Weibull()), "flaw": EXPONENTIAL}, masking=0.2)
CAUSES_TRUTH = {"wear_shape": 2, "wear_scale": 3, "flaw_scale": 5}
TABLES = ("estimates", "intervals", "summary", "coverage", "statuses", "durations", "wide")


class OwnFamily(aj.Distribution):
    parameters = ("scale",)

    def log_survival(self, time, scale):
        return -jnp.square(time / scale)


def values(names=None):
    """One of each public class that holds no result, or of each of those named."""
    named = {name: getattr(aj, name) for name in names or aj.__all__}
    arguments = {
        "Acceleration": (2, 1),
        "Bayes": (PRIOR, aj.Entropy(2)),
        "BinomialRemovals": (4, 0.3),
        "CompetingRisks": (CAUSES.causes, (), 0.2),
        "Cyclic": (aj.Steps([1], [1, 2]), 3),
        "Data": ([1, 2], [1, 0]),
        "Earliest": (aj.TypeI(5), aj.TypeII(4)),
        "Entropy": (2,),
        "EstimationError": ("no estimate",),
        "FailureCount": (2, 10),
        "FirstFailure": (2, aj.TypeII(2)),
        "Formula": ("log(volts) + maker",),
        "Group": (5, {"volts": 2}, aj.TypeI(3)),
        "HybridTypeI": (5, 4),
        "HybridTypeII": (5, 4),
        "Incidence": (5, "wear"),
        "InputError": ("bad input",),
        "Inspections": ([2, 5], [1]),
        "Latest": (aj.TypeI(5), aj.TypeII(4)),
        "LimitedPopulation": (aj.Weibull(),),
        "Linex": (1,),
        "Model": (aj.Weibull(), aj.InversePower(), aj.TamperedFailureRate(1), {"shape": aj.Free()}),
        "Plan": ([aj.Group(5, 1), aj.Group(4, 2)],),
        "PowerDivergence": (0.5,),
        "ProgressiveTypeI": ([2, 5], [1]),
        "ProgressiveTypeII": ([1, 0, 2], 4),
        "Quantile": (0.1, 1),
        "Ramp": (1, 2),
        "Reliability": (2,),
        "Steps": ([1], [1, 2]),
        "Threshold": (aj.Weibull(),),
        "TypeI": (5,),
        "TypeII": (4,),
    } | dict.fromkeys(["Arrhenius", "Black", "Eyring", "Peck"], ("C",))
    bases = ("Censoring", "Distribution", "Estimator")
    classes = {name: x for name, x in named.items() if isinstance(x, type) and name not in bases}
    return {name: kind(*arguments.get(name, ())) for name, kind in classes.items()}


def study(store, replications=3):
    estimators = {"ML": aj.MaximumLikelihood(), "LS": aj.LeastSquares()}
    estimators["Bayes"] = aj.Bayes(PRIOR, draws=200)
    return aj.study(
        EXPONENTIAL,
        aj.constant_stress(10, censoring=aj.TypeII(8)),
        aj.grid(dict, scale=[1, 2]),
        targets={"scale": "scale", "B10": aj.Quantile(0.1), "next": aj.FailureTime()},
        estimators=estimators,
        methods=["wald", "profile", "calibrated", "percentile", "credible"],
        replications=replications,
        resamples=39,
        seed=1,
        store=store,
    )


def results():
    """A seeded program, and one of each kind of result that it can pickle."""
    data = aj.Data(LIVES)
    fit, motors = aj.fit(aj.Model(aj.Weibull()), data), aj.fit(MOTORS, aj.datasets.motorettes())
    posterior = aj.posterior(EXPONENTIAL, data, PRIOR, 500, seed=2)
    causes = aj.simulate(CAUSES, aj.constant_stress(40), CAUSES_TRUTH, 2, seed=3)
    events = {"second": aj.FailureTime(rank=2, units=5), "fleet": aj.FailureCount(1, 50)}
    calibrated = {"targets": {"B10": aj.Quantile(0.1)}, "resamples": 199, "seed": 4}
    return {
        "fit": fit,
        "calibrated": fit.intervals("calibrated", **calibrated),
        "prediction": fit.predict(events, resamples=199, seed=5),
        "regression": motors,
        "profile": motors.intervals(targets={"B10": aj.Quantile(0.1, 130)}, side="lower"),
        "guessed plan": aj.guess_plan(motors.data),
        "evidence": motors.shape_test(),
        "ranking": aj.compare(data, [aj.Weibull(), aj.Exponential()]),
        "spacings": aj.fit(EXPONENTIAL, data, estimator=aj.ProductOfSpacings()),
        "user's family": aj.fit(aj.Model(OwnFamily()), data),
        "samples of causes": causes,
        "fit of causes": aj.fit(CAUSES, causes[0]),
        "posterior": posterior,
        "its summary": posterior.summary(),
        "its prediction": posterior.predict(events),
        "posteriors": aj.fit_batch(EXPONENTIAL, [data] * 2, estimator=aj.Bayes(PRIOR, draws=200)),
        "bootstrap": fit.bootstrap(49, seed=6, kind="parametric"),
        "study": study(None),
        "plans": aj.compare_plans(GAMMA, {"only": PLAN}, TRUTH, replications=20, seed=7),
    }


def read(value):
    """What users can see of a value, as JSON."""
    kind = type(value).__name__
    if kind == "dict":
        return {name: read(item) for name, item in value.items()}
    if kind == "Fit":
        names = ("params", "std_errors", "status", "log_likelihood", "model", "estimator")
        value = {name: getattr(value, name) for name in names} | {"data": value.data}
    elif kind == "Posterior":
        names = ("params", "std_errors", "status", "effective_size", "log_evidence")
        value = {name: getattr(value, name) for name in names} | {"draws": value.draws().head()}
    elif kind == "BayesFits":
        value = {name: getattr(value, name) for name in ("params", "mc_errors", "status")}
    elif kind == "Study":
        value = {name: getattr(value, name)() for name in TABLES}
    elif kind == "Bayes":
        value = [value.loss, value.draws, value.prior["scale"].mean()]
    return released.read(value)


def seeded():
    """The samples that a seed gives under the schemes, changes and families that were added."""
    plans = (aj.step_stress(6, [4], censoring=scheme) for scheme in SCHEMES)
    found = {repr(plan): aj.simulate(GAMMA, plan, TRUTH, 2, seed=4) for plan in plans}
    tampered = aj.Model(aj.Gamma(), change=aj.TamperedFailureRate())
    found["tampered"] = aj.simulate(tampered, aj.step_stress(6, [4]), TRUTH, 2, seed=4)
    extended = aj.Model(aj.LimitedPopulation(aj.Threshold(aj.Weibull())))
    truth = {"shape": 2, "scale": 3, "threshold": 1, "fraction": 0.7}
    plan = aj.constant_stress(6, censoring=aj.TypeI(6))
    return found | {"extended": aj.simulate(extended, plan, truth, 2, seed=4)}


def command():
    """The JSON of `alt-jax fit`, with the options that were added."""
    lines = {
        "calibrated": "--method calibrated --side lower --quantile 0.1 --resamples 199 --checks",
        "prior": "--distribution exponential --prior scale=invgamma(3,scale=4) --draws 500",
        "ranked": "--rank weibull exponential --reliability 1",
    }
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.savetxt("lives.csv", LIVES, header="time", comments="")
        for name, flags in lines.items():
            with contextlib.redirect_stdout(io.StringIO()):
                assert cli.main(["fit", "lives.csv", "--json", "fit.json", *flags.split()]) == 0
            found[name] = json.loads(Path("fit.json").read_text()) | {"version": None}
    return found


def signatures(found):
    """As `released.signatures`, with the members of the kinds of result that were added."""
    model = aj.pure(EXPONENTIAL, aj.constant_stress(5))
    return released.signatures(found | {"pure": model}, ("Posterior", "BayesFits", "PureTest"))


if __name__ == "__main__":
    from tests import released_370d4cc as this  # so that the pickles name this module

    folder, found, earlier = Path(sys.argv[1]), this.results(), released.stored()
    everything = {"values": values(), "results": found, "earlier": earlier}
    (folder / "objects.pickle").write_bytes(pickle.dumps(everything))
    (folder / "public.pickle").write_bytes(pickle.dumps(pickled.public()))
    released._write(folder / "values.json", read(everything["values"]))
    released._write(folder / "results.json", read(found))
    released._write(folder / "seeded.json", released.read(seeded()))
    released._write(folder / "command.json", command())
    released._write(folder / "flags.json", released.flags())
    released._write(folder / "signatures.json", signatures(earlier | found))
    study(folder / "store")
