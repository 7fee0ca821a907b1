import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from alt_jax.life.censoring.schemes import StopTimes
from tests.cases import SIGMAS

EXPONENTIAL = aj.Model(aj.Exponential())
NAN = np.nan


def without_plan(data, order=slice(None)):
    columns = {name: getattr(data, name)[order] for name in ("time", "event", "upper", "count")}
    return aj.Data(**columns, stress=data.stress[order])


def scheme_of(*columns, **named):
    data = aj.Data(*columns, **named)
    plan = aj.guess_plan(data)
    aj.Data(*columns, **named, plan=plan)  # the rows agree with it
    return plan.groups[0].censoring


def test_each_groups_rule_is_recovered_in_any_order():
    schemes = [None, aj.TypeI(5), aj.TypeII(2), aj.ProgressiveTypeII([1, 0, 1, 0]), aj.TypeI(0.5)]
    plan = aj.constant_stress(6, [1, 2, 3, 4, 5], schemes)
    data = plan.observe([range(1, 7), [1, 4], [2, 2], [1, 2, 3, 9], []])
    for order in (slice(None), slice(None, None, -1)):
        assert aj.guess_plan(without_plan(data, order)) == plan


def test_inspections_that_left_no_row_are_taken_from_other_groups():
    plan = aj.constant_stress(3, [1, 2, 3], aj.Inspections([1, 2, 3, 4]))
    data = plan.observe([[], [0.5, 3.5], [1.5, 1.6, 2.5]])
    assert aj.guess_plan(without_plan(data)) == plan


def test_the_motorettes_were_stopped_at_set_times():
    groups = aj.guess_plan(aj.datasets.motorettes()).groups
    assert [group.censoring for group in groups] == list(map(aj.TypeI, [8064, 5448, 1680, 528]))


def test_a_failed_unit_draws_its_stop_from_those_beyond_it():
    scheme = scheme_of([1, 2, 3, 4, 6, 7], [0, 1, 0, 0, 0, 1], count=[5, 3000, 1000, 1000, 999, 1])
    assert scheme.times == (1, 3, 4, 6, np.inf)
    assert scheme.units[0] == 5
    assert stats.chisquare(np.subtract(scheme.units[1:4], [1000, 1000, 999])).pvalue > 1e-5


def test_intervals_that_share_no_schedule():
    once = scheme_of([0, 0, 2, 5], [1, 1, 0, 0], upper=[3, 5, NAN, NAN])
    assert once == StopTimes((2, 3, 5), (1, 1, 2), ((0, np.inf),))
    withdrawn = scheme_of([0, 1, 1, 2], [1, 1, 0, 0], upper=[1, 2, NAN, NAN])
    assert withdrawn.unwatched == ((0, 1), (1, 2))
    assert scheme_of([0, 3, 4], [1, 1, 0], upper=[1, NAN, NAN]).unwatched == ((0, 1),)
    with pytest.raises(aj.InputError, match="overlap"):
        scheme_of([1, 2, 9], [1, 1, 0], upper=[3, 4, NAN])


def test_own_stop_times_against_the_exact_chances():
    stops, size = np.array([0.5, 0.5, 1, 2, np.inf]), 3000
    scheme = StopTimes.of(stops, np.ones(5), ((0.2, 0.8),))
    plan = aj.constant_stress(5, censoring=scheme)
    samples = aj.simulate(EXPONENTIAL, plan, {"scale": 1}, size, seed=0)
    rows = np.vstack([data.to_frame().iloc[:, :4] for data in samples[:300]])
    time, event, upper, _ = rows.T
    hidden = np.isfinite(upper)
    assert len(rows) == 300 * 5
    assert set(zip(time[hidden], upper[hidden], strict=True)) == {(0.2, 0.5), (0.2, 0.8)}
    assert not ((time > 0.2) & (time < 0.8) & (event == 1)).any()
    for found, chances in [
        (event == 0, np.exp(-stops)),
        (hidden, np.exp(-0.2) - np.exp(-stops.clip(max=0.8))),
    ]:
        error = np.sqrt(300 * (chances * (1 - chances)).sum())
        assert found.sum() == pytest.approx(300 * chances.sum(), abs=SIGMAS * error)
    assert aj.fit_batch(EXPONENTIAL, samples).usable.all()
    with pytest.raises(aj.InputError, match="own stop time"):
        plan.observe([1.0])
    with pytest.raises(aj.InputError, match="Planning needs"):
        aj.assess_plan(EXPONENTIAL, plan, {"scale": 1})


def test_results_say_which_rule_was_assumed():
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 2, 3], [1, 1, 0], count=[1, 1, 4]))
    plan = aj.constant_stress(6, censoring=aj.TypeI(3))
    guessed, given = (
        fit.bootstrap(99, seed=0, kind="parametric"),
        fit.bootstrap(99, seed=0, plan=plan),
    )
    np.testing.assert_array_equal(guessed.params["scale"], given.params["scale"])
    for result in (guessed, guessed.intervals(), fit.goodness_of_fit(99, seed=0)):
        assert "Type-I censoring at 3. If that is not so, give plan=." in repr(result)
    assert not given.notes
    assert fit.bootstrap(99, seed=0).kind == "weights"


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (aj.TypeI(4), "leaves at 3 and not at 4"),
        (aj.TypeII(2), "leaves at 3 and not at 2"),
        (aj.Inspections([1, 2, 3]), "seen exactly, at 1"),
        (aj.TypeII(3), "2 failures"),
        (aj.TypeI(2.5), "after the plan's stop"),
    ],
)
def test_a_plan_that_contradicts_the_rows_is_refused(scheme, message):
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 2, 3], [1, 1, 0], count=[1, 1, 4]))
    with pytest.raises(aj.InputError, match=message):
        fit.intervals("calibrated", plan=aj.constant_stress(6, censoring=scheme))
