"""Guessed plans for cohorts, units with their own stresses, readouts with losses and thin tests."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from alt_jax.life.censoring.schemes import StopTimes
from alt_jax.life.observed.infer_plan import plan_for
from tests.cases import SIGMAS

NAN, INF = np.nan, np.inf
RETURNS = aj.Data([1, 2, 3, 1, 2, 3], [1, 1, 1, 0, 0, 0], count=[9, 7, 5, 146, 134, 89])
HOURS = np.array([100, 100, 100, 100, 88, 100, 100, 100, 100, 52, 100, 30])
OWN_STRESSES = aj.Data(HOURS, HOURS < 100, stress=np.arange(1, 13))
READOUTS = (5, 10, 20, 40, 80, 120)


def schemes(data):
    plan = aj.guess_plan(data)
    plan_for(data, plan)  # the rows agree with it
    return [group.censoring for group in plan.groups]


def other_plan(data):
    """Build the plan that the note offers in place of the guess, as a user would from its text."""
    note = plan_for(data, None).note
    others = eval(f"[{note.split('plan= that has ')[1][:-1]}]", vars(aj) | {"inf": INF})
    stresses = {group.stress for group in others}
    plan = aj.Plan([x for x in aj.guess_plan(data).groups if x.stress not in stresses] + others)
    plan_for(data, plan)
    return [group.censoring for group in others]


def test_cohorts_are_type_i_groups():
    assert schemes(RETURNS) == [aj.TypeI(1), aj.TypeI(2), aj.TypeI(3)]
    groups = aj.guess_plan(RETURNS).groups
    assert {group.stress for group in groups} == {1}
    np.testing.assert_allclose([group.n for group in groups], [150, 140, 100], atol=2)
    assert "also fit progressive Type-II" in plan_for(RETURNS, None).note


@pytest.mark.parametrize(
    "data",
    [
        aj.Data([1, 2, 3] * 2, [1, 1, 1, 0, 0, 0], count=[1, 1, 1, 146, 134, 89]),
        aj.Data([30, 60, 90] * 2, [1, 1, 1, 0, 0, 0], count=[1, 2, 1, 146, 134, 89]),
        aj.Data(RETURNS.time / 12, RETURNS.event, count=RETURNS.count, stress=aj.Steps([0.1])),
        aj.Data(RETURNS.time.repeat(RETURNS.count), RETURNS.event.repeat(RETURNS.count)),
        aj.Data([1, 1, 2, 2, 2, 1, 2], [1] * 5 + [0] * 2, cause=[*"ababc", None, None]),
    ],
)
def test_cohorts_in_other_forms(data):
    assert schemes(data) == [aj.TypeI(time) for time in np.unique(data.time)]


def test_many_cohorts_share_a_group():
    months = np.arange(1, 37)
    data = aj.Data(np.tile(months, 2), np.repeat([1, 0], 36), count=np.repeat([3, 100], 36))
    (scheme,) = schemes(data)
    assert scheme.times == tuple(months)
    assert len(plan_for(data, None).note) < 700


def test_a_common_stop_applies_to_the_units_that_failed():
    assert aj.guess_plan(OWN_STRESSES) == aj.constant_stress(1, range(1, 13), aj.TypeI(100))
    assert "also" not in plan_for(OWN_STRESSES, None).note


@pytest.mark.parametrize(
    ("failures", "expected"),
    [
        ([[], [7.1], [1, 2, 3, 4, 5]], [aj.TypeI(10)] * 3),
        ([[], [7.1, 10], [1, 2, 3, 4, 5]], [aj.TypeI(10)] * 3),
        ([[], [7.1], [1, 2, 3, 4, 15]], [aj.TypeI(10), aj.TypeI(10), None]),
    ],
)
def test_a_stress_with_no_survivor_shares_the_stop_that_it_did_not_pass(failures, expected):
    data = aj.constant_stress(5, censoring=expected).observe(failures)
    assert schemes(data) == expected


def test_stresses_with_stops_of_their_own_lend_none():
    plan = aj.constant_stress(5, censoring=[aj.TypeI(20), aj.TypeI(10), None])
    assert aj.guess_plan(plan.observe([[], [7.1], [1, 2, 3, 4, 5]])) == plan


def test_a_loss_does_not_hide_the_common_stop():
    data = aj.Data(
        [10, 1, 2, 3], [0, 1, 0, 1], count=[5, 1, 1, 30], stress=[1, 2, 2, 2]
    )  # at stress 2 one unit was lost, and the rest failed
    assert schemes(data)[1].times == (2, 10)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (aj.Data([980, 1000], [1, 0], count=[1, 9]), [aj.TypeI(1000)]),
        (aj.Data([1000], [0], count=231), [aj.TypeI(1000)]),
        (aj.Data([950, 1000], [1, 0], count=[1, 230]), [aj.TypeI(1000)]),
        (aj.Data([1000, 500], [0, 0], count=77, stress=[1, 2]), [aj.TypeI(1000), aj.TypeI(500)]),
        (aj.Data([1000, 500], [0, 0], count=[7, 2]), [StopTimes((500, 1000), (2, 7))]),
        (aj.Data([0, 9], [0, 0], stress=[1, 2]), [StopTimes((0,), (1,)), aj.TypeI(9)]),
        (aj.Data([980]), [None]),
        (aj.Data([168, 1000], [1, 0], upper=[500, NAN]), [aj.Inspections([168, 500, 1000])]),
    ],
)
def test_one_failure_or_none(data, expected):
    assert schemes(data) == expected


def test_readouts_with_a_loss_leave_no_period_watched():
    periods = ((0, 24), (24, 168), (168, 500), (500, 1000))
    data = aj.Data(
        [0, 168, 300, 1000], [1, 1, 0, 0], upper=[24, 500, NAN, NAN], count=[2, 3, 1, 70]
    )
    assert schemes(data) == [StopTimes((300, 1000), (1, 75), periods)]
    assert "inspections until 1000" in plan_for(data, None).note
    samples = aj.simulate(
        aj.Model(aj.Exponential()), aj.guess_plan(data), {"scale": 900}, 50, seed=0
    )
    assert all(np.isfinite(x.upper[x.event == 1]).all() for x in samples)


def test_readouts_go_on_to_the_end_of_the_test():
    plan = aj.constant_stress(5, [1, 2], aj.Inspections([1, 2, 3]))
    assert aj.guess_plan(plan.observe([[1.5], [0.5] * 5])) == plan
    # Nothing is watched after the last inspection, even if no unit outlived it.
    (scheme,) = schemes(aj.Data([0, 1, 1], [1, 0, 1], upper=[1, NAN, 2]))
    assert scheme.times == (1, 2)
    # Failures at the first inspection alone do not make it the only one.
    (scheme,) = schemes(aj.Data([0, 9, 500], [1, 0, 0], upper=[24, NAN, NAN], count=[2, 1, 20]))
    assert scheme == StopTimes((9, 500), (1, 22), ((0, 24), (24, 500)))


def test_a_period_with_no_failure_is_like_most_of_the_failures():
    rows = {"time": [0, 2, 3.5, 4], "event": [1, 1, 1, 0], "upper": [1, 3, NAN, NAN]}
    assert schemes(aj.Data(**rows, count=[4, 4, 1, 9]))[0].unwatched == ((0, 1), (1, 2), (2, 3))
    assert schemes(aj.Data(**rows, count=[1, 1, 4, 9]))[0].unwatched == ((0, 1), (2, 3))


@pytest.mark.parametrize(
    ("data", "others"),
    [
        (RETURNS, [aj.ProgressiveTypeII([*[0] * 8, 146, *[0] * 6, 134, *[0] * 4, 89])]),
        (aj.Data([1000, 1000], [1, 0], count=[1, 230]), [aj.TypeII(1)]),
        (aj.Data([3, 7, 12, 12], [1, 1, 1, 0]), [aj.TypeI(12)]),
        (aj.Data([123.45, 437.26, 437.3], [1, 1, 0]), [aj.TypeII(2)]),
        (aj.Data([1.3, 2, 4], [1, 0, 0], count=[1, 3, 5]), [aj.ProgressiveTypeI([2, 4], [3])]),
        (aj.Data([1, 1, 3], [0, 1, 0], upper=[NAN, 2, NAN]), [aj.Inspections([1, 2, 3], [1, 0])]),
        (
            aj.Data([0, 1, 2], [1, 0, 0], upper=[1, NAN, NAN]),
            [aj.Inspections([1]), aj.Inspections([2])],
        ),
        (aj.Data([9, 2], [0, 1], count=5, stress=[1, 2]), [None]),
    ],
)
def test_the_note_gives_the_other_rule_that_fits(data, others):
    assert other_plan(data) == others


def test_the_note_names_a_stop_of_the_whole_test_at_a_failure():
    data = aj.Data([3.1, 7.7, 7.7, 7.7], [1, 1, 0, 0], stress=[1, 2, 3, 4])
    assert schemes(data) == [aj.TypeI(7.7)] * 4
    assert "a stop of all groups at the last failure" in plan_for(data, None).note


@pytest.mark.parametrize("scheme", [aj.TypeII(4), aj.ProgressiveTypeII([30, 0, 16, 0])])
def test_clear_signs_of_type_ii_censoring_leave_no_doubt(scheme):
    plan = aj.constant_stress(50, censoring=scheme)
    data = plan.observe([112.3, 251.9, 408.2, 733.6])
    used = plan_for(aj.Data(data.time, data.event, count=data.count), None)
    assert used.plan == plan
    assert "also" not in used.note


def test_equal_numbers_of_failures_mean_type_ii_despite_rounding():
    plan = aj.constant_stress(9, [1, 2], aj.TypeII(4))
    assert aj.guess_plan(plan.observe([[2, 2, 3, 3], [1, 1, 2, 2]])) == plan


def life(stress):
    return stats.weibull_min(1.5, scale=100 * np.exp(0.75 - 1.5 * stress))


def run_test(rng, stress, stop, seen):
    """Simulate the rows in NumPy. A unit that is lost between readouts is never found failed."""
    time, upper = life(stress).rvs(random_state=rng), None
    if seen == "rounded":
        time = 40 * np.ceil(time / 40)
    elif seen == "readouts":
        ends = np.array([0, *READOUTS, INF])
        time, upper = (ends[np.searchsorted(ends, time) + k] for k in (-1, 0))
    elif seen == "once":
        time, upper = np.zeros(len(stop)), np.where(time <= stop, stop, INF)
    failed = (time if upper is None else upper) <= stop
    upper = None if upper is None else np.where(failed, upper, NAN)
    return aj.Data(np.where(failed, time, stop), failed, upper=upper, stress=stress)


def stops_of(group):
    match group.censoring:
        case None:
            return [INF] * group.n
        case aj.TypeI(time=time) | aj.Inspections(times=[*_, time]):
            return [time] * group.n
    return np.repeat(group.censoring.times, group.censoring.units)


def is_never_watched(scheme):
    if not isinstance(scheme, StopTimes):
        return isinstance(scheme, aj.Inspections)
    return np.diff(np.minimum(scheme.unwatched, scheme.times[-1])).sum() == scheme.times[-1]


STOPS = {
    "common": lambda rng, n: np.full(n, 120.0),
    "cohorts": lambda rng, n: rng.choice([40.0, 80.0, 120.0], n),
    "random": lambda rng, n: rng.uniform(10, 200, n),
    "losses": lambda rng, n: np.minimum(120, rng.exponential(500, n)),
}


@pytest.mark.parametrize("levels", [1, 6, 20, 60])
@pytest.mark.parametrize(
    ("kind", "seen"),
    [
        *((kind, "exact") for kind in STOPS),
        *((kind, "readouts") for kind in ("common", "cohorts", "losses")),
        ("common", "rounded"),
        ("cohorts", "rounded"),
        ("random", "once"),
    ],
)
def test_the_guess_expects_as_many_failures_as_the_true_plan(levels, kind, seen):
    """The plans' expected failures, of about 35, agree within one, beyond Monte Carlo error."""
    rng, stress, excess = np.random.default_rng(0), np.linspace(0.2, 1, levels), []
    stress = stress.repeat(60 // levels)
    for _ in range(20):
        stop = STOPS[kind](rng, len(stress))
        data = run_test(rng, stress, stop, seen)
        plan = aj.guess_plan(data)
        guessed = np.concatenate([stops_of(group) for group in plan.groups])
        assert (guessed == 120).all() or kind != "common"
        if seen in ("readouts", "once"):
            assert all(is_never_watched(group.censoring) for group in plan.groups)
        excess.append((life(stress).cdf(guessed) - life(stress).cdf(stop)).sum())
    assert abs(np.mean(excess)) <= 1 + SIGMAS * stats.sem(excess)


def test_replaying_guessed_cohorts_gives_the_failures_of_the_true_ones():
    model, truth, size = aj.Model(aj.Weibull()), {"shape": 2, "scale": 6}, 2000
    samples = aj.simulate(model, aj.guess_plan(RETURNS), truth, size, seed=0)
    found = np.array([x.count @ x.event for x in samples])
    shipped, chance = np.array([150, 140, 100]), stats.weibull_min(2, scale=6).cdf([1, 2, 3])
    variance = shipped @ (chance * (1 - chance))
    # One unit in the wrong cohort moves the mean by less than its chance of failing.
    error = SIGMAS * np.sqrt(variance / size) + chance[-1]
    assert found.mean() == pytest.approx(shipped @ chance, abs=error)
    assert found.var() == pytest.approx(variance, rel=SIGMAS * np.sqrt(2 / size))


@pytest.mark.slow
def test_calibrated_bounds_under_the_guessed_plans():
    """Each tolerance is 4.5 standard deviations of the bound over seeds."""
    options = {"level": 0.9, "resamples": 1999, "seed": 0}
    fit = aj.fit(aj.Model(aj.Weibull()), RETURNS)
    found = fit.intervals("calibrated", targets={"R": aj.Reliability(6)}, **options)
    assert found.lower["R"] == pytest.approx(0.209, abs=SIGMAS * 0.007)
    fit = aj.fit(aj.Model(aj.Weibull(), aj.LogLinear()), OWN_STRESSES)
    found = fit.intervals("calibrated", targets={"shape": "shape"}, **options)
    # At any low shape, over 5% of resamples have a line through all their failures. Their
    # likelihood is infinite at an infinite shape, so no sample could reject a low one.
    assert found.lower["shape"] == 0 and "too thin" in " ".join(found.attrs["notes"])
    assert found.upper["shape"] == pytest.approx(3.28, abs=SIGMAS * 0.062)


def test_the_manuals_examples():
    page = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    section, names = page.split("## Guessing the plan")[1].split("\n## ")[0], {"aj": aj}
    exec("".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL)), names)
    assert schemes(names["returns"]) == [group.censoring for group in names["shipped"].groups]
    assert plan_for(names["returns"], names["shipped"]).note == ""
