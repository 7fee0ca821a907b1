"""A member of each axis, drawn at random. The combination works, or is refused with its reason."""

import contextlib
import math
import os
import random
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from tests import oracle
from tests.cases import FAMILIES, SIGMAS

# Some draws compile for minutes, so the default ones are a run of quick ones.
DRAWS = range(200) if os.environ.get("ALT_JAX_FULL") else range(3, 8)
N, EARLY, RESAMPLES = 120, 0.6, 59
# No scheme takes out so many units that fewer than these tell of the reliability at `EARLY`.
TELLING = 40


class LostAtRandom(aj.Censoring):
    def observe(self, key, lives):
        lost = jnp.linspace(1, 4, len(lives))
        return jnp.minimum(lives, lost), lives <= lost


PROGRESSIVE = aj.ProgressiveTypeII([10, *[0] * 88, 20])
SCHEMES = [
    aj.TypeI(2.5),
    aj.TypeII(100),
    aj.Earliest(PROGRESSIVE, aj.TypeI(2.5)),
    aj.Earliest(aj.TypeI(3), aj.Latest(aj.TypeII(90), aj.TypeI(1.5))),
    aj.ProgressiveTypeI([1, 2.5], fractions=[0.2]),
    aj.Inspections([0.3, 0.6, 0.9, 1.3, 1.8, 2.5], fractions=[0.05] * 5),
    aj.BinomialRemovals(100, 0.05),
    aj.FirstFailure(2, aj.TypeI(2)),
    LostAtRandom(),
]
CHANGES = [aj.CumulativeExposure()] * 2 + [aj.TamperedFailureRate(), aj.TamperedFailureRate(0.2)]
STRESSES = [[1, 2]] * 2 + [[aj.Steps([0.7], [1, 2])]] * 3 + [[1, aj.Ramp(1, 1)]]
LINKS = [aj.Free(), aj.InversePower(), aj.AccelerationFactor(), aj.HazardFactor(), "formula"]
METHODS = ["profile", "wald-log", "calibrated", "percentile", "student-log", "bca"]
ESTIMATORS = [aj.MaximumLikelihood()] * 3 + [
    aj.ProductOfSpacings(),
    aj.LeastSquares(),
    aj.PowerDivergence(0.5),
    "bayes",
]
REASONS = [
    "needs counts from inspections",
    "needs exact failure times",
    "needs the cause of every failure",
    "needs each unit to stay at one stress",
    "the maximum of the likelihood",
    "applies to none of the estimators",
    "Ramp has no end of them",
    "Ramp has no distinct levels",
    "is a rule for a list of steps",
    "has no single scale",
    "some units never fail",
]


class Combination(NamedTuple):
    model: Any
    plan: aj.Plan
    truth: dict[str, float]
    estimator: aj.Estimator
    method: str
    in_a_study: bool


def one_cause(rng, link, change):
    family, truth = rng.choice(FAMILIES)
    truth, varying = dict(truth), None
    extra = rng.choice(["", "", "", "varying", "threshold", "fraction"])
    if extra == "threshold":
        family, truth = aj.Threshold(family), truth | {"threshold": 0.1}
    elif extra == "fraction":
        family, truth = aj.LimitedPopulation(family), truth | {"fraction": 0.9}
    elif extra == "varying" and (name := family.parameters[0]) in ("shape", "sigma"):
        varying = {name: aj.InversePower()}
        truth |= {f"{name}_a": math.log(truth.pop(name)), f"{name}_power": 0.1}
    if isinstance(link, aj.AccelerationFactor | aj.HazardFactor):
        truth["acceleration"] = 1.6
    else:
        name, sign = ("scale", 1) if "scale" in truth else ("theta", -1)
        value = truth.pop(name)
        if isinstance(link, aj.Free):
            truth |= {f"{name}_1": value, f"{name}_2": value / 1.6**sign}
        else:
            truth |= {"a": sign * math.log(value), "power": 0.7}
    return aj.Model(family, link, change, varying), truth


def drawn(seed):
    """A combination, a target, and its true value by the oracle."""
    rng = random.Random(seed)
    link, change, stresses, scheme = map(rng.choice, (LINKS, CHANGES, STRESSES, SCHEMES))
    estimator, method, in_a_study = map(rng.choice, (ESTIMATORS, METHODS, (False, True)))
    law = aj.InversePower() if link == "formula" else link
    model, truth = one_cause(rng, law, change)
    if rng.random() < 0.25:
        model = aj.CompetingRisks(
            {"wear": model, "shock": aj.Model(aj.Exponential(), aj.InversePower())},
            masking=rng.choice([0, 0.2]),
        )
        truth = {f"wear_{name}": x for name, x in truth.items()} | {
            "shock_a": 1.5,
            "shock_power": 1,
        }
        link = law
    life = oracle.Life(model, truth, 1, [1, 2])
    use = 1
    if link == "formula" and not model.varying:
        model = aj.Model(model.distribution, aj.Formula("log(volts)"), change)
        truth["log(volts)"], use = -truth.pop("power"), {"volts": 1}
        stresses = list(map(named, stresses))
    if estimator == "bayes":
        prior = {name: stats.norm(x, 0.3 * abs(x) + 0.02) for name, x in truth.items()}
        estimator, method = aj.Bayes(prior, draws=1000), rng.choice(["credible", "hpd"])
    plan = aj.Plan([aj.Group(N, stress, scheme) for stress in stresses])
    combination = Combination(model, plan, truth, estimator, method, in_a_study)
    return combination, aj.Reliability(EARLY, use), math.exp(life.logsf(np.array([EARLY]))[0])


def named(stress):
    if isinstance(stress, aj.Steps):
        return aj.Steps(stress.change_times, list(map(named, stress.levels)))
    if isinstance(stress, aj.Ramp):
        return aj.Ramp(named(stress.start), named(stress.rate))
    return {"volts": stress}


def interval(combination, target):
    """The estimate and the ends, of the first of a few samples that has them."""
    model, plan, truth, estimator, method, in_a_study = combination
    targets = {"R": target}
    if in_a_study:
        options = {"methods": [method], "targets": targets, "estimators": {"it": estimator}}
        resamples = RESAMPLES * (method not in ("profile", "wald-log", "credible", "hpd"))
        study = aj.study(model, plan, truth, replications=4, resamples=resamples, seed=0, **options)
        both = study.intervals().merge(study.estimates(), on="replicate")
        return both.dropna(subset=["lower", "upper"]).iloc[0]
    for data in aj.simulate(model, plan, truth, 8, seed=0):
        with contextlib.suppress(aj.EstimationError):
            if isinstance(estimator, aj.Bayes):
                result = aj.posterior(model, data, estimator.prior, estimator.draws)
                return result.intervals(method, targets=targets).iloc[0]
            fit = aj.fit(model, data, estimator=estimator)
            if method in METHODS[:3]:
                return fit.intervals(method, targets=targets, resamples=RESAMPLES).iloc[0]
            return fit.bootstrap(RESAMPLES, seed=0).intervals(method, targets=targets).iloc[0]
    pytest.fail(f"No sample has an interval under {combination}")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", DRAWS)
def test_it_works_or_says_why_not(seed):
    try:
        combination, target, reliability = drawn(seed)
        found = interval(combination, target)
    except aj.InputError as error:
        if any(reason in str(error) for reason in REASONS):
            return
        raise
    error = math.sqrt(reliability * (1 - reliability) / TELLING)
    assert found.estimate == pytest.approx(reliability, abs=SIGMAS * error)
    assert found.lower < found.estimate < found.upper
    assert error / 10 < found.upper - found.lower < 2 * SIGMAS * error
