"""A seeded slice of benchmarks/audit.py: hard samples, against a multi-start SciPy search."""

import pytest

import alt_jax as aj
from benchmarks import audit_products
from benchmarks.audit import audit, cases
from tests import oracle

SLICE = [
    case
    for case in cases()
    if isinstance(case.model.distribution, aj.Gamma)
    and case.truth["shape"] != 2
    and "steps" in case.name
    and case.plan.n != 40
]


@pytest.mark.parametrize("case", SLICE, ids=[case.name for case in SLICE])
def test_no_maximum_is_missed_and_no_success_falls_short(case):
    counts = audit(case, size=200, successes=8, failures=4)
    assert counts["successes checked"] == 8
    assert counts["maximum missed"] == counts["success short"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["masked causes, steps", "Weibull(), a fraction"])
def test_the_models_of_real_products(kind):
    (case,) = (case for case in audit_products.cases() if case.name == f"{kind}, n=30")
    counts = audit(case, size=16, successes=2, failures=1)
    assert counts["successes checked"] == 2
    assert counts["maximum missed"] == counts["success short"] == counts["value wrong"] == 0


def test_the_higher_of_two_hills_wins():
    """A rising hazard fits these times, but a much harsher second step fits them better."""
    model = aj.Model(aj.Weibull())
    times = [9.246, 10.067, 10.29, 10.439, 10.823, 12.521, 13.492, 15.641]
    data = aj.step_stress(10, [10], censoring=aj.TypeII(8)).observe(times)
    rising = {"shape": 10, "scale_1": 11, "scale_2": 32}
    harsher = {"shape": 0.7, "scale_1": 300, "scale_2": 3}
    params, higher = oracle.maximize(model, data, harsher)
    assert higher > oracle.maximize(model, data, rising)[1] + 0.1
    assert aj.fit(model, data, start=rising).params == pytest.approx(params, rel=1e-4)
