"""Each path for a special structure, against the general one."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.engine import devices
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.tiles import little_work
from alt_jax.life import many_causes
from alt_jax.life.lifetime import ramps
from alt_jax.life.likelihood import (
    constant_stress,
    equivalent_age,
    general,
    inspections,
    step_stress,
)
from alt_jax.life.likelihood.sample import Blocks, Rows, Sample
from alt_jax.life.many_causes import problem_for
from alt_jax.life.observed.packing import pack
from alt_jax.stress.schedule import Ramps
from tests.cases import BurrWithoutScale

LEVELS = aj.constant_stress(8, [1, 2, 4], aj.TypeI(1.5))
# No unit reaches the last step.
STEPS = aj.step_stress(30, [0.3, 0.6, 0.9, 50], [1, 2, 1.5, 3, 4], aj.TypeII(25))
LAW = {"a": 0.5, "b": 0.3}
WEIBULL = aj.Model(aj.Weibull(), aj.LogLinear())
VARYING = aj.Model(aj.Weibull(), aj.LogLinear(), varying={"shape": aj.LogLinear()})


@pytest.mark.parametrize(
    ("path", "model", "plan", "truth"),
    [
        (constant_stress, WEIBULL, LEVELS, {"shape": 1.5, **LAW}),
        (constant_stress, aj.Model(aj.Lomax(), aj.LogLinear()), LEVELS, {"shape": 1.5, **LAW}),
        (
            constant_stress,
            aj.Model(aj.InverseWeibull(), aj.LogLinear()),
            LEVELS,
            {"shape": 1.5, **LAW},
        ),
        (
            constant_stress,
            aj.Model(aj.BurrXII(), aj.LogLinear()),
            LEVELS,
            {"shape": 2, "tail": 3, **LAW},
        ),
        (step_stress, WEIBULL, STEPS, {"shape": 1.5, **LAW}),
        (equivalent_age, VARYING, STEPS, {"shape_a": 0.2, "shape_b": -0.1, **LAW}),
        (equivalent_age, aj.Model(BurrWithoutScale(), aj.LogLinear()), STEPS, {"c": 1.5, **LAW}),
    ],
    ids=["in ln time", "levels", "inverse Weibull", "Burr", "steps", "varying", "no scale"],
)
def test_derivatives_by_the_chain_rule(x64, path, model, plan, truth):
    table, horizon, sample = pack(aj.simulate(WEIBULL, plan, {"shape": 1.5, **LAW}, 2, seed=0))
    problem = problem_for(model, table, horizon, None)
    point = problem.to_point(truth)[:, None] + [0.0, 0.1]
    assert path.applies(problem.structure, problem.schedule, sample)
    check_expansion(problem, sample, point)


def test_intervals_that_meet_share_their_ends_and_others_do_not(x64):
    table, horizon, _ = pack(aj.simulate(WEIBULL, LEVELS, {"shape": 1.5, **LAW}, 2, seed=0))
    problem = problem_for(WEIBULL, table, horizon, None)
    # Rows meet in both lanes, in one, after an empty row, across a gap, and at another stress.
    lower = np.array([[0, 0], [1, 1], [2, 1.5], [3, 3], [4, 4], [6, 0], [7, 7], [8, 8]]) / 4
    upper = np.array([[1, 1], [2, 2], [3, 3], [4, 4], [5, 5], [7, 7], [8, 8], [9, 9]]) / 4
    count = np.array([[2, 0], [1, 3], [4, 1], [0, 0], [0, 2], [1, 1], [2, 1], [0, 0]], float)
    rows = Rows(lower, count, np.array([0, 0, 0, 0, 0, 0, 1, 1]), upper)
    point = problem.to_point({"shape": 1.5, **LAW})[:, None] + [0.0, 0.1]
    assert inspections.applies(rows, len(point))
    check_expansion(problem, Sample(None, None, rows), point)


def check_expansion(problem, sample, point):
    """Check the value against the plain sum, and the derivatives against differences."""

    def both(schedule, sample, point):
        quick = general.expansion(problem.structure, schedule, sample)(point)
        return quick, general.log_likelihood(problem.structure, schedule, sample, tuple(point))

    compiled = Compiled(both, native=True, quick=True, device=devices.cpu())
    at = functools.partial(compiled, problem.schedule, sample)
    quick, plain = at(point)
    assert_allclose(quick.value, plain, rtol=1e-12)
    for k, step in enumerate(1e-5 * np.eye(len(point))[..., None]):
        slopes, slope = jax.tree.map(
            lambda a, b: (a - b) / 2e-5, at(point + step), at(point - step)
        )
        assert_allclose(quick.gradient[k], slope, rtol=1e-6)
        assert_allclose(quick.hessian[k], slopes.gradient, rtol=1e-6)


@pytest.mark.parametrize(("size", "lanes"), [(7, 2), (2052, 1)])
def test_blocks_leave_no_row_out(x64, size, lanes):
    ones = jnp.ones((size, lanes))
    found = Blocks(Rows(ones, ones, ones)).add(jnp.zeros(lanes), lambda x: x.count.sum(axis=0))
    assert_allclose(found, size)


@pytest.mark.parametrize("survivors", [1, 2, 4])
def test_survivors_among_the_rival_failures_count_as_they_do_apart(x64, survivors):
    cause = aj.Model(aj.Exponential(), aj.LogLinear(), change=aj.TamperedFailureRate())
    model = aj.CompetingRisks({"x": cause, "y": cause})
    truth = {"x_a": 0.5, "x_b": 0.3, "y_a": 0.1, "y_b": 0.2}
    table, horizon, sample = pack(aj.simulate(model, STEPS, truth, 2, seed=0), ["x", "y"])
    sample = sample._replace(survivors=jax.tree.map(lambda x: x[:survivors], sample.survivors))
    problem = problem_for(model, table, horizon, None)
    point = problem.to_point(truth)[:, None] + [0.0, 0.1]

    def both(schedule, sample, point):
        def plain(u):
            return general.log_likelihood(problem.structure, schedule, sample, tuple(u))

        with little_work(True):
            quick = general.expansion(problem.structure, schedule, sample)(point)
        return quick, plain(point), jax.grad(lambda u: plain(u).sum())(point)

    compiled = Compiled(both, native=True, quick=True, device=devices.cpu())
    quick, value, gradient = compiled(problem.schedule, sample, point)
    assert_allclose(quick.value, value, rtol=1e-12)
    assert_allclose(quick.gradient, gradient, rtol=1e-10)


@pytest.mark.parametrize(
    ("law", "start", "slopes"),
    [
        (aj.InversePower(), None, [-0.3, 0.0, 2.5, 30.0]),
        (aj.InversePower(), [0.0, 2.0, 5.0], [-0.3, 0.0, 2.5, 30.0]),
        (aj.InversePower(), [1.0, 2.0, 5.0], [-3.0, -1.0, -1 + 1e-9, -0.97]),
        (aj.LogLinear(), [0.0, -2.0, 5.0], [-3.0, 0.0, 1e-9, 0.03, 20.0]),
    ],
)
def test_a_ramp_in_closed_form(x64, law, start, slopes):
    rate = [2.0, 0.5, 1.0 if start is None else -4.0]
    start = None if start is None else np.array(start)[None, :, None]
    given = Ramps(start, np.array(rate)[None, :, None], np.full((1, 1, 1), 0.2), np.ones((1, 1, 1)))
    time, slopes = np.full((3, 1), 1.1), jnp.array(slopes)

    def exposure(kind, slope):
        return kind((law,), (0.3, slope), given).exposure(time)

    def along(function):
        return lambda slope: jax.jvp(function, (slope,), (jnp.ones_like(slope),))

    @functools.partial(jax.jit, static_argnums=0)
    def with_two_derivatives(kind):
        return jnp.stack(jax.tree.leaves(along(along(functools.partial(exposure, kind)))(slopes)))

    found = with_two_derivatives(ramps.ramped)
    assert_allclose(found, with_two_derivatives(ramps.Ramped), rtol=1e-7)
    back = jax.jit(lambda: ramps.ramped((law,), (0.3, slopes), given).time_at(found[0]))()
    # Where the last stretch adds next to nothing, exposure cannot tell the time.
    telling = np.exp(ramps.ramped((law,), (0.3, slopes), given).log_rate(time)) > 1e-4 * found[0]
    assert_allclose(back[telling], 1.1, rtol=1e-10)


def test_causes_fitted_one_by_one(monkeypatch):
    model = aj.CompetingRisks(dict.fromkeys(["1", "2"], aj.Model(aj.Weibull())))
    truth = dict(zip(["shape", "scale_1", "scale_2"], [1.5, 2, 1], strict=True))
    truth = {f"{cause}_{name}": value for cause in "12" for name, value in truth.items()}
    samples = aj.simulate(model, aj.step_stress(32, [0.5]), truth, 100, seed=0)
    apart = aj.fit_batch(model, samples)
    monkeypatch.setattr(many_causes, "separates", lambda *_: False)
    together = aj.fit_batch(model, samples)
    assert 0 < apart.usable.sum() < len(samples)
    assert list(apart.status) == list(together.status)
    close = functools.partial(assert_allclose, rtol=1e-4)
    for name in ("params", "std_errors", "log_likelihood"):
        jax.tree.map(close, getattr(apart, name), getattr(together, name))


@pytest.mark.parametrize(
    "plan",
    [LEVELS, STEPS, aj.constant_stress(8, [1, 2], [aj.Inspections([0.5, 1]), aj.TypeII(5)])],
    ids=["levels", "steps", "intervals"],
)
def test_data_from_samples_equal_checked_data(plan):
    def samples():
        return aj.simulate(WEIBULL, plan, {"shape": 1.5, **LAW}, 2, seed=0)

    checked, (_, quick) = samples()[1], samples()
    pd.testing.assert_frame_equal(quick.to_frame(), checked.to_frame())
    jax.tree.map(np.testing.assert_array_equal, pack([quick])[1:], pack([checked])[1:])
    assert quick.plan == plan and not quick.time.flags.writeable
