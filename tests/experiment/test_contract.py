"""What must hold for every distribution, plan and censoring scheme together."""

import functools
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Shared
from alt_jax.life.likelihood.general import log_likelihood
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.observed.infer_plan import plan_for
from alt_jax.numerics.derivatives import partials
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, SIGMAS

N = 12
PROGRESSIVE = aj.ProgressiveTypeII([3, 0, 0, 0, 0, 0, 2])
SCHEMES = {
    "none": None,
    "type I": aj.TypeI(1.1),
    "type II": aj.TypeII(8),
    "hybrid I": aj.HybridTypeI(1.0, 7),
    "hybrid II": aj.HybridTypeII(1.0, 7),
    "progressive II": PROGRESSIVE,
    "progressive I, counts": aj.ProgressiveTypeI([0.7, 1.4], removals=[4]),
    "progressive I, fractions": aj.ProgressiveTypeI([0.5, 1.4], fractions=[0.25]),
    "inspections": aj.Inspections([0.6, 1.2]),
    "inspections, withdrawals": aj.Inspections([0.6, 1.2], fractions=[0.3]),
    "generalized hybrid I": aj.Latest(aj.TypeII(5), aj.Earliest(aj.TypeII(8), aj.TypeI(0.9))),
    "unified hybrid": aj.Latest(
        aj.TypeII(5), aj.Earliest(aj.TypeI(1.1), aj.Latest(aj.TypeII(8), aj.TypeI(0.8)))
    ),
    "progressive hybrid I": aj.Earliest(PROGRESSIVE, aj.TypeI(1.0)),
    "progressive hybrid II": aj.Latest(PROGRESSIVE, aj.TypeI(1.2)),
    "adaptive": aj.ProgressiveTypeII([0, 0, 3, 0, 0, 0, 2], until=0.45),
    "binomial": aj.BinomialRemovals(6, 0.3),
    "first failure": aj.FirstFailure(2, aj.ProgressiveTypeII([1, 0, 0, 1])),
    "first failure, binomial": aj.FirstFailure(2, aj.BinomialRemovals(4, 0.4)),
}
STEPS = [aj.Steps([0.5, 0.9], [1, 2, 1]), aj.Steps([0.7], [1, 2])]
PROFILES = {"constant": [1.0, 2.0]} | dict.fromkeys(
    ["steps", "tampered", "lagged", "hazard factor"], STEPS
)
CHANGES = {"tampered": aj.TamperedFailureRate(), "lagged": aj.TamperedFailureRate(0.3)}
# Each setting compiles for a while. So by default the rules and schemes take turns among the
# families: each scheme meets each rule, and each rule meets Lindley, which has no scale.
FULL = bool(os.environ.get("ALT_JAX_FULL"))
QUICK = [("Weibull", "steps"), ("Lindley", "lagged")]
SETTINGS = [
    pytest.param(name, profiles, marks=() if (name, profiles) in QUICK else pytest.mark.slow)
    for k, name in enumerate(FAMILY_NAMES)
    for j, profiles in enumerate(PROFILES)
    if FULL or name == "Lindley" or (profiles == "steps" and k < 3) or j == (0, 2, 3, 4)[k % 4]
]
SIZE, NAIVE_SIZE = 4000, 800


def schemes_of(name):
    turn, always = FAMILY_NAMES.index(name) % 3, ("none", "inspections")
    return [x for k, x in enumerate(SCHEMES) if FULL or x in always or k % 3 == turn]


@functools.cache
def setting(name, profiles):
    """One plan with a group for each scheme, alternating between the profiles."""
    family, params = FAMILIES[FAMILY_NAMES.index(name)]
    link, truth = aj.AccelerationFactor(), params | {"acceleration": 1.8}
    if profiles == "hazard factor":
        link = aj.HazardFactor()
    elif name == "Lindley":
        link, truth = aj.Free(), {"theta_1": 0.9, "theta_2": 1.6}
    model = aj.Model(family, link, CHANGES.get(profiles, aj.CumulativeExposure()))
    stresses = PROFILES[profiles]
    plan = aj.Plan(
        [aj.Group(N, stresses[k % 2], SCHEMES[x]) for k, x in enumerate(schemes_of(name))]
    )
    return model, plan, truth, aj.simulate(model, plan, truth, SIZE, seed=1)._sample


def of_group(rows, k):
    chosen = rows.profile.value == k
    return rows.time[chosen], rows.count[chosen]


def scores(structure, schedule, sample, point):
    return partials(lambda u: log_likelihood(structure, schedule, sample, u), tuple(point))[1]


@pytest.mark.parametrize(("name", "profiles"), SETTINGS)
class TestEveryCombination:
    def test_samples_match_a_unit_by_unit_simulation(self, name, profiles):
        model, plan, truth, sample = setting(name, profiles)
        rng = np.random.default_rng(2)
        for k, (scheme, group) in enumerate(zip(schemes_of(name), plan.groups, strict=True)):
            lives = oracle.Life(model, truth, group.stress, [1, 2]).isf(rng.random((NAIVE_SIZE, N)))
            tests = [oracle.run_test(row, group.censoring, rng) for row in lives]
            if inspected := scheme.startswith("inspections"):  # known by the one before it
                tests = [(np.where(np.array(f) > 0.6, 0.6, 0.0), w) for f, w in tests]
            failed = sample.intervals if inspected else sample.failures
            for kind, rows in enumerate((failed, sample.survivors)):
                time, count = of_group(rows, k)
                for power in (0, 0.5, 1):
                    ours = (count * time**power).sum(axis=0)
                    naive = np.array([np.sum(np.array(test[kind]) ** power) for test in tests])
                    error = np.hypot(stats.sem(ours), stats.sem(naive))
                    assert abs(ours.mean() - naive.mean()) <= SIGMAS * error + 1e-12, (
                        scheme,
                        kind,
                        power,
                    )

    def test_the_score_has_mean_zero_under_each_scheme(self, name, profiles):
        model, plan, truth, sample = setting(name, profiles)
        problem = problem_for_plan(model, plan)
        point = problem.to_point(truth)[:, None].repeat(SIZE, axis=1)
        for k, scheme in enumerate(schemes_of(name)):
            # The group's own rows, in one fixed size, so that all schemes share a compilation.
            picks = [
                np.argsort(rows.profile.value != k, kind="stable")[:size]
                for rows, size in zip(sample, (16, 12, 2), strict=True)
            ]
            own = sample._make(
                rows._replace(
                    time=rows.time[pick],
                    count=rows.count[pick] * (rows.profile.value[pick] == k)[:, None],
                    profile=Shared(rows.profile.value[pick]),
                    upper=None if rows.upper is None else rows.upper[pick],
                )
                for rows, pick in zip(sample, picks, strict=True)
            )
            found = np.array(
                run(
                    scores,
                    problem.structure,
                    Tiling(32, 4096, quick=True),
                    Shared(problem.schedule),
                    own,
                    point,
                )
            )
            assert (np.abs(found.mean(axis=1)) <= SIGMAS * stats.sem(found, axis=1)).all(), scheme

    def test_simulated_times_follow_the_distribution(self, name, profiles):
        model, plan, truth, sample = setting(name, profiles)
        time, count = of_group(sample.failures, 0)
        life = oracle.Life(model, truth, plan.groups[0].stress, [1, 2])
        found = stats.kstest(np.exp(life.logsf(time[count > 0])), "uniform")
        assert found.pvalue > 2 * stats.norm.sf(SIGMAS)

    def test_the_likelihood_equals_the_oracle(self, name, profiles):
        model, plan, truth, _ = setting(name, profiles)
        data = aj.simulate(model, plan, truth, 1, seed=3)[0]
        assert_allclose(
            aj.log_likelihood(model, data)(truth),
            oracle.log_likelihood(model, data)(truth),
            rtol=1e-11,
        )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_observe_recovers_the_withdrawals(scheme):
    rng = np.random.default_rng(4)
    plan = aj.constant_stress(N, censoring=SCHEMES[scheme])
    for _ in range(50):
        failed, withdrawn = oracle.run_test(
            rng.exponential(rng.uniform(0.2, 3), N), SCHEMES[scheme], rng
        )
        removals = None
        if "binomial" in scheme:
            removals = [withdrawn.count(time) // (1 + ("first" in scheme)) for time in failed]
        data = plan.observe(rng.permutation(failed), removals)
        assert plan_for(data, plan).plan is plan  # it agrees with the rows
        alive = data.event == 0
        assert data.time[alive].repeat(data.count[alive]).tolist() == withdrawn
        assert data.count[~alive].sum() == len(failed)
