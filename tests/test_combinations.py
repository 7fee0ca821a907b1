"""Every pair of features works together, or is refused with its reason."""

import contextlib
import math
import os

import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from tests import combinations, oracle
from tests.cases import SIGMAS
from tests.combinations import AXES, CHANGES, ESTIMATORS, FAMILY, KINDS, LINKS, SCHEMES, STRESSES
from tests.compiling import Tiered

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = combinations.read()
N, EARLY, SAMPLES, RESAMPLES = 120, 0.6, 8, 59
# No scheme takes out so many units that fewer than these tell of the reliability at `EARLY`.
TELLING = 40
SHOCK = aj.Model(aj.Exponential(), aj.InversePower()), {"shock_a": 1.5, "shock_power": 1}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Few samples may be much work here, and no test compares bits."""
    monkeypatch.setattr(Tiered, "patience", 3.0)


def one_cause(row, link):
    family, truth = FAMILY[row["family"]]
    truth, varying = dict(truth), None
    if row["extra"] == "threshold":
        family, truth = aj.Threshold(family), truth | {"threshold": 0.1}
    elif row["extra"] == "fraction":
        family, truth = aj.LimitedPopulation(family), truth | {"fraction": 0.95}
    elif row["extra"] == "varying":
        name = min(family.parameters, key=lambda x: x in family.nonnegative)
        varying = {name: aj.InversePower()}
        truth |= {f"{name}_a": math.log(truth.pop(name)), f"{name}_power": 0.1}
    if isinstance(link, aj.AccelerationFactor | aj.HazardFactor):
        truth["acceleration"] = 1.6
    else:
        name, sign = ("scale", 1) if "scale" in truth else ("theta", -1)
        value = truth.pop(name)
        if isinstance(link, aj.Free):
            truth |= {f"{name}_1": value, f"{name}_2": value / 1.6**sign}
        elif isinstance(link, aj.Formula):
            truth |= {"a": sign * math.log(value), "log(volts)": -0.7}
        else:
            truth |= {"a": sign * math.log(value), "power": 0.7}
    return aj.Model(family, link, CHANGES[row["change"]], varying), truth


def model_and_truth(row, link):
    model, truth = one_cause(row, link)
    if row["causes"] == "one":
        return model, truth
    masking = 0.2 * (row["causes"] == "masked")
    model = aj.CompetingRisks({"wear": model, "shock": SHOCK[0]}, masking=masking)
    return model, {f"wear_{name}": x for name, x in truth.items()} | SHOCK[1]


def true_reliability(row):
    """By the oracle, which knows the formula as the inverse power law that it is."""
    link = LINKS["power" if row["link"] == "formula" else row["link"]]
    life = oracle.Life(*model_and_truth(row, link), 1, [1, 2])
    return math.exp(life.logsf(np.array([EARLY]))[0])


def named(stress):
    if isinstance(stress, aj.Steps):
        return aj.Steps(stress.change_times, list(map(named, stress.levels)))
    if isinstance(stress, aj.Ramp):
        return aj.Ramp(named(stress.start), named(stress.rate))
    return {"volts": stress}


def interval(row):
    """The estimate and the ends, of the first of a few samples that has them."""
    (model, truth), method = model_and_truth(row, LINKS[row["link"]]), row["method"]
    level = named if row["link"] == "formula" else lambda stress: stress
    scheme = SCHEMES[row["scheme"]]
    if row["estimator"] == "divergence" and row["scheme"] == "inspections":
        scheme = aj.Inspections(scheme.times)  # it allows no withdrawals
    plan = aj.Plan([aj.Group(N, level(x), scheme) for x in STRESSES[row["stress"]]])
    prior = {name: stats.norm(x, 0.3 * abs(x) + 0.02) for name, x in truth.items()}
    estimator = ESTIMATORS[row["estimator"]] or aj.Bayes(prior, draws=1000)
    targets = {"R": aj.Reliability(EARLY, level(1))}
    resamples = RESAMPLES * (method in ("calibrated", "percentile", "student-log"))
    if row["use"] == "study":
        options = {"methods": [method], "targets": targets, "estimators": {"it": estimator}}
        study = aj.study(
            model, plan, truth, replications=SAMPLES, resamples=resamples, seed=0, **options
        )
        both = study.intervals().merge(study.estimates(), on="replicate")
        return both.dropna(subset=["estimate", "lower", "upper"]).iloc[0]
    for data in aj.simulate(model, plan, truth, SAMPLES, seed=0):
        with contextlib.suppress(aj.EstimationError):
            result = aj.fit(model, data, estimator=estimator)
            if method == "calibrated" and row["estimator"] != "bayes":
                return result.intervals(method, targets=targets, resamples=resamples).iloc[0]
            if resamples and row["estimator"] != "bayes":
                result = result.bootstrap(resamples, seed=0)
            return result.intervals(method, targets=targets).iloc[0]
    pytest.fail("No sample has an interval")


def takes_minutes(row):
    """Whether there are many fits, each with a long search or a costly term for each row."""
    masked = row["causes"] == "masked" and row["estimator"] == "spacings"
    masked |= row["causes"] == "masked" and row["method"] == "calibrated"
    restarted = (row["kind"], row["extra"], row["stress"]) == ("searched", "varying", "steps")
    ridged = (row["kind"], row["method"], row["use"]) == ("limits", "calibrated", "study")
    return masked or restarted or ridged


def test_the_table_holds_every_family_and_every_pair_that_is_not_refused():
    held = set().union(*(combinations.pairs(row[axis] for axis in AXES) for row in ROWS))
    assert held == combinations.allowed_pairs()
    assert {row["family"] for row in ROWS} == set(FAMILY)
    assert all(row["family"] in KINDS[row["kind"]] for row in ROWS)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join(row.values()))
def test_it_works(row):
    if takes_minutes(row) and not os.environ.get("ALT_JAX_FULL"):
        pytest.skip("it takes minutes, so it runs with ALT_JAX_FULL=1")
    found, reliability = interval(row), true_reliability(row)
    error = math.sqrt(reliability * (1 - reliability) / TELLING)
    assert found.estimate == pytest.approx(reliability, abs=SIGMAS * error)
    assert found.lower < found.estimate < found.upper
    assert error / 10 < found.upper - found.lower < 2 * SIGMAS * error


@pytest.mark.parametrize(
    ("pair", "reason"),
    [((a, b), reason) for a, others, reason in combinations.REFUSED for b in others],
    ids=lambda x: " ".join(x) if isinstance(x, tuple) else "",
)
def test_it_is_refused_with_the_reason(pair, reason):
    plain = ["closed", "plain", "power", "exposure", "constant", "one", "type-I", "likelihood"]
    if "divergence" in pair:
        plain.insert(0, "inspections")
    wanted = [*pair, *plain, "percentile", "fit"]
    row = {axis: next(x for x in wanted if x in members) for axis, members in AXES.items()}
    with pytest.raises(aj.InputError, match=reason):
        interval(row | {"family": "Weibull" if row["kind"] == "closed" else KINDS[row["kind"]][0]})
