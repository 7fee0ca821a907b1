"""What must hold for every distribution, plan and censoring scheme together."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Shared
from alt_jax.experiment.simulation import parametrize
from alt_jax.model.likelihood import log_likelihood
from alt_jax.numerics.derivatives import partials
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, SIGMAS

N = 12
SCHEMES = {
    "none": None,
    "type I": aj.TypeI(1.1),
    "type II": aj.TypeII(8),
    "hybrid I": aj.HybridTypeI(1.0, 7),
    "hybrid II": aj.HybridTypeII(1.0, 7),
    "progressive II": aj.ProgressiveTypeII([3, 0, 0, 0, 0, 0, 2]),
    "progressive I, counts": aj.ProgressiveTypeI([0.7, 1.4], removals=[4]),
    "progressive I, fractions": aj.ProgressiveTypeI([0.5, 1.4], fractions=[0.25]),
    "inspections": aj.Inspections([0.6, 1.2]),
}
PROFILES = {
    "constant": [1.0, 2.0],
    "steps": [aj.Steps([0.5, 0.9], [1, 2, 1]), aj.Steps([0.7], [1, 2])],
}
SIZE, NAIVE_SIZE = 4000, 800


@functools.cache
def setting(name, profiles):
    """One plan with a group for each scheme, alternating between the profiles."""
    family, params = FAMILIES[FAMILY_NAMES.index(name)]
    if name == "Lindley":
        model, truth = aj.Model(family), {"theta_1": 0.9, "theta_2": 1.6}
    else:
        model, truth = aj.Model(family, aj.AccelerationFactor()), params | {"acceleration": 1.8}
    stresses = PROFILES[profiles]
    plan = aj.Plan(
        [aj.Group(N, stresses[k % 2], scheme) for k, scheme in enumerate(SCHEMES.values())]
    )
    return model, plan, truth, aj.simulate(model, plan, truth, SIZE, seed=1)._sample


def of_group(rows, k):
    chosen = rows.profile.value == k
    return rows.time[chosen], rows.count[chosen]


def scores(form, schedule, sample, point):
    return partials(lambda u: log_likelihood(form, schedule, sample, u), tuple(point))[1]


@pytest.mark.parametrize("profiles", PROFILES)
@pytest.mark.parametrize("name", FAMILY_NAMES)
class TestEveryCombination:
    def test_samples_match_a_unit_by_unit_simulation(self, name, profiles):
        model, plan, truth, sample = setting(name, profiles)
        rng = np.random.default_rng(2)
        for k, (scheme, group) in enumerate(zip(SCHEMES, plan.groups, strict=True)):
            lives = oracle.Life(model, truth, group.stress, [1, 2]).isf(rng.random((NAIVE_SIZE, N)))
            tests = [oracle.run_test(row, group.censoring, rng) for row in lives]
            if scheme == "inspections":  # a failure is known by the inspection before it
                tests = [(np.where(np.array(f) > 0.6, 0.6, 0.0), w) for f, w in tests]
            failed = sample.intervals if scheme == "inspections" else sample.failures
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
        space = parametrize(model, plan)
        point = space.to_point(truth)[:, None].repeat(SIZE, axis=1)
        for k, scheme in enumerate(SCHEMES):
            # The group's own rows, in one fixed size, so that all schemes share a compilation.
            picks = [
                np.argsort(rows.profile.value != k, kind="stable")[:size]
                for rows, size in zip(sample, (16, 2, 2), strict=True)
            ]
            own = sample._make(
                rows._make(
                    [
                        rows.time[pick],
                        rows.count[pick] * (rows.profile.value[pick] == k)[:, None],
                        Shared(rows.profile.value[pick]),
                        None if rows.upper is None else rows.upper[pick],
                    ]
                )
                for rows, pick in zip(sample, picks, strict=True)
            )
            found = np.array(
                run(
                    scores,
                    space.form,
                    Tiling(32, 4096, quick=True),
                    Shared(space.schedule),
                    own,
                    point,
                )
            )
            assert (np.abs(found.mean(axis=1)) <= SIGMAS * stats.sem(found, axis=1)).all(), scheme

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
        data = plan.observe(rng.permutation(failed))
        alive = data.event == 0
        assert data.time[alive].repeat(data.count[alive]).tolist() == withdrawn
        assert data.count[~alive].sum() == len(failed)


@pytest.mark.parametrize("name", FAMILY_NAMES)
def test_simulated_times_follow_the_distribution(name):
    model, plan, truth, sample = setting(name, "steps")
    time, count = of_group(sample.failures, 0)
    survival = np.exp(
        oracle.Life(model, truth, plan.groups[0].stress, [1, 2]).logsf(time[count > 0])
    )
    assert stats.kstest(survival, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)
