import functools
import itertools
import math
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import alt_jax as aj
from tests.inference.test_ridges import AlphaPower
from tests.planning.settings import B10, EXPONENTIAL, GAMMA, LINE, STEPPED, WEIBULL

THREE_STEPS = aj.step_stress(100, [5, 8], [1, 1.5, 2], aj.TypeI(12))
THREE_GROUPS = aj.constant_stress([10, 10, 10], [1, 1.5, 2], aj.TypeI(4))


def best(plan=STEPPED, truth=LINE, model=EXPONENTIAL, **arguments):
    defaults = {"criterion": B10, "vary": "change_times"}
    return aj.optimal_plan(model, plan, truth, **defaults | arguments)


def changes(optimum):
    return optimum.plan.groups[0].stress.change_times


def two_step_variance(change, scale):
    """Of ln life at stress 0 from STEPPED's 100 exponential units."""
    failing = -np.expm1(-change / scale)
    return (4 / failing + 1 / (1 - failing)) / 100


@functools.cache
def simple():
    return best()


@pytest.mark.parametrize("use, unit", [(0, 1), (0.8, 1e-6), (-3, 1e9)])
def test_the_best_change_time_for_an_exponential_quantile(use, unit):
    xi, truth = 1 - use, LINE | {"a": 3 + math.log(unit)}
    found = best(truth=truth, criterion=aj.Quantile(0.3, use))
    assert_allclose(changes(found), unit * math.exp(2) * math.log((1 + 2 * xi) / xi), rtol=1e-5)
    assert_allclose(found.criterion, (1 + 2 * xi) ** 2 / 100)
    assert not found.notes


@pytest.mark.parametrize("criterion", ["D", "A", "b", lambda p: jnp.exp(p["b"])])
def test_criteria_that_want_half_the_failures_in_each_step(criterion):
    found = best(criterion=criterion)
    assert_allclose(changes(found), math.exp(2) * math.log(2), rtol=1e-5)
    assert_allclose(found.criterion, 0.02 if criterion == "D" else 0.04)


@pytest.mark.parametrize("use", [0, 0.5, -1])
def test_the_best_share_of_two_constant_levels(use):
    xi, plan = 1 - use, aj.constant_stress([300, 300], [1, 2])
    found = best(plan, criterion=aj.Quantile(0.1, use), vary="allocation")
    low = round(600 * (1 + xi) / (1 + 2 * xi))
    assert found.plan == aj.constant_stress([low, 600 - low], [1, 2])


def test_the_result_is_a_value_with_its_efficiency():
    found = pickle.loads(pickle.dumps(simple()))
    assert_allclose(found.efficiency, two_step_variance(5, math.exp(2)) / 0.09)
    assert found.plan == simple().plan
    assert "efficiency=1.12" in repr(found)


def test_another_problem_of_the_same_form_compiles_nothing(compilations):
    simple()
    compilations.clear()
    best(aj.step_stress(17, [2], [3, 5], aj.TypeII(9)), [LINE, {"a": 4, "b": 0.8}])
    assert not compilations


def variance_of_a(model, plan, truth):
    try:
        return aj.expected_covariance(model, plan, truth).loc["a", "a"]
    except aj.InputError:  # a corner of the grid at which the model is not identified
        return math.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, shape, censoring",
    [
        (GAMMA, 0.5, aj.TypeI(9)),
        (GAMMA, 3, aj.TypeII(30)),
        (WEIBULL, 6, aj.Inspections([4, 6, 8, 9])),
    ],
)
def test_no_worse_than_a_grid_of_change_times(model, shape, censoring):
    truth, last = LINE | {"shape": shape}, 8.9 if shape != 3 else 35
    plans = [aj.step_stress(40, [t], [1, 2], censoring) for t in np.linspace(2, last, 200)]
    found = best(plans[0], truth, model, criterion="a")
    assert_allclose(found.criterion, variance_of_a(model, found.plan, truth))
    assert found.criterion <= min(variance_of_a(model, plan, truth) for plan in plans)


@pytest.mark.slow
def test_no_worse_than_a_grid_of_levels_and_allocations():
    truth = LINE | {"shape": 1.8}

    def plan(n, level):
        return aj.constant_stress([n, 24 - n], [level, 2], aj.TypeI(4))

    found = best(
        plan(12, 1), truth, WEIBULL, criterion="a", vary=["levels", "allocation"], bounds=(0, 2)
    )
    grid = itertools.product(range(10, 24), np.linspace(0.2, 1.5, 40))
    assert found.criterion <= min(variance_of_a(WEIBULL, plan(*x), truth) for x in grid)
    assert found.plan.n == 24
    assert found.notes == ("The highest level is at its upper bound, 2.",)


def test_weighted_guesses():
    scales, weights = np.exp([2, 4.5]), np.array([0.1, 0.9])

    def loss(change):
        return weights @ np.log(two_step_variance(change, scales))

    guesses = {"short": LINE, "long": LINE | {"a": 5.5}}
    found = best(truth=guesses, weights={"long": 9, "short": 1})
    expected = optimize.minimize_scalar(loss, bounds=(1, 150), options={"xatol": 1e-9})
    assert_allclose(changes(found), expected.x, rtol=1e-4)
    assert_allclose(found.criterion, math.exp(expected.fun))


@pytest.mark.slow
def test_a_needless_step_is_reported_and_a_constraint_keeps_it():
    free = best(THREE_STEPS)
    assert any("step 2 all but vanishes" in note for note in free.notes)
    held = best(THREE_STEPS, min_failures=15)
    failures = aj.assess_plan(EXPONENTIAL, held.plan, LINE).levels["failures"]
    assert_allclose(failures.min(), 15, rtol=1e-6)
    assert held.notes == ("min_failures=15 binds at stress 1.5.",)
    assert held.criterion > free.criterion
    assert_allclose(changes(best(THREE_STEPS, min_share=[0, 0.15, 0])), changes(held), rtol=1e-4)


def test_a_compromise_plan_is_the_best_of_all_whole_allocations():
    x = np.array([1, 1.5, 2])
    failing, design = -np.expm1(-4 * np.exp(x - 3)), np.column_stack([x**0, x])
    allowed = [
        sizes
        for a, b in itertools.product(range(30), repeat=2)
        if min(sizes := [a, b, 30 - a - b]) >= 0.15 * 30 and (sizes * failing).min() >= 3.5
    ]
    expected = min(allowed, key=lambda n: np.linalg.inv(design.T * n * failing @ design)[0, 0])
    found = best(THREE_GROUPS, vary="allocation", min_share=0.15, min_failures=3.5)
    assert [group.n for group in found.plan.groups] == expected


def test_inner_levels_keep_their_place_unless_given_bounds():
    low, middle, high = (
        g.stress for g in best(THREE_GROUPS, vary="levels", bounds=(0, 3)).plan.groups
    )
    assert (high, middle) == (3, pytest.approx((low + high) / 2))
    found = best(THREE_GROUPS, vary="levels", bounds={1.5: (1, 2)})
    assert [group.stress for group in found.plan.groups] == [1, 1, 2]
    assert "Two levels have merged at 1." in found.notes


def test_a_factorial_plan_spreads_to_its_corners():
    plan = aj.constant_stress(5, list(itertools.product([1, 2], [10, 20])))
    found = best(
        plan, {"a": 3, "b_1": 1, "b_2": 0.1}, criterion="D", vary="levels", bounds=[(0, 5), (3, 25)]
    )
    assert found.plan == aj.constant_stress(5, list(itertools.product([0, 3], [5, 25])))
    assert_allclose(found.efficiency, (3 * 2) ** (2 / 3))


@pytest.mark.parametrize("criterion", ["A", "D"])
def test_the_units_of_time_and_stress_do_not_move_the_optimum(criterion):
    def solve(time, zero, degree):
        plan = aj.step_stress(
            50, [5 * time], [zero + degree, zero + 2 * degree], aj.TypeI(8 * time)
        )
        truth = {"shape": 2, "a": 3 + math.log(time) + zero / degree, "b": 1 / degree}
        found = best(plan, truth, WEIBULL, criterion=criterion)
        return changes(found)[0] / time, found.efficiency

    assert_allclose(solve(3600, 273, 40), solve(1, 0, 1), rtol=1e-5)


def test_a_start_that_identifies_nothing_is_mended():
    found = best(aj.step_stress(100, [50], [1, 2], aj.TypeI(12)))
    assert found.efficiency == math.inf
    assert changes(found)[0] < 12


@pytest.mark.parametrize(
    "arguments, reason",
    [
        ({"min_failures": 60}, "misses min_failures=60 at stress"),
        ({"min_share": 0.6}, "adds up to 1.2"),
        ({"min_share": [0.1] * 3}, "3 items for the 2 levels"),
        ({"min_failures": -1}, "must not be negative"),
        ({"plan": aj.step_stress(9, [5], [1, 2], aj.Inspections([9]))}, "cannot identify a, b"),
        ({"plan": THREE_GROUPS}, "no change times"),
        ({"plan": THREE_GROUPS, "vary": "allocation", "min_failures": 9}, "No plan was found"),
        ({"vary": "allocation"}, "one group"),
        ({"vary": "change_time"}, "Did you mean 'change_times'"),
        ({"vary": []}, "vary is empty"),
        ({"vary": "levels"}, r"must be \(lowest, highest\)"),
        ({"vary": "levels", "bounds": (2, 1)}, "lowest must be below"),
        ({"vary": "levels", "bounds": {3: (1, 2)}}, "levels are 1, 2"),
        ({"bounds": (1, 2)}, "need 'levels' in vary"),
        ({"criterion": "E"}, "Unknown criterion"),
        ({"criterion": aj.Quantile(0.1)}, "needs a stress"),
        ({"criterion": "b", "fixed": {"b": 1}}, "does not depend"),
        ({"weights": [1, 2]}, "2 weights for 1"),
        ({"truth": [LINE, {"a": 1}]}, r"truth\[1\] lacks b"),
        (
            {
                "model": aj.Model(aj.Exponential()),
                "truth": {"scale_1": 2, "scale_2": 1},
                "criterion": "D",
                "vary": "levels",
                "bounds": (0, 3),
            },
            "says nothing of other levels",
        ),
    ],
)
def test_refusals(arguments, reason):
    with pytest.raises(aj.InputError, match=reason):
        best(**arguments)


def test_the_criterion_plot_draws_the_closed_form():
    line = aj.plots.criterion(simple()).lines[0]
    time, variance = line.get_data()
    assert_allclose(variance, two_step_variance(time, math.exp(2)))
    assert tuple(time[line.get_markevery()]) == changes(simple())


def test_curves_along_shares_and_levels_mark_what_is_allowed():
    plan = aj.constant_stress([10, 10], [1, 2])
    found = best(plan, vary=["levels", "allocation"], bounds=(1, 2), min_share=0.25)
    shares, levels = found.curve("allocation"), found.curve()
    assert_allclose(shares["criterion"], (4 / shares["value"] + 1 / (1 - shares["value"])) / 20)
    assert shares["feasible"].tolist() == shares["value"].between(0.25, 0.75).tolist()
    assert levels.loc[levels["chosen"], "value"].tolist() == [1, 2]
    assert_allclose(levels["criterion"].min(), found.criterion)
    legend = aj.plots.criterion(found, "allocation").get_legend()
    assert "breaks a constraint" in [text.get_text() for text in legend.texts]
    with pytest.raises(aj.InputError, match="Choose from: levels, allocation"):
        found.curve("change_times")


def test_the_sensitivity_plot_draws_the_closed_form():
    factors = np.array([0.5, 1, 2])
    life, least, slope, *_ = aj.plots.sensitivity(simple(), factors).lines
    change = changes(simple())[0]
    assert_allclose(life.get_ydata(), two_step_variance(change, factors * math.exp(2)))
    assert_allclose(slope.get_ydata(), two_step_variance(change, np.exp(1.5 + factors / 2)))
    assert_allclose(least.get_ydata(), 0.09)


def test_levels_that_only_kept_their_places_are_noted_with_the_way_to_free_them():
    model = aj.Model(aj.Exponential(), [aj.Arrhenius("K"), aj.InversePower()])
    plan = aj.constant_stress(20, [(330, 7), (360, 4), (300, 10)], aj.TypeI(100))
    truth = {"a": -8, "activation_energy": 0.45, "power": 2}
    options = {"criterion": aj.Quantile(0.1, (300, 4)), "vary": "levels"}
    tied = best(plan, truth, model, bounds=[(300, 4), (360, 10)], **options)
    assert any("kept their relative places" in note for note in tied.notes)
    free = best(plan, truth, model, bounds={(330, 7): [(300, 4), (360, 10)]}, **options)
    assert free.criterion < tied.criterion / 2
    assert not any("relative places" in note for note in free.notes)


@pytest.mark.slow
def test_a_short_step_that_holds_failures_is_not_said_to_vanish():
    model = aj.Model(AlphaPower(), aj.AccelerationFactor())
    plan = aj.step_stress(50, [1.8], censoring=aj.TypeII(40))
    truth = {"alpha": 2, "beta": 2, "lam": 2, "acceleration": 1.6}
    found = best(plan, truth, model, criterion="D")
    assert aj.assess_plan(model, found.plan, truth).levels["failures"].min() > 5
    assert not any("vanishes" in note for note in found.notes)
