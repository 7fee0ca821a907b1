import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import alt_jax as aj
from tests.cases import SIGMAS
from tests.studies.common import (
    MODEL,
    TABLES,
    TRUTH,
    assert_same,
    exponential_estimates,
    plans,
    run,
)


def test_settings_are_columns_of_every_table():
    result = run(truth=aj.grid(dict, scale_1=[2, 3], scale_2=1), replications=20)
    for name in TABLES:
        table = getattr(result, name)()
        assert list(table)[:5] == ["scenario", "n", "change", "scale_1", "scale_2"]
        for row in table.drop_duplicates("scenario").itertuples():
            assert row.scenario == f"n={row.n}, change=1, scale_1={row.scale_1}, scale_2=1"
        assert table.scenario.nunique() == 4
    first = result.summary().query("target == 'scale_1'")
    assert (first.truth == first.scale_1).all()
    assert_allclose(result.failures().groupby("scenario").failures.sum(), [6, 6, 8, 8])


def test_names_do_not_depend_on_how_a_value_is_written():
    one = aj.grid(dict, a=[2], b=[0.3], c=[(1, 2)], d=aj.TypeI(5), e=None)
    other = aj.grid(dict, a=np.array([2.0]), b=0.1 + 0.2, c=[[1.0, 2]], d=[aj.TypeI(5.0)], e=[None])
    assert list(one) == list(other) == ["a=2, b=0.3, c=(1, 2), d=TypeI(time=5), e=None"]


def test_labels_gaps_and_unions():
    def build(n, scheme):
        return aj.step_stress(n, [1], censoring=scheme) if n > 6 or not scheme else None

    some = aj.grid(build, n=[6, 8], scheme={"complete": None, "early": aj.TypeII(7)})
    assert some["n=8, scheme=early"].groups[0].censoring == aj.TypeII(7)
    both = {"pilot": aj.step_stress(5, [1])} | some | plans(7)
    result = run(plan=both, replications=5)
    table = result.scenarios().fillna({"n": 0, "scheme": ""})
    assert table.n.tolist() == [0, 6, 8, 8, 7]
    assert table.scheme.tolist() == ["", "complete", "complete", "early", ""]
    assert result.wide().bias.tolist() == result.summary().bias.tolist()


def test_adding_a_scenario_leaves_the_others_unchanged():
    more = run(plan=plans([8, 7, 6])).intervals()
    fewer = run().intervals()
    for n in (6, 8):
        assert_frame_equal(*(x[x.n == n].reset_index(drop=True) for x in (more, fewer)))


def test_equal_plans_with_other_names_get_other_samples():
    plan = aj.step_stress(8, [1])
    result = run(plan={"a": plan, "b": plan}, replications=1)
    assert not set(result.data(0, "a").time) & set(result.data(0, "b").time)


def test_scenarios_that_differ_only_in_numbers_compile_nothing(compilations, tmp_path):
    run(replications=5)
    compilations.clear()
    truths = aj.grid(dict, scale_1=[2, 5], scale_2=0.7)
    run(plan=plans([5, 7], [0.8, 2]), truth=truths, resamples=59, seed=9, store=tmp_path)
    assert not compilations


def test_a_replicates_data_give_its_estimates():
    result = run(replications=200)
    table = result.estimates().query("n == 6")
    failed = table.replicate[table.status != "converged"].iloc[0]
    for k in (0, 1, 199, failed):
        expected = exponential_estimates(result.data(k, "n=6, change=1"))
        assert_allclose(table.estimate[table.replicate == k], expected, rtol=1e-6)
    with pytest.raises(aj.InputError, match="from 0 to 199, not to 200"):
        result.data(200, "n=6, change=1")
    with pytest.raises(aj.InputError, match="Choose from: n=6"):
        result.data(0)


def test_a_misspecified_fit_has_the_bias_of_theory():
    """Exponential fits to complete Weibull samples put the median at ln 2 times the mean."""
    result = aj.study(
        aj.Model(aj.Weibull()),
        aj.constant_stress(10),
        {"shape": 2, "scale": 1},
        fit_model=MODEL,
        targets={"median": aj.Quantile(0.5)},
        replications=4000,
        seed=0,
    )
    row = result.summary().iloc[0]
    assert row.truth == pytest.approx(np.log(2) ** 0.5)
    assert abs(row["mean"] - np.log(2) * np.pi**0.5 / 2) < SIGMAS * row.mean_mcse


def test_results_pickle():
    result = run(replications=10)
    assert_same(pickle.loads(pickle.dumps(result)), result)


PLAN = aj.step_stress(8, [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aj.grid(dict), "lists of its arguments"),
        (lambda: aj.grid(dict, n=[]), "'n' has no values"),
        (lambda: aj.grid(dict, n=[2, 2.0]), "2 values of 'n' are named '2'"),
        (lambda: aj.grid(dict, level=[1]), "column 'level' of their own"),
        (lambda: aj.grid(dict, rule=[print]), "dict from labels"),
        (lambda: plans([5, 0]), "At n=0, change=1: n must be"),
        (lambda: plans(6) | {"n=6, change=1": PLAN}, "Both grids have"),
        (lambda: run(plan={}), "plan is empty"),
        (lambda: run(plan={1: PLAN, "1": PLAN}), "2 scenarios are named '1'"),
        (lambda: run(plan={object(): PLAN}), "text or numbers"),
        (lambda: run(truth=aj.grid(lambda n: TRUTH, n=1)), "both have a setting 'n'"),
        (lambda: run(plan={"a": PLAN, "b": aj.constant_stress(5)}), "scenario 'b': Unknown"),
    ],
)
def test_bad_grids(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()


def test_no_setting_can_take_the_name_of_a_column():
    result = run(plan=PLAN, replications=5)
    for column in {column for name in TABLES for column in getattr(result, name)()}:
        with pytest.raises(aj.InputError, match="of their own"):
            aj.grid(dict, **{column: 1})
