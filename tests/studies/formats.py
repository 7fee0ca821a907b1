"""Studies whose stores are kept in tests/data, as earlier code wrote them."""

import jax.numpy as jnp
from scipy import stats

import alt_jax as aj


class Printed(aj.Distribution):
    """Typed as a paper prints it. Release a98e614 stored the values that this gives unrepaired."""

    parameters = ("shape", "scale")

    def log_survival(self, time, shape, scale):
        return jnp.log(1 - (1 - jnp.exp(-((time / scale) ** 2))) ** shape)

    def log_density(self, time, shape, scale):
        z = (time / scale) ** 2
        return jnp.log(2 * shape * z / time) - z + (shape - 1) * jnp.log(1 - jnp.exp(-z))


def of_a_printed_family(store, replications=3):
    job = aj.Model(Printed()), aj.constant_stress(20), {"shape": 0.5, "scale": 2.0}
    return aj.study(*job, replications=replications, seed=1, store=store)


def with_events(store, replications=3):
    job = aj.Model(aj.Exponential()), aj.constant_stress(10), {"scale": 2}
    targets = {
        "left": aj.MeanLife(age=1),
        "next": aj.FailureTime(rank=2, units=3),
        "fleet": aj.FailureCount(1, 50),
    }
    options = {"resamples": 39, "methods": ["wald", "calibrated"], "targets": targets, "seed": 1}
    return aj.study(*job, replications=replications, store=store, **options)


def with_estimators(store, replications=3):
    def picky(data):
        if data.time.min() > 0.2:
            raise ValueError("too late")
        return {"scale": data.time.mean()}

    job = aj.Model(aj.Exponential()), aj.constant_stress(10), {"scale": 2}
    bayes = aj.Bayes({"scale": stats.invgamma(3, scale=4)}, aj.Linex(1), draws=200)
    options = {"estimators": {"MPS": aj.ProductOfSpacings(), "LINEX": bayes, "mine": picky}}
    options |= {"resamples": 39, "methods": ["wald", "percentile", "hpd"], "start": {"scale": 1}}
    return aj.study(*job, replications=replications, store=store, seed=1, **options)


def with_a_formula(store, replications=3):
    model = aj.Model(aj.Weibull(), aj.Formula("log(volts) + I(log(volts)**2) + maker"))
    levels = [{"volts": volts, "maker": maker} for volts in (10, 20, 40) for maker in "AB"]
    truth = {"shape": 2, "a": 9, "log(volts)": -2.5, "I(log(volts) ** 2)": 0.15, "maker[T.B]": 0.4}
    plan = aj.constant_stress(8, levels, aj.TypeI(60))
    return aj.study(model, plan, truth, replications=replications, seed=1, store=store)


def with_causes(store, replications=3):
    causes = {
        "wear": aj.Model(
            aj.Threshold(aj.Weibull()), aj.InversePower(), varying={"shape": aj.Free()}
        ),
        "flaw": aj.Model(aj.LimitedPopulation(aj.Exponential()), aj.InversePower()),
    }
    model = aj.CompetingRisks(causes, shared=["power"], masking=0.1)
    plan = aj.constant_stress(30, [{"volts": 1}, {"volts": 2}], aj.TypeI(20))
    truth = {"wear_threshold": 5, "wear_a": 2, "wear_shape_1": 3, "wear_shape_2": 2.5, "power": 1}
    truth |= {"flaw_fraction": 0.3, "flaw_a": 0}
    return aj.study(model, plan, truth, replications=replications, seed=1, store=store)


class Doubled(aj.IntervalMethod):
    def ends(self, sample, fit, level):
        return {"scale": (fit.params["scale"] / 2, 2 * fit.params["scale"])}


class TimeOnTest(aj.Estimator):
    def estimate(self, sample):
        return {"scale": sample.failures.time @ sample.failures.count / 11}


def with_users_methods(store, replications=3):
    def extremes(data, level):
        if data.time.min() > 0.1:
            raise ValueError("too late")
        return {"scale": (data.time.min(), data.time.max())}

    def estimators(truth):
        bayes = aj.Bayes({"scale": stats.invgamma(3, scale=2 * truth["scale"])}, draws=200)
        return {"ML": aj.MaximumLikelihood(), "shrunk": TimeOnTest(), "Bayes": bayes}

    job = aj.Model(aj.Exponential()), aj.constant_stress(10), aj.grid(dict, scale=[1, 2])
    tests = {"LR": aj.LikelihoodRatio({"scale": 1}, 19), "mine": lambda x: jnp.exp(-x.time[0])}
    options = {"methods": [Doubled(), extremes], "estimators": estimators, "tests": tests}
    return aj.study(*job, replications=replications, store=store, seed=1, common=True, **options)
